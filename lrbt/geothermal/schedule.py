"""A charging plan: periods of charging, discharging and waiting."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lrbt import tables
from lrbt.errors import InputError
from lrbt.geothermal.parameters import Parameters, warn_of_kelvin
from lrbt.geothermal.period import HOUR, Period
from lrbt.geothermal.schedule_csv import read_periods
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array

#: A run has a sample at the end of each period, and holds no more samples than this.
MOST_PERIODS = 20_000_000


@dataclass(frozen=True, repr=False, init=False)
class Schedule:
    """Periods that follow one another, from time zero. ``a + b`` joins plans, ``a * n`` repeats."""

    periods: tuple[Period, ...]

    def __init__(self, periods: Iterable[Period]) -> None:
        found: tuple[Period, ...] = ()
        if isinstance(periods, Iterable):
            found = tuple(itertools.islice(periods, MOST_PERIODS + 1))
        _check_length(len(found))
        if not found or not all(isinstance(period, Period) for period in found):
            raise InputError(
                'A schedule takes a list of one or more periods, like [Period("charge", hours=4)].'
                " For a CSV file, use Schedule.read(path)."
            )
        vars(self)["periods"] = found
        warn_of_kelvin("The schedule's inlet", max(period.inlet or 0 for period in found))
        warn_of_kelvin("The schedule's ground", max(period.ground or 0 for period in found))

    @classmethod
    def paper(cls, *, waiting: bool = True) -> "Schedule":
        """The paper's 72 h plan, or with ``waiting=False`` its plain 36 h in and 36 h out."""
        if not waiting:
            return cls(Period(mode, hours=36) for mode in ("charge", "discharge"))
        return cls(
            Period(each, hours=hours)
            for mode in ("charge", "discharge")
            for hours in (4, 6, 8)
            for each in (mode, "wait")
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Schedule":
        """The plan in a CSV file with the columns ``start, end, mode`` or ``duration, mode``.

        Times are in hours. The columns ``inlet`` and ``ground`` are optional.
        """
        return cls(read_periods(path))

    @property
    def times(self) -> Array:
        """The start of each period and the end of the last, in seconds."""
        microseconds = (round(period.hours * HOUR * 1e6) for period in self.periods)
        return np.array([0, *itertools.accumulate(microseconds)], dtype=float) / 1e6

    def __add__(self, later: "Schedule") -> "Schedule":
        if not isinstance(later, Schedule):
            return NotImplemented
        return Schedule(self.periods + later.periods)

    def __mul__(self, count: int) -> "Schedule":
        count = matrices.whole_number("The number of repeats", count)
        _check_length(len(self.periods) * count)
        return Schedule(self.periods * count)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        hours = self.times / HOUR
        rows = [
            [p.mode, *("" if x is None else f"{x:g}" for x in (start, end, p.inlet, p.ground))]
            for p, start, end in zip(self.periods, hours, hours[1:], strict=False)
        ]
        if len(rows) > 20:
            rows[10:-5] = [["…", "", "", "", ""]]
        header = ("mode", "start/h", "end/h", "inlet/°C", "ground/°C")
        return "Schedule\n" + tables.columns(header, rows)


def _check_length(periods: int) -> None:
    if periods > MOST_PERIODS:
        raise InputError(
            f"A schedule is limited to {MOST_PERIODS:,} periods. Run a longer plan in parts, and "
            "pass each run to the next as start."
        )


def inputs(schedule: Schedule, storage: Parameters) -> Array:
    """The inlet and ground temperature of each period, in °C. A waiting period's inlet is NaN."""
    inlet = {
        "charge": storage.charge_temperature,
        "discharge": storage.discharge_temperature,
        "wait": np.nan,
    }
    return np.array(
        [
            (
                inlet[period.mode] if period.inlet is None else period.inlet,
                storage.ground_temperature if period.ground is None else period.ground,
            )
            for period in schedule.periods
        ]
    )
