"""Driving a method until the Hankel singular values are as accurate as asked."""

import numpy as np

from lrbt.balancing import accuracy
from lrbt.balancing.accuracy import Hankel, SteadyGain, hsv_errors, residuals, state_matrix
from lrbt.balancing.gramians import Embedding, Gramians
from lrbt.balancing.square_root import Coordinates, rounding_noise
from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array, times
from lrbt.lyapunov.error_model import ErrorModel
from lrbt.lyapunov.method import Equations, GramianFactor, Method

#: The estimated error must be this share of what is promised.
_MARGIN = 0.4
#: The estimate takes in the states whose singular values exceed this share of tol·σ₁.
_RESOLUTION = 1e-3
#: More steps cannot bring the error below this share of the noise level.
_NOISE_FLOOR = 0.01
#: An iteration can stop before it comes upon a singular value of this share of tol·σ₁.
_UNSEEN = 0.2


def refined(method: Method, equations: Equations) -> Gramians:
    """The Gramians once their estimated error is small, or the method can do no more."""
    estimator = _Estimator(equations)
    try:
        method.converge()
        while True:
            gramians = estimator.balanced(method.factors())
            lacking, excess = estimator.lacking(gramians)
            if excess <= 1 or not method.refine(lacking, excess):
                return gramians
    except ConvergenceError as failure:
        if factors := method.factors():
            failure.partial = estimator.balanced(factors)
        raise


class _Estimator:
    """Follows the singular values of factors that grow."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._problem = equations, equations.problem
        self._hankel = Hankel(equations.pencil.E)
        self._noise: float | None = None
        self._projected_residuals: list[Array] = []

    def balanced(self, factors: list[GramianFactor]) -> Gramians:
        given, projection = self._problem, factors[0].projection
        problem = projection.problem if projection else given
        pool, pencil = self._equations.pool, problem.pencil
        if factors[0].W is None:  # only ADI's factors grow; the others are new each time
            self._hankel, self._noise = Hankel(pencil.E), None
        (Zc, Wc), (Zo, Wo) = ((factor.Z, factor.W) for factor in factors)
        inputs, outputs = problem.B.shape[1], len(problem.C)

        def decompose() -> Coordinates:
            self._noise = self._noise or rounding_noise(Zc, Zo, pencil.E)
            return Coordinates.of(Zc, Zo, self._hankel.product, self._noise)

        def project() -> list[Array]:
            pairs = (Zo, problem.B, Wc), (Zc, problem.C.T, Wo)
            return [Z.inner(P if W is None else np.vstack([P.T, W.T]).T) for Z, P, W in pairs]

        pool.share(self._hankel.updates(Zc, Zo))
        coordinates, (driven, seen) = pool.both(decompose, project)
        largest = coordinates.hsv.max(initial=0)
        promised = self._equations.options.tol * largest
        to_V, to_W = coordinates.weights(coordinates.count_above(_RESOLUTION * promised))
        (B, wc), (Ct, wo) = (
            np.hsplit(to_W.T @ driven, [inputs]),
            np.hsplit(to_V.T @ seen, [outputs]),
        )
        if Wc is None:
            V, W = Zc @ to_V, Zo @ to_W
            A = W.T @ (pencil.A @ V)
            errors = hsv_errors(A, *residuals(A, B, Ct.T, coordinates.hsv[: len(A)]))
            if errors.max(initial=0) > _MARGIN * promised:  # that may be the estimate's rounding
                Rc = accuracy.precise_residual(pencil, problem.B, Zc.rows(slice(None)), W)
                Ro = accuracy.precise_residual(pencil.T, problem.C.T, Zo.rows(slice(None)), V)
                errors = hsv_errors(A, Rc, Ro)
        else:
            Rc, Ro, self._projected_residuals = wc @ wc.T, wo @ wo.T, [wc, wo]
            A = state_matrix(coordinates, pencil.A, Rc - B @ B.T, Ro - Ct @ Ct.T)
            errors = hsv_errors(A, Rc, Ro)
        unseen = _UNSEEN * promised if factors[0].shifts and not projection else 0.0
        gain = SteadyGain.of(given.pencil.A, given.C, *self._equations.steady_states())
        lifts = (Embedding(projection.basis, projection.basis),) if projection else ()
        return Gramians(
            problem, factors, coordinates, A, B, Ct.T, errors, gain, unseen=unseen, embeddings=lifts
        )

    def lacking(self, gramians: Gramians) -> tuple[list[ErrorModel], float]:
        """Models of what each factor lacks, and the error in units of its target."""
        allowed = _MARGIN * self._equations.options.tol * gramians.largest
        floor = max(_NOISE_FLOOR * gramians.coordinates.noise, np.finfo(float).tiny ** 0.75)
        target = max(allowed, floor)
        excess = (gramians.projection_error or gramians.hsv_errors.max(initial=0)) / target
        Wc, Wo = (factor.W for factor in gramians.factors)
        if Wc is None or Wo is None:
            return [], excess
        if excess <= 1:
            return self._slow_modes(Wc, Wo, target)
        pairs = zip((gramians.A, gramians.A.T), self._projected_residuals, strict=True)
        return [
            ErrorModel.of_residual(A, w / np.sqrt(2 * target)).integrated() for A, w in pairs
        ], excess

    def _slow_modes(self, Wc: Array, Wo: Array, target: float) -> tuple[list[ErrorModel], float]:
        """Look for what the factors have not seen at all, by the residuals' steady-state gain.

        A slow mode can be far too weak to show in a residual, and yet have a large singular value.
        """
        at_zero = self._equations.pool.fetch([0j])[0j]
        Y = at_zero.solve(Wc)
        left, gains, right = np.linalg.svd(Wo.T @ Y)
        excess = gains[0] / 2 / target
        if excess <= 1:
            return [], excess
        slope = left[:, 0] @ Wo.T @ at_zero.solve(times(self._problem.pencil.E, Y @ right[:1].T))
        pole, kernel = -abs(gains[0] / slope) + 0j, np.full((1, 1), excess)
        return [ErrorModel(pole, kernel, right[:1]), ErrorModel(pole, kernel, left.T[:1])], excess
