"""The experiments of Takam and Wunderlich (arXiv 2209.14761, "Numerical Results")."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from lrbt.balancing import Balancing, balance
from lrbt.geothermal.model import Model
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.storage import Storage
from lrbt.linalg.matrices import Array

SHARES = (0.90, 0.95, 0.99)
#: The cells on which the paper's scheme has its n = 10,201, by the number of pipes.
GRIDS = {1: (102, 104), 3: (102, 108)}
#: The paper's minimal orders for `SHARES`, by the outputs and the number of pipes.
PUBLISHED = {
    ("medium",): {1: (2, 3, 4), 3: (2, 3, 5)},
    ("medium", "fluid"): {1: (4, 5, 11), 3: (4, 6, 11)},
    ("medium", "fluid", "bottom"): {1: (5, 7, 12), 3: (6, 8, 13)},
    ("medium", "fluid", "outlet"): {1: (8, 10, 15), 3: (8, 9, 14)},
    ("medium", "fluid", "outlet", "bottom"): {1: (9, 11, 17), 3: (9, 11, 16)},
}
#: The orders that the paper's figures show, for each set of outputs.
_DRAWN = dict(
    zip(PUBLISHED, [(1, 2, 4), (4, 5, 11), (6, 8, 12), (8, 10, 15), (9, 11, 16)], strict=True)
)


@dataclass(frozen=True, eq=False)
class Experiment:
    """The full model and its balanced truncations, all driven by the same input ``u``.

    ``u`` is in kelvin above the initial temperature, and the outputs are in °C. The norms are
    those of L²(0, t) for each t, in K·√h.
    """

    outputs: tuple[str, ...]
    schedule: Schedule
    balancing: Balancing
    t: Array
    u: Array
    full: Array
    reduced: dict[int, Array]

    def minimal_orders(self) -> tuple[int, ...]:
        """The smallest orders that capture `SHARES` of the singular values' sum."""
        return tuple(self.balancing.order_for(energy=share) for share in SHARES)

    def error(self, order: int) -> Array:
        """The norm of the outputs' error."""
        return self._norm(self.reduced[order] - self.full)

    def bound(self, order: int) -> Array:
        """The error bound times the norm of the input."""
        return self.balancing.error_bound(order) * self._norm(self.u)

    def closest_approach(self) -> float:
        """The largest ratio of error to bound, over all times and simulated orders."""
        return max(float((self.error(k)[1:] / self.bound(k)[1:]).max()) for k in self.reduced)

    def _norm(self, Y: Array) -> Array:
        return np.asarray(cumulative_trapezoid((Y**2).sum(axis=1), self.t / HOUR, initial=0) ** 0.5)


def paper_model(pipes: int) -> Model:
    """The paper's storage with one pipe or three, at n = 10,201."""
    return Storage(pipes=pipes).discretize(*GRIDS[pipes], scheme="paper")


def experiments(model: Model) -> Iterator[Experiment]:
    """One experiment for each set of outputs in `PUBLISHED`.

    While waiting, the common input is the fluid temperature of the full analogous model. A reduced
    model that fed back its own would be a closed loop, for which the bound does not hold.
    """
    zero, ground = model.storage.initial_temperature, model.storage.ground_temperature
    schedules = {waits: Schedule.paper(waiting=waits) for waits in (False, True)}
    runs = {w: model.simulate(s, waiting="analogous", interval=30) for w, s in schedules.items()}
    for outputs, orders in _DRAWN.items():
        waits = "fluid" in outputs
        schedule, run = schedules[waits], runs[waits]
        # Samples are joined by straight lines, so a jump needs a second one just after it.
        switches = np.searchsorted(run.t, schedule.times[1:-1])
        t = np.insert(run.t, switches + 1, run.t[switches] + 1e-3)
        series = {name: np.insert(y, switches + 1, y[switches]) for name, y in run.outputs.items()}
        after = [
            run.outputs["fluid"][index] if period.mode == "wait" else run.inlet[index + 1]
            for index, period in zip(switches, schedule.periods[1:], strict=True)
        ]
        inlet = np.insert(run.inlet, switches + 1, after)
        u = np.column_stack([inlet, np.full_like(t, ground)]) - zero

        balancing = balance(model.system(outputs))
        full = np.column_stack([series[name] for name in outputs])
        reduced = {order: balancing.truncate(order).simulate(t, u) + zero for order in orders}
        yield Experiment(outputs, schedule, balancing, t, u, full, reduced)
