"""A charging plan: periods of charging, discharging and waiting."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from operator import attrgetter

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.physics.parameters import Parameters, warn_of_kelvin
from lrbt.geothermal.schedules.measured import Measured
from lrbt.geothermal.schedules.period import HOUR, SHORTEST, SIGNS, Period
from lrbt.geothermal.schedules.reading.periods import read_plan
from lrbt.io.tables.dates import later
from lrbt.io.tables.options import ReadingOptions
from lrbt.io.tables.reading import Reading
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.support import tables
from lrbt.support.caching import cached_property

#: A run has a sample at the end of each period, and holds no more samples than this.
MOST_PERIODS = 20_000_000
_UNITS = {"inlet": "°C", "ground": "°C", "power": "W"}
_UNITS |= {"velocity": "(m/s)", "flow": "(m³/h)", "mass_flow": "(kg/s)"}


@dataclass(frozen=True, repr=False, init=False)
class Schedule:
    """Periods that follow one another, from time zero. ``a + b`` joins plans, ``a * n`` repeats.

    Parameters
    ----------
    periods : iterable of Period
    start : datetime.datetime, optional
        The date and time of time zero.
    measured : Measured, optional
        The outlet temperatures of a log, with which a run compares its own.
    reading : Reading, optional
        How `read` has read the file. Print it to check that.

    Examples
    --------
    >>> from lrbt.geothermal import Period, Schedule
    >>> week = Schedule([Period("charge", hours=6), Period("wait", hours=18)]) * 7
    >>> week.excerpt(after=27, hours=5).times / 3600
    array([0., 3., 5.])
    """

    periods: tuple[Period, ...]
    start: datetime | None = dataclasses.field(default=None, compare=False)
    measured: Measured | None = dataclasses.field(default=None, compare=False)
    reading: Reading | None = dataclasses.field(default=None, compare=False)

    def __init__(
        self,
        periods: Iterable[Period],
        *,
        start: datetime | None = None,
        measured: Measured | None = None,
        reading: Reading | None = None,
    ) -> None:
        if not isinstance(start, datetime | None):
            raise InputError(f"start must be a datetime.datetime, not {start!r}.")
        found: tuple[Period, ...] = ()
        if isinstance(periods, Iterable):
            found = tuple(itertools.islice(periods, MOST_PERIODS + 1))
        _check_length(len(found))
        if not found or not all(isinstance(period, Period) for period in found):
            raise InputError(
                'A schedule takes a list of one or more periods, like [Period("charge", hours=4)].'
                " For a CSV file, use Schedule.read(path)."
            )
        vars(self).update(periods=found, start=start, measured=measured, reading=reading)
        warn_of_kelvin("The schedule's inlet", max(period.inlet or 0 for period in found))
        warn_of_kelvin("The schedule's ground", max(period.ground or 0 for period in found))

    @classmethod
    def paper(cls, *, waiting: bool = True) -> "Schedule":
        """The 72 h plan of Takam and Wunderlich (arXiv 2209.14761).

        Parameters
        ----------
        waiting : bool
            If true, it charges for 4, 6 and 8 h, discharges likewise, and waits after each period
            for as long again. Otherwise it charges for 36 h and discharges for 36 h.

        Returns
        -------
        Schedule

        Examples
        --------
        >>> from lrbt.geothermal import Schedule
        >>> [period.mode for period in Schedule.paper(waiting=False).periods]
        ['charge', 'discharge']
        """
        if not waiting:
            return cls(Period(mode, hours=36) for mode in ("charge", "discharge"))
        return cls(
            Period(each, hours=hours)
            for mode in ("charge", "discharge")
            for hours in (4, 6, 8)
            for each in (mode, "wait")
        )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        step: float | None = None,
        scale: float | None = None,
        max_gap: float | None = None,
        timezone: str | tzinfo | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | None] | None = None,
    ) -> "Schedule":
        """The plan or the log in a CSV file, such as ``start,end,mode`` or ``time,flow,inlet``.

        Parameters
        ----------
        path : str or path
            The file. docs/schedules.md lists its columns, units and forms of dates.
        step, max_gap : float, optional
            The hours that a row lasts, and those for which it may hold if later rows are missing.
        scale : float, optional
            Multiplies every power.
        timezone : str or datetime.tzinfo, optional
            The zone of local times, such as ``"Europe/Berlin"``.
        day_first : bool, optional
            Whether 01/02/2026 is in February.
        decimal : {".", ","}, optional
            The decimal mark, where 1.500 could be 1.5 or 1500.
        columns : mapping, optional
            New titles, or None to leave a column out, as in ``{"Q": "power [kW]", "T2": None}``.

        Examples
        --------
        >>> from pathlib import Path
        >>> from lrbt.geothermal import Schedule
        >>> _ = Path("loads.csv").write_text("Heating [kW]\\n1,5\\n0\\n")
        >>> [(period.mode, period.power) for period in Schedule.read("loads.csv", step=1).periods]
        [('discharge', 1500.0), ('wait', None)]
        """
        options = ReadingOptions(
            step=step,
            scale=scale,
            max_gap=max_gap,
            timezone=timezone,
            day_first=day_first,
            decimal=decimal,
            columns={} if columns is None else columns,
        )
        periods, start, measured, reading = read_plan(path, options)
        return cls(periods, start=start, measured=measured, reading=reading)

    @property
    def times(self) -> Array:
        """The start of each period and the end of the last, in seconds."""
        return self._microseconds / 1e6

    @cached_property
    def _microseconds(self) -> Array:
        hours = np.array([0, *(period.hours for period in self.periods)])
        return np.cumsum(np.round(hours * HOUR * 1e6))

    def excerpt(self, *, hours: float, after: float = 0.0) -> "Schedule":
        """A part of the plan, as a plan of its own that starts at time zero.

        Parameters
        ----------
        hours : float
            Its length in h. It is shorter if the plan ends sooner.
        after : float
            Where in the plan it begins, in h.

        Returns
        -------
        Schedule

        Examples
        --------
        >>> from lrbt.geothermal import Schedule
        >>> part = Schedule.paper().excerpt(after=2, hours=3)
        >>> [(period.mode, float(period.hours)) for period in part.periods]
        [('charge', 2.0), ('wait', 1.0)]
        """
        times = self.times
        begin = matrices.real_number("after", after) * HOUR
        end = min(begin + matrices.positive_number("hours", hours) * HOUR, times[-1])
        # A cut this close to a switch is on it, so that rounding leaves no sliver of a period.
        first = int(np.searchsorted(times, begin + 2 * SHORTEST)) - 1
        last = int(np.searchsorted(times, end - 2 * SHORTEST))
        if begin < 0 or first >= last:
            raise InputError(
                f"The plan lasts from 0 to {times[-1] / HOUR:g} h, so it has no {hours:g} h "
                f"after {after:g} h."
            )
        periods = list(self.periods[first:last])
        lengths = np.diff(np.clip(times[first : last + 1], begin, end))
        for k in (0, -1):
            if abs(lengths[k] - periods[k].hours * HOUR) > SHORTEST:
                periods[k] = dataclasses.replace(periods[k], hours=lengths[k] / HOUR)
        measured = self.measured and self.measured.between(begin, end)
        return Schedule(periods, start=self.start and later(self.start, begin), measured=measured)

    def __add__(self, other: "Schedule") -> "Schedule":
        if not isinstance(other, Schedule):
            return NotImplemented
        measured = (
            other.measured.after(self.measured, self.times[-1]) if other.measured else self.measured
        )
        return Schedule(self.periods + other.periods, start=self.start, measured=measured)

    def __mul__(self, count: int) -> "Schedule":
        count = matrices.whole_number("The number of repeats", count)
        _check_length(len(self.periods) * count)
        return Schedule(self.periods * count, start=self.start, measured=self.measured)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        hours, count = self.times / HOUR, len(self.periods)
        shown = range(count) if count <= 20 else [*range(10), *range(count - 5, count)]
        used = [name for name in _UNITS if any(getattr(self.periods[k], name) for k in shown)]
        names = list(dict.fromkeys(["inlet", "ground", *used]))
        rows = []
        for k in shown:
            values = (hours[k], hours[k + 1], *attrgetter(*names)(self.periods[k]))
            rows.append([self.periods[k].mode, *("" if x is None else f"{x:g}" for x in values)])
        header = ("mode", "start/h", "end/h", *(f"{name}/{_UNITS[name]}" for name in names))
        if len(rows) < count:
            rows.insert(10, ["…", *[""] * (len(header) - 1)])
        title = f"Schedule from {self.start}" if self.start else "Schedule"
        return f"{title}\n{tables.columns(header, rows)}"


def _check_length(periods: int) -> None:
    if periods > MOST_PERIODS:
        raise InputError(
            f"A schedule is limited to {MOST_PERIODS:,} periods. Run a longer plan in parts, and "
            "pass each run to the next as start."
        )


@dataclass(frozen=True, eq=False)
class Operation:
    """A schedule as one storage runs it, with an entry for each period.

    ``inlet`` and ``ground`` are in °C. The inlet is NaN while the pump is off, and is the limit
    where a power is asked for. ``velocity`` is in m/s, and 0 while the pump is off. ``power`` is
    in W into the storage, and NaN where none is asked for.
    """

    inlet: Array
    ground: Array
    velocity: Array
    power: Array


def resolve(schedule: Schedule, storage: Parameters) -> Operation:
    """What ``schedule`` asks of ``storage``, whose own values fill in those left out."""

    def given(name: str, otherwise: Array | float) -> Array:
        values = np.array(list(map(attrgetter(name), schedule.periods)), dtype=float)
        return np.where(np.isnan(values), otherwise, values)

    sign = np.array([SIGNS[period.mode] for period in schedule.periods])
    usual = np.where(sign > 0, storage.charge_temperature, storage.discharge_temperature)
    cross_section = len(storage.pipe_heights) * storage.pipe_diameter * storage.depth
    volume_flow = given("flow", given("mass_flow", np.nan) * HOUR / storage.fluid_density)
    velocity = given("velocity", volume_flow / (HOUR * cross_section))
    return Operation(
        inlet=given("inlet", np.where(sign, usual, np.nan)),
        ground=given("ground", storage.ground_temperature),
        velocity=np.nan_to_num(velocity, nan=storage.velocity) * abs(sign),
        power=given("power", np.nan) * sign,
    )
