"""Choosing a small model for a plan, trying it against the full one, and finding a better one."""

from dataclasses import dataclass

import numpy as np

from lrbt.errors import InputError, UnstableSystemError
from lrbt.geothermal.checks import comparison
from lrbt.geothermal.model import Model, ReducedModel
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.simulation.run import Run, operation_of

Velocities = tuple[float, float]

#: In kelvin. A small model that is further off needs a better one.
NOTABLE_ERROR = 1.0
#: The orders that are tried in its place. A better one leaves at most this share of the error.
_ORDERS, _BETTER = (30, 40), 0.8
#: The states to add to a model that has those orders already.
_BEYOND = 10


def velocities_for(model: Model, schedule: Schedule, waiting: str) -> Velocities | None:
    """What `Model.reduce` needs for this plan: None if it sets only inlets, at the usual flow."""
    storage = model.storage
    asked, _ = operation_of(schedule, storage, waiting)
    used = np.append(asked.velocity[asked.velocity > 0], storage.velocity)
    low, high = float(used.min()), float(used.max())
    # Only the model for a range is sure to be stable under a given power.
    needs_power = np.isfinite(asked.power).any() and model.scheme == "conservative"
    return (low, high) if needs_power or not np.isclose(low, high, 1e-10, 0) else None


@dataclass(frozen=True)
class Candidate:
    """A small model, by its arguments to `Model.reduce`, and its largest ``error`` in K."""

    order: int
    velocities: Velocities | None
    error: float


@dataclass(frozen=True, eq=False)
class Trial:
    """The ``full`` run of a ``schedule``, which small models are measured against."""

    model: Model
    schedule: Schedule
    waiting: str
    interval: float
    full: Run

    def run(self, small: ReducedModel) -> Run:
        return small.simulate(self.schedule, waiting=self.waiting, interval=self.interval)

    def better_than(self, poor: Candidate) -> Candidate | None:
        """A model that does better on this schedule, if one of a few does.

        The error need not fall with the order, so each is built and run.
        """
        best = poor
        for order, velocities in self._alternatives(poor):
            try:
                reduced = self.run(self.model.reduce(order, velocities=velocities))
            except (InputError, UnstableSystemError):
                continue  # the grid has too few states for this order, or it is unstable
            error = max(comparison.largest_errors(self.full, reduced).values())
            if error < min(best.error, _BETTER * poor.error):
                best = Candidate(order, velocities, error)
            if best.error <= NOTABLE_ERROR:
                break
        return None if best is poor else best

    def _alternatives(self, poor: Candidate) -> list[tuple[int, Velocities | None]]:
        higher = [order for order in _ORDERS if order > poor.order] or [poor.order + _BEYOND]
        if poor.velocities or self.model.scheme != "conservative":
            return [(order, poor.velocities) for order in higher]
        own = (self.model.storage.velocity,) * 2
        first: list[tuple[int, Velocities | None]] = [(_ORDERS[0], None)]
        return first * (poor.order < _ORDERS[0]) + [(order, own) for order in _ORDERS]
