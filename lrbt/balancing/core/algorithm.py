"""The main path: find both Gramians, take one SVD, project, and check the result."""

import logging
from dataclasses import replace

import numpy as np

from lrbt.balancing.core import acceptance, accuracy, conditioning
from lrbt.balancing.core.hankel import Hankel
from lrbt.balancing.core.realization import Realization
from lrbt.balancing.core.small_model import project
from lrbt.balancing.core.spot_checks import SteadyGain
from lrbt.balancing.core.square_root import Coordinates
from lrbt.balancing.core.truncation import StableTruncation
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, Method
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.choice import Attempt, Outcome, try_methods
from lrbt.lyapunov.diagnosis import blame_sensitive_poles
from lrbt.models.descriptor import Problem
from lrbt.solvers import DIRECT

logger = logging.getLogger(__name__)

#: More steps cannot bring the error below this share of the noise level.
_NOISE_FLOOR = 0.01
#: The most changes of coordinates. Each gains about eight digits.
_CHANGES = 3


def balance_stable(problem: Problem, options: Options, offset: float) -> StableTruncation:
    """Balance a stable problem, whose poles are the user's moved left by ``offset``.

    A result that has missed its tol says so in its ``failure``. Without any result, this raises.
    """
    with Equations.open(problem, options, both=True) as equations:
        outcome = try_methods(equations, _apply_method)
        if outcome.result is None:
            raise ConvergenceError(blame_sensitive_poles(problem.pencil) or outcome.failure)
        failure = outcome.failure or acceptance.check_sensitivity(outcome.result)
        return StableTruncation(problem, outcome.result, options, offset, failure)


def square_root_method(method: Method, equations: Equations, hankel: Hankel) -> Realization:
    """The system in balanced coordinates, as far as ``method`` knows the Gramians by now."""
    # Two Gramians, P = Zc Zcᵀ and Q = Zo Zoᵀ. The method may have moved to a smaller problem.
    (P, Q), budget = method.factors(), equations.budget
    problem = P.projection.problem if P.projection else equations.problem

    # One SVD, Zoᵀ E Zc = U Σ Yᵀ, where Σ holds the Hankel singular values.
    hankel.update(problem, P, Q)
    coordinates = Coordinates.of(P.Z, Q.Z, hankel.product, hankel.noise)
    order = coordinates.count_above(budget.resolution * coordinates.largest)

    # One projection, onto V = Zc Y Σ^(−1/2) along W = Zo U Σ^(−1/2), and the errors that it shows.
    if P.W is None or Q.W is None:
        to_V, to_W = coordinates.weights(order)
        model = project(problem, V=P.Z @ to_V, W=Q.Z @ to_W)
        target = budget.singular_values * coordinates.largest
        errors = accuracy.errors_of(model, problem, coordinates, target)
    else:  # ADI's residuals give the same model without forming V and W
        model, errors = accuracy.from_residuals(problem, coordinates, order, hankel)
    gain = SteadyGain.of(equations)
    return Realization(problem, (P, Q), coordinates, model.without_bases(), errors, gain, budget)


def _apply_method(
    equations: Equations, attempt: Attempt, changes: int = _CHANGES
) -> Outcome[Realization]:
    """Drive one method until the singular values are as accurate as asked, and check its result."""
    hankel = Hankel(equations.pool, equations.budget.resolution)
    with attempt.start(equations) as method:
        try:
            method.converge()
            while True:
                realization = square_root_method(method, equations, hankel)
                errors, error_ratio = _estimate_error(realization, equations)
                logger.debug("The singular values are off by %.1e times the target.", error_ratio)
                if error_ratio <= 1 or not method.refine(errors, error_ratio):
                    break
        except ConvergenceError as error:
            if not method.factors():
                raise
            realization = square_root_method(method, equations, hankel)
            return Outcome(realization, str(error), realization.error)
        realization = acceptance.measure(realization, equations)

    is_ill_conditioned = acceptance.blames_coordinates(realization)
    if (
        changes
        and acceptance.needs_better_coordinates(realization)
        and conditioning.can_change(realization)
    ):
        realization = _repeat_in_better_coordinates(realization, equations, attempt, changes - 1)
    if acceptance.needs_exact_solves(realization, equations):
        options = replace(equations.options, budget=equations.budget, solver=DIRECT)
        with Equations.open(equations.problem, options, both=True) as exact:
            return try_methods(exact, _apply_method)
    failure = acceptance.check(realization, attempt.name, is_ill_conditioned)
    realization = (
        realization if failure else acceptance.measure_steady_state(realization, equations)
    )
    return Outcome(realization, failure, realization.error)


def _repeat_in_better_coordinates(
    realization: Realization, equations: Equations, attempt: Attempt, changes: int
) -> Realization:
    """The same method in nearly balanced coordinates, or ``realization`` if that fails."""
    problem, bases = conditioning.change_coordinates(realization)
    options = replace(equations.options, budget=equations.budget, solver="auto")
    try:
        with Equations.open(problem, options, both=True) as inner:
            outcome = _apply_method(inner, attempt, changes)
    except (ConvergenceError, InputError) as error:
        outcome = Outcome(None, str(error))
    if outcome.failure or outcome.result is None:
        return replace(realization, rounding=acceptance.ROUNDINGS * realization.rounding)
    better = replace(outcome.result, changes=(*outcome.result.changes, bases))
    sensitivity = conditioning.rounding_effect(better, equations.problem, of_data=True)
    return replace(better, sensitivity=sensitivity)


def _estimate_error(
    realization: Realization, equations: Equations
) -> tuple[list[ErrorModel], float]:
    """For ADI a model of the error in each factor; and the error over its target."""
    floor = max(_NOISE_FLOOR * realization.coordinates.noise, np.finfo(float).tiny ** 0.75)
    target = max(realization.budget.singular_values * realization.coordinates.largest, floor)
    error_ratio = (realization.projection_error or realization.errors.largest) / target
    Wc, Wo = (factor.W for factor in realization.factors)
    if Wc is None or Wo is None:
        return [], error_ratio
    if error_ratio <= 1:
        return _find_slow_mode(equations, Wc, Wo, target)
    pairs = zip(
        (realization.model.A, realization.model.A.T), realization.errors.residuals, strict=True
    )
    models = [ErrorModel.of_residual(A, w / np.sqrt(2 * target)).integrated() for A, w in pairs]
    return models, error_ratio


def _find_slow_mode(
    equations: Equations, Wc: Array, Wo: Array, target: float
) -> tuple[list[ErrorModel], float]:
    """Look for what the factors have not seen at all, by the residuals' steady-state gain.

    A slow mode can be far too weak to show in a residual, and yet have a large singular value.
    """
    at_zero = equations.pool.fetch([0j])[0j]
    Y = at_zero.solve(Wc)
    left, gains, right = np.linalg.svd(Wo.T @ Y)
    ratio = gains[0] / 2 / target
    if ratio <= 1:
        return [], ratio
    slope = left[:, 0] @ Wo.T @ at_zero.solve(equations.pencil.apply_E(Y @ right[:1].T))
    pole, kernel = -abs(gains[0] / slope) + 0j, np.full((1, 1), ratio)
    return [ErrorModel(pole, kernel, right[:1]), ErrorModel(pole, kernel, left.T[:1])], ratio
