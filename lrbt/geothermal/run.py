"""Running a model through a schedule, and the result."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.errors import InputError
from lrbt.geothermal import modes, power
from lrbt.geothermal.dynamics import OUTPUTS, Dynamics, FieldMap
from lrbt.geothermal.parameters import Parameters
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.schedule import MOST_PERIODS, Operation, Schedule, resolve
from lrbt.geothermal.states import StateSpace
from lrbt.geothermal.totals import Totals, totals_of
from lrbt.linalg import matrices
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array
from lrbt.progress import progress_bar
from lrbt.solvers import one_blas_thread

_MOST_SAMPLES = MOST_PERIODS
#: Fields of up to so many nodes are formed at once.
_FIELDS_AT_ONCE = 100_000


class Ending(NamedTuple):
    """A run's last ``state``, perhaps not yet multiplied out, and what that stands for."""

    state: Array | Product
    space: StateSpace | None


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The course of a storage over a schedule, at the times ``t`` in seconds.

    ``outputs`` holds the temperatures ``"medium"``, ``"fluid"``, ``"outlet"`` and ``"bottom"`` in
    °C, and ``inlet`` that of the inlet, or NaN while the pump is off. ``power`` is what the pipes
    bring in, in W. ``energy`` holds, in J since t = 0, the heat that came in by ``"pipe"`` and
    ``"bottom"`` and the heat that ``"medium"`` and ``"fluid"`` gained. ``shortfall`` is the J that
    were asked for and not moved. At a switching time, values belong to the period that ends there.
    ``start`` is the date of t = 0, if the schedule has one.

    ``fields[time]`` is the temperature at the nodes, with a row for each of the model's ``y`` and a
    column for each ``x``. ``state`` is the model's last state. On a fine grid, fields and state
    are formed when they are asked for.
    """

    t: Array
    outputs: dict[str, Array]
    inlet: Array
    energy: dict[str, Array]
    fields: Mapping[float, Array]
    _ending: Ending
    power: Array = field(kw_only=True)
    shortfall: Array = field(kw_only=True)
    start: datetime | None = field(default=None, kw_only=True)

    @functools.cached_property
    def state(self) -> Array:
        """The model's last state."""
        return np.asarray(self._ending.state)

    @functools.cached_property
    def totals(self) -> Totals:
        """The kWh charged, discharged, lost, stored and fallen short, and the peak kW."""
        return totals_of(self.energy, self.power, self.shortfall)

    def __repr__(self) -> str:
        rows = (
            (name, *(f"{value:.2f}" for value in (y[0], y[-1], y.min(), y.max())))
            for name, y in self.outputs.items()
        )
        table = tables.columns(("°C", "first", "last", "lowest", "highest"), rows)
        return f"Run of {self.t[-1] / HOUR:g} h, at {len(self.t):,} times\n{table}\n\n{self.totals}"


def ending(run: Run) -> Ending:
    """What a model needs to continue ``run``."""
    return run._ending


def order_of(run: Run) -> int:
    """The number of states of the model that made ``run``."""
    return len(run._ending.state)


@dataclass(frozen=True, eq=False, repr=False)
class _Fields(Mapping[float, Array]):
    """Temperature fields in °C, each formed on request from a state and a ground temperature."""

    field: FieldMap
    moments: dict[float, tuple[Array, float]]
    zero: float

    def __getitem__(self, time: float) -> Array:
        temperatures = self.field.at(*self.moments[time])
        temperatures += self.zero
        return temperatures

    def __contains__(self, time: object) -> bool:
        return time in self.moments

    def __iter__(self) -> Iterator[float]:
        return iter(self.moments)

    def __len__(self) -> int:
        return len(self.moments)

    def __repr__(self) -> str:
        return f"Fields at {list(self.moments)} s"


def operation_of(schedule: Schedule, storage: Parameters, waiting: str) -> tuple[Operation, Array]:
    """What each period asks for, and the one of `modes.MODES` or `modes.TIED` that it runs in."""
    asked = resolve(schedule, storage)
    mode = np.where(asked.velocity, np.where(np.isnan(asked.power), "pump", modes.TIED), waiting)
    return replace(
        asked, velocity=np.where(mode == "analogous", storage.velocity, asked.velocity)
    ), mode


