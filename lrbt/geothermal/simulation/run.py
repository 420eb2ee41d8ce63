"""Running a model through a schedule, and the result."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.geothermal.physics.dynamics import OUTPUTS, Dynamics, FieldMap
from lrbt.geothermal.physics.parameters import Parameters, capacity_rate, heat_capacities
from lrbt.geothermal.schedules.measured import Measured, Mismatch
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.schedules.schedule import MOST_PERIODS, Operation, Schedule, resolve
from lrbt.geothermal.simulation import modes, power
from lrbt.geothermal.simulation.states import StateSpace
from lrbt.geothermal.simulation.totals import Totals, totals_of
from lrbt.linalg import matrices
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array
from lrbt.parallel.threads import one_blas_thread
from lrbt.support import tables
from lrbt.support.caching import cached_property
from lrbt.support.progress import progress_bar

#: The most nodes of a field that is formed at once. Larger ones wait until read, to save memory.
_FIELDS_AT_ONCE = 100_000


class _LastState:
    """`Run.state`. On a fine grid it is given as a `Product`, and multiplied out when read."""

    def __set__(self, run: "Run", state: Array | Product) -> None:
        vars(run)["_given"] = state

    def __get__(self, run: "Run | None", owner: type) -> Array:
        if run is None:
            raise AttributeError  # so that the dataclass sees no default
        if "state" not in vars(run):
            vars(run)["state"] = np.asarray(last_state(run))
        return vars(run)["state"]


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The course of a storage over a schedule. `Model.simulate` returns one.

    At a switching time, values belong to the period that ends there. On a fine grid, the fields and
    the state are formed when they are asked for.

    Parameters
    ----------
    t : ndarray
        The times, in s.
    outputs : dict of ndarray
        The temperatures ``"medium"``, ``"fluid"``, ``"outlet"`` and ``"bottom"``, in °C.
    inlet : ndarray
        The inlet's temperature in °C, or NaN while the pump is off.
    energy : dict of ndarray
        In J since t = 0: the heat that came in by ``"pipe"`` and ``"bottom"``, and the heat that
        ``"medium"`` and ``"fluid"`` gained.
    fields : mapping of ndarray
        For each time in ``fields_at``, the temperatures at the nodes in °C, with a row for each of
        the model's ``y`` and a column for each ``x``.
    state : ndarray
        The model's last state.
    power : ndarray, optional
        What the pipes bring in, in W. By default, the mean since the time before.
    shortfall : ndarray, optional
        The heat that was asked for and not moved, in J since t = 0. By default, none.
    start : datetime, optional
        The date of t = 0.
    measured : Measured, optional
        The times ``t`` and the ``outlet`` temperatures that the schedule's log has measured.

    Examples
    --------
    >>> from lrbt.geothermal import Period, Schedule, Storage
    >>> plan = Schedule([Period("charge", hours=2, power=500)])
    >>> run = Storage().discretize(4, 8).simulate(plan, interval=3600)
    >>> run.t, run.power.round()
    (array([   0., 3600., 7200.]), array([500., 500., 500.]))
    >>> round(run.totals.charged, 3)
    1.0
    """

    t: Array
    outputs: dict[str, Array]
    inlet: Array
    energy: dict[str, Array]
    fields: Mapping[float, Array]
    state: _LastState = _LastState()
    _: KW_ONLY
    power: Array = None  # type: ignore[assignment]
    shortfall: Array = None  # type: ignore[assignment]
    start: datetime | None = None
    measured: Measured | None = None
    _space: StateSpace | None = None

    def __post_init__(self) -> None:
        none = np.zeros(len(self.t))
        if self.power is None:
            heat = self.energy.get("pipe", none)
            vars(self)["power"] = np.append(0.0, np.diff(heat) / np.diff(self.t))
        if self.shortfall is None:
            vars(self)["shortfall"] = none

    @cached_property
    def totals(self) -> Totals:
        """The kWh charged, discharged, lost, stored and fallen short, and the peak kW."""
        return totals_of(self.energy, self.power, self.shortfall)

    @property
    def mismatch(self) -> Mismatch | None:
        """How far the outlet is from the measured one, in K, if the schedule has that."""
        return self.measured.mismatch(self.t, self.outputs["outlet"]) if self.measured else None

    def __repr__(self) -> str:
        rows = (
            (name, *(f"{value:.2f}" for value in (y[0], y[-1], y.min(), y.max())))
            for name, y in self.outputs.items()
        )
        table = tables.columns(("°C", "first", "last", "lowest", "highest"), rows)
        title = f"Run of {self.t[-1] / HOUR:g} h, at {len(self.t):,} times"
        return "\n\n".join(
            map(str, filter(None, [f"{title}\n{table}", self.totals, self.mismatch]))
        )


