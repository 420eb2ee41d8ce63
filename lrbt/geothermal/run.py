"""Running a model through a schedule, and the result."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.errors import InputError
from lrbt.geothermal import modes
from lrbt.geothermal.dynamics import OUTPUTS, Dynamics, FieldMap
from lrbt.geothermal.parameters import Parameters
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.schedule import MOST_PERIODS, Schedule, inputs
from lrbt.geothermal.states import StateSpace
from lrbt.linalg import matrices
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array
from lrbt.progress import progress_bar
from lrbt.solvers.threads import one_blas_thread

_MOST_SAMPLES = MOST_PERIODS
#: Fields of up to so many nodes are formed at once.
_FIELDS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The course of a storage over a schedule, at the times ``t`` in seconds.

    ``outputs`` holds the temperatures ``"medium"``, ``"fluid"``, ``"outlet"`` and ``"bottom"`` in
    °C, and ``inlet`` that of the inlet, or NaN while the pump is off. ``energy`` holds, in J since
    t = 0, the heat that came in by ``"pipe"`` and ``"bottom"`` and the heat that ``"medium"`` and
    ``"fluid"`` gained. At a switching time, values belong to the period that ends there.

    ``fields[time]`` is the temperature at the nodes, with a row for each of the model's ``y`` and a
    column for each ``x``. ``state`` is the model's last state, and ``space`` says what that
    stands for. On a fine grid, fields and state are formed when they are asked for, the latter
    from ``last``.
    """

    t: Array
    outputs: dict[str, Array]
    inlet: Array
    energy: dict[str, Array]
    fields: Mapping[float, Array]
    last: Array | Product
    space: StateSpace | None = None

    @functools.cached_property
    def state(self) -> Array:
        """The model's last state."""
        return np.asarray(self.last)

    def __repr__(self) -> str:
        rows = (
            (name, *(f"{value:.2f}" for value in (y[0], y[-1], y.min(), y.max())))
            for name, y in self.outputs.items()
        )
        table = tables.columns(("°C", "first", "last", "lowest", "highest"), rows)
        return f"Run of {self.t[-1] / HOUR:g} h, at {len(self.t):,} times\n{table}"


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


def modes_of(schedule: Schedule, waiting: str) -> list[str]:
    """For each period, the one of `modes.MODES` that it runs in."""
    return [waiting if period.mode == "wait" else "pump" for period in schedule.periods]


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
) -> Run:
    """See `Model.simulate`. ``tol`` is the relative error of one implicit step."""
    switches = schedule.times
    field_times = _field_times(dynamics.field, fields_at, switches[-1])
    stops = np.union1d(switches, list(field_times.values()))
    t = _sample_times(stops, interval)

    if any(p.velocity or p.flow or p.mass_flow or p.power for p in schedule.periods):
        raise InputError("A period's own flow or power cannot be simulated yet.")
    given = inputs(schedule, storage)
    u = np.nan_to_num(given - storage.initial_temperature)
    mode = modes_of(schedule, waiting)
    # A leg is a period, or the part of one up to a time at which the field is wanted.
    period_of_leg = (np.searchsorted(switches, stops[1:]) - 1).tolist()
    bounds = np.searchsorted(t, stops).tolist()
    states = dict.fromkeys(field_times.values(), state)

    Y = np.empty((len(t), 6))
    Y[0] = *dynamics.on.C @ state, 0.0, 0.0
    z = np.append(state, [0.0, 0.0])
    with one_blas_thread(), progress_bar("Simulating", show=progress, total=t[-1]) as bar:
        steppers = {
            m: modes.stepper(storage, dynamics.in_mode(m), m, switches, tol) for m in set(mode)
        }
        for period, first, last in zip(period_of_leg, bounds, bounds[1:], strict=False):
            leg = slice(first + 1, last + 1)
            Y[leg], z = steppers[mode[period]].advance(z, u[period, None], t[leg] - t[first])
            if t[last] in states:
                states[t[last]] = z[:-2]
            bar.update(t[last] - t[first])

    period_at = np.maximum(np.searchsorted(switches, t) - 1, 0)
    temperatures = Y[:, :4] + u[period_at] @ dynamics.on.D.T + storage.initial_temperature
    inlet = given[period_at, 0]
    if waiting == "analogous":
        inlet = np.where(np.isnan(inlet), temperatures[:, modes.FLUID], inlet)
    capacities = modes.heat_capacities(storage)
    heats = np.hstack([Y[:, 4:] * capacities.sum(), (Y[:, :2] - Y[0, :2]) * capacities])
    moments = {
        asked: (states[time], u[period_at[np.searchsorted(t, time)], 1])
        for asked, time in field_times.items()
    }
    fields = _Fields(dynamics.field, moments, storage.initial_temperature)
    is_large = len(dynamics.field.x) * len(dynamics.field.y) > _FIELDS_AT_ONCE
    return Run(
        t=t,
        outputs=dict(zip(OUTPUTS, temperatures.T.copy(), strict=True)),
        inlet=inlet,
        energy=dict(zip(("pipe", "bottom", "medium", "fluid"), heats.T.copy(), strict=True)),
        fields=fields if moments and is_large else dict(fields),
        last=Product(dynamics.expansion, z[:-2]) if dynamics.expansion else z[:-2],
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