def simulate(
    storage: Parameters,
    dynamics: Dynamics,
    schedule: Schedule,
    waiting: str,
    state: Array,
    interval: float,
    fields_at: ArrayLike = (),
    progress: bool = False,
    tol: float = modes.TOLERANCE,
    space: StateSpace | None = None,
) -> Run:
    """See `Model.simulate`. ``tol`` is the relative error of one implicit step."""
    switches = schedule.times
    field_times = _field_times(dynamics.field, fields_at, switches[-1])
    stops = np.union1d(switches, list(field_times.values()))
    t = _sample_times(stops, interval)

    asked, mode = operation_of(schedule, storage, waiting)
    zero, rate = storage.initial_temperature, modes.capacity_rate(storage) * asked.velocity
    u = np.nan_to_num(np.column_stack([asked.inlet, asked.ground]) - zero)
    spread = asked.power / np.where(rate, rate, np.nan)
    # A leg is a period, or the part of one up to a time at which the field is wanted.
    period_of_leg = (np.searchsorted(switches, stops[1:]) - 1).tolist()
    bounds = np.searchsorted(t, stops).tolist()
    states = dict.fromkeys(field_times.values(), state)

    Y, is_limited = np.empty((len(t), 6)), np.zeros(len(t), dtype=bool)
    Y[0] = *dynamics.on.C @ state, 0.0, 0.0
    z = np.append(state, [0.0, 0.0])
    steppers = modes.Steppers(modes.Equations(storage, dynamics), switches, tol)
    with one_blas_thread(), progress_bar("Simulating", show=progress, total=t[-1]) as bar:
        for k, first, last in zip(period_of_leg, bounds, bounds[1:], strict=False):
            leg, velocity = slice(first + 1, last + 1), asked.velocity.item(k)
            times = t[leg] - t[first]
            if mode.item(k) == modes.TIED:
                passage = storage.width / velocity
                request = power.Request(velocity, passage, spread.item(k), *u[k].tolist())
                Y[leg], z, is_limited[leg] = power.advance(steppers, request, z, times, interval)
            else:
                Y[leg], z = steppers.get(mode.item(k), velocity).advance(z, u[k, None], times)
            if t[last] in states:
                states[t[last]] = z[:-2]
            bar.update(times[-1])

    period_at = np.maximum(np.searchsorted(switches, t) - 1, 0)
    temperatures = Y[:, :4] + u[period_at] @ dynamics.on.D.T + zero
    outlet, given, mode = temperatures[:, modes.OUTLET], asked.inlet[period_at], mode[period_at]
    inlet = np.select(
        [mode == "analogous", mode == modes.TIED],
        [temperatures[:, modes.FLUID], power.inlet(outlet, spread[period_at], given)],
        given,
    )
    capacities = modes.heat_capacities(storage)
    heats = np.hstack([Y[:, 4:] * capacities.sum(), (Y[:, :2] - Y[0, :2]) * capacities])
    wanted = asked.power[period_at[1:]]
    missed = abs(wanted) * np.diff(t) - np.sign(wanted) * np.diff(heats[:, 0])
    missed = np.where(is_limited[1:], np.maximum(missed, 0), 0)
    moments = {
        when: (states[time], u[period_at[np.searchsorted(t, time)], 1])
        for when, time in field_times.items()
    }
    fields = _Fields(dynamics.field, moments, storage.initial_temperature)
    is_large = len(dynamics.field.x) * len(dynamics.field.y) > _FIELDS_AT_ONCE
    final = Product(dynamics.expansion, z[:-2]) if dynamics.expansion else z[:-2]
    return Run(
        t=t,
        outputs=dict(zip(OUTPUTS, temperatures.T.copy(), strict=True)),
        inlet=inlet,
        energy=dict(zip(("pipe", "bottom", "medium", "fluid"), heats.T.copy(), strict=True)),
        fields=fields if moments and is_large else dict(fields),
        _ending=Ending(final, space),
        power=np.nan_to_num(rate[period_at] * (inlet - outlet)),
        shortfall=np.append(0.0, np.cumsum(missed)),
        start=schedule.start,
    )


def _field_times(field: FieldMap, fields_at: ArrayLike, end: float) -> dict[float, float]:
    """Each time that was asked for, and the same on the schedule's clock of microseconds."""
    asked = np.unique(matrices.real_array("fields_at", fields_at)).tolist()
    if asked and field.from_state is None:
        raise InputError("This model was saved with fields=False, so it cannot give fields.")
    for time in asked:
        if not 0 <= time <= end + 1e-3:
            raise InputError(f"fields_at has {time:g} s, but the run lasts from 0 to {end:g} s.")
    return {time: min(round(time * 1e6) / 1e6, end) for time in asked}


def _sample_times(stops: Array, interval: float) -> Array:
    """The ``stops`` and the multiples of ``interval``, on the schedule's clock."""
    if stops[-1] / interval > _MOST_SAMPLES:
        raise InputError(
            f"A sample every {interval:g} s for {stops[-1] / HOUR:g} h makes more than "
            f"{_MOST_SAMPLES:,} samples. Choose a longer interval; it does not affect the accuracy."
        )
    multiples = np.round(np.arange(0, stops[-1], interval), 6)
    return np.union1d(multiples[multiples < stops[-1]], stops)
