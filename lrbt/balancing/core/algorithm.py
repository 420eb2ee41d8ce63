"""The main path: two Gramians, one SVD and one projection, repeated until they are accurate."""

import logging

import numpy as np

from lrbt.balancing.core import accuracy
from lrbt.balancing.core.balanced import Balanced
from lrbt.balancing.core.draft import projected
from lrbt.balancing.core.hankel import Hankel
from lrbt.balancing.core.spot_checks import SteadyGain
from lrbt.balancing.core.square_root import Coordinates
from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array, times
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, Method

logger = logging.getLogger(__name__)

#: The estimated error must be this share of tol·σ₁, since it is only an estimate.
_MARGIN = 0.4
#: The estimate takes in the states whose singular values exceed this share of tol·σ₁.
_RESOLUTION = 1e-3
#: More steps cannot bring the error below this share of the noise level.
_NOISE_FLOOR = 0.01


def square_root_method(method: Method, equations: Equations, hankel: Hankel) -> Balanced:
    """The system in balanced coordinates, as far as ``method`` knows the Gramians by now."""
    # Two Gramians, P = Zc Zcᵀ and Q = Zo Zoᵀ. The method may have moved to a smaller problem.
    P, Q = method.factors()
    problem = P.projection.problem if P.projection else equations.problem

    # One SVD, Zoᵀ E Zc = U Σ Yᵀ, where Σ holds the Hankel singular values.
    hankel.update(problem, P, Q)
    coordinates = Coordinates.of(P.Z, Q.Z, hankel.product, hankel.noise)
    promised = equations.options.tol * coordinates.largest
    order = coordinates.count_above(_RESOLUTION * promised)

    # One projection, onto V = Zc Y Σ^(−1/2) along W = Zo U Σ^(−1/2), and the errors that it shows.
    if P.W is None or Q.W is None:
        to_V, to_W = coordinates.weights(order)
        model = projected(problem, V=P.Z @ to_V, W=Q.Z @ to_W)
        errors = accuracy.errors_of(model, problem, coordinates, _MARGIN * promised)
    else:  # ADI's residuals give the same model without forming V and W
        model, errors = accuracy.from_residuals(problem, coordinates, order, hankel)
    gain = SteadyGain.of(equations)
    return Balanced(problem, (P, Q), coordinates, model.without_bases(), errors, gain, promised)


def refined(method: Method, equations: Equations) -> Balanced:
    """Drive ``method`` until the singular values are as accurate as asked, or it can do no more."""
    hankel = Hankel(equations.pool, _RESOLUTION * equations.options.tol)
    try:
        method.converge()
        while True:
            balanced = square_root_method(method, equations, hankel)
            errors, error_ratio = _remaining(balanced, equations)
            logger.debug("The singular values are off by %.1e times the target.", error_ratio)
            if error_ratio <= 1 or not method.refine(errors, error_ratio):
                return balanced
    except ConvergenceError as failure:
        if method.factors():
            failure.partial = square_root_method(method, equations, hankel)
        raise


def _remaining(balanced: Balanced, equations: Equations) -> tuple[list[ErrorModel], float]:
    """For ADI a model of the error in each factor; and the error over its target."""
    floor = max(_NOISE_FLOOR * balanced.coordinates.noise, np.finfo(float).tiny ** 0.75)
    target = max(_MARGIN * balanced.promised, floor)
    error_ratio = (balanced.projection_error or balanced.errors.largest) / target
    Wc, Wo = (factor.W for factor in balanced.factors)
    if Wc is None or Wo is None:
        return [], error_ratio
    if error_ratio <= 1:
        return _slow_mode(equations, Wc, Wo, target)
    pairs = zip((balanced.model.A, balanced.model.A.T), balanced.errors.residuals, strict=True)
    models = [ErrorModel.of_residual(A, w / np.sqrt(2 * target)).integrated() for A, w in pairs]
    return models, error_ratio


def _slow_mode(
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
    slope = left[:, 0] @ Wo.T @ at_zero.solve(times(equations.pencil.E, Y @ right[:1].T))
    pole, kernel = -abs(gains[0] / slope) + 0j, np.full((1, 1), ratio)
    return [ErrorModel(pole, kernel, right[:1]), ErrorModel(pole, kernel, left.T[:1])], ratio