def last_state(run: Run) -> Array | Product:
    """The run's last state as it was given, which on a fine grid is not yet multiplied out."""
    return vars(run)["_given"]


def order_of(run: Run) -> int:
    """The number of states of the model that made ``run``."""
    return len(last_state(run))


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
    velocity = np.where(mode == "analogous", storage.velocity, asked.velocity)
    return replace(asked, velocity=velocity), mode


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
    zero, rate = storage.initial_temperature, capacity_rate(storage) * asked.velocity
    u = np.nan_to_num(np.column_stack([asked.inlet, asked.ground]) - zero)
    spread = asked.power / np.where(rate, rate, np.nan)
    # A leg is a period, or the part of one up to a time at which the field is wanted.
    period_of_leg = (np.searchsorted(switches, stops[1:]) - 1).tolist()
    bounds = np.searchsorted(t, stops).tolist()
    states = dict.fromkeys(field_times.values(), state)

    Y, is_limited = np.empty((len(t), 6)), np.zeros(len(t), dtype=bool)
    Y[0] = *dynamics.on.C @ state, 0.0, 0.0
    z = np.append(state, [0.0, 0.0])
    system = modes.SwitchedSystem(storage, dynamics)
    steppers = modes.steppers(system, switches, tol)
    with one_blas_thread(), progress_bar("Simulating", show=progress, total=t[-1]) as bar:
        for k, first, last in zip(period_of_leg, bounds, bounds[1:], strict=False):
            leg, velocity = slice(first + 1, last + 1), asked.velocity.item(k)
            times = t[leg] - t[first]
            if mode.item(k) == modes.TIED:
                passage = storage.width / velocity
                request = power.Request(velocity, passage, spread.item(k), *u[k].tolist())
                Y[leg], z, is_limited[leg] = power.advance(
                    steppers, system.C, request, z, times, interval
                )
            else:
                Y[leg], z = steppers(mode.item(k), velocity).advance(z, u[k, None], times)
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
    capacities = heat_capacities(storage)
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
    return Run(
        t=t,
        outputs=dict(zip(OUTPUTS, temperatures.T.copy(), strict=True)),
        inlet=inlet,
        energy=dict(zip(("pipe", "bottom", "medium", "fluid"), heats.T.copy(), strict=True)),
        fields=fields if moments and is_large else dict(fields),
        state=Product(dynamics.expansion, z[:-2]) if dynamics.expansion else z[:-2],
        _space=space,
        power=np.nan_to_num(rate[period_at] * (inlet - outlet)),
        shortfall=np.append(0.0, np.cumsum(missed)),
        start=schedule.start,
        measured=schedule.measured,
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
    if stops[-1] / interval > MOST_PERIODS:
        raise InputError(
            f"A sample every {interval:g} s for {stops[-1] / HOUR:g} h makes more than "
            f"{MOST_PERIODS:,} samples. Choose a longer interval; it does not affect the accuracy."
        )
    multiples = np.round(np.arange(0, stops[-1], interval), 6)
    return np.union1d(multiples[multiples < stops[-1]], stops)
