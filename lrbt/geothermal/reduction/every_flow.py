"""From a storage's operators to one small model for a range of flows, and for rest."""

import itertools
import weakref
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.geothermal.layers.routes import Routes
from lrbt.geothermal.physics.dynamics import Dynamics, Flows
from lrbt.geothermal.physics.operators import Operators
from lrbt.geothermal.physics.parameters import Parameters, heat_capacities
from lrbt.geothermal.reduction import fit, galerkin, intermediate, plans
from lrbt.geothermal.reduction.passive import Mode, Passive
from lrbt.geothermal.reduction.plans import Propagators
from lrbt.geothermal.schedules.period import HOUR
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread
from lrbt.support.progress import progress_bar

DEFAULT_ORDER = 20
#: The scenarios that a model is fitted to, and those that give its first basis and its field.
_SCENARIOS, _FOR_STATES = 700, 60
#: The steps of the fit up to the default order. Above it there are fewer, in about the same time.
_STEPS = 12
#: A range that starts at zero is fitted down to this share of its highest flow.
_SLOWEST = 0.02


@dataclass(frozen=True, eq=False)
class TrainingData:
    """All that does not depend on the order.

    The intermediate ``model`` has the ``basis`` on the grid. It gives the ``target``, and passes
    through the ``states`` in the first scenarios of that plan.
    """

    velocities: tuple[float, float]
    model: Passive
    basis: Array
    target: fit.TrainingSet
    states: Array

    @classmethod
    def of(cls, operators: Operators, low: float, high: float) -> "TrainingData":
        slowest = low or _SLOWEST * high
        model, basis = intermediate.project(operators, slowest, high)
        modes = plans.modes_for(slowest / high)
        exact = Propagators.of(model, modes, model.C)
        plan = plans.random_plan(model, modes, exact, _SCENARIOS)
        target = fit.TrainingSet(plan, exact.outputs(plan, exact.starts(plan)))
        return cls((low, high), model, basis, target, _states(exact, plan))


#: Each model's last training data, so that a further order repeats no work on the grid. It goes
#: with its model, and changes no result. As an attribute it would swell the model's pickle.
_kept: weakref.WeakKeyDictionary[Routes, TrainingData] = weakref.WeakKeyDictionary()


def every_flow(
    storage: Parameters, routes: Routes, order: int | None, velocities: ArrayLike, progress: bool
) -> Dynamics:
    """See `Model.reduce`."""
    low, high = _range(velocities, storage.velocity)
    operators, full = routes.fastest
    with one_blas_thread():
        training = _kept.get(routes)
        if training is None or training.velocities != (low, high):
            training = _kept[routes] = TrainingData.of(operators, low, high)
        small, V = _fit_model(training, order, progress)
    off, top = (_system(small, flow, heat_capacities(storage)) for flow in (0.0, 1.0))
    flows = Flows(low, high, (top.A - off.A) / high, (top.B - off.B) / high)
    return replace(full.projected(flows.at(storage.velocity, off), off, V), flows=flows)


def _range(velocities: ArrayLike, own: float) -> tuple[float, float]:
    """The checked range, widened to hold the storage's ``own`` velocity."""
    given = matrices.real_array("velocities", velocities)
    if given.shape != (2,) or not 0 <= given[0] <= given[1] or given[1] == 0:
        raise InputError(
            "velocities must be the lowest and the highest velocity of the running pump in m/s, "
            f"such as (0.005, 0.1), not {velocities!r}. Rest is always included."
        )
    return min(float(given[0]), own), max(float(given[1]), own)


def _fit_model(training: TrainingData, order: int | None, progress: bool) -> tuple[Passive, Array]:
    """The small model, and the temperatures on the grid that its states stand for."""
    most = training.model.order
    order = order or min(DEFAULT_ORDER, most)
    if order > most:
        raise InputError(f"order must be at most {most} for these velocities, not {order}.")
    V = galerkin.principal(training.states)[1][:, : order - 1]
    small = training.model.projected(V)
    steps = min(_STEPS, round(_STEPS * (DEFAULT_ORDER / order) ** 3)) if order > 1 else 0
    with progress_bar("Fitting", show=progress, total=steps) as bar:
        for better in itertools.islice(fit.improvements(small, training.target), steps):
            small = better
            bar.update()

    # The fit has moved the states away from V, so least squares finds what they now stand for.
    plan = training.target.plan
    states = _states(Propagators.of(small, plan.modes, small.C), plan)
    V = V + np.linalg.lstsq(states, training.states - states @ V.T, rcond=None)[0].T
    return small, np.hstack([training.basis[:, :1], training.basis[:, 1:] @ V])


def _system(model: Passive, flow: float, capacities: Array) -> System:
    """The model at a ``flow``, in seconds, given the heat ``capacities`` of medium and fluid."""
    M = model.generator(Mode(flow))[:-2] / HOUR
    outlet, bottom, fluid = model.C[:, :-2]
    medium = (capacities.sum() * np.eye(model.order)[0] - capacities[1] * fluid) / capacities[0]
    return System(M[:, :-2], M[:, -2:], np.array([medium, fluid, outlet, bottom]))


def _states(exact: Propagators, plan: plans.Plan) -> Array:
    """The states in the first scenarios, in rows and without the mean temperature."""
    first = plan.scenarios(np.arange(_FOR_STATES))
    return exact.later_states(first, exact.starts(first))[:, 1:]
