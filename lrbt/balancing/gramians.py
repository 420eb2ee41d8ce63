"""Both Gramians, computed until the Hankel singular values are as accurate as asked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrbt.balancing.accuracy import Projection, drift
from lrbt.balancing.square_root import Coordinates, rounding_noise
from lrbt.errors import ConvergenceError
from lrbt.lyapunov import dense
from lrbt.lyapunov.iteration import Iteration, iterating
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.remainder import Remainder
from lrbt.lyapunov.solution import Draft
from lrbt.matrices import Array, times
from lrbt.pencil import Pencil

#: The estimated error must be this share of what is promised.
_MARGIN = 0.4
#: The estimate takes in the states whose singular values exceed this share of tol·σ₁.
_RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class Gramians:
    """The factors in balanced coordinates.

    ``A`` is the state matrix in those coordinates, and ``drift`` the estimated error of each
    singular value. ``gain`` is the exact −C A⁻¹ B.
    """

    drafts: Sequence[Draft]
    coordinates: Coordinates
    A: Array
    drift: Array
    gain: Array

    @property
    def error(self) -> float:
        """The largest estimated error, relative to σ₁."""
        return float(self.drift.max() / self.coordinates.hsv[0]) if len(self.drift) else 0.0


def _balanced(coordinates: Coordinates, ZoAZc: Array, tol: float) -> tuple[Array, Array, Array]:
    """A in the coordinates of all resolved states, and the weights that give their V and W."""
    level = _RESOLUTION * tol * coordinates.hsv.max(initial=0)
    to_V, to_W = coordinates.weights(coordinates.count_above(level))
    return to_W.T @ ZoAZc @ to_V, to_V, to_W


def by_dense_method(method: str, pencil: Pencil, B: Array, C: Array, options: Options) -> Gramians:
    """Raises `ConvergenceError`, with the result, if rounding has spoilt it."""
    drafts, steady = dense.solve(method, pencil, [B, C.T], options.tol * 1e-4, options.progress)
    Zc, Zo = (draft.factor for draft in drafts)
    hankel, ZoAZc = (Projection(Zc, Zo, M).update() for M in (pencil.E, pencil.A))
    coordinates = Coordinates.of(Zc, Zo, hankel, rounding_noise(Zc, Zo, pencil.E))
    A, to_V, to_W = _balanced(coordinates, ZoAZc, options.tol)
    b, c = to_W.T @ Zo.inner(B), to_V.T @ Zc.inner(C.T)
    hsv = coordinates.hsv[: len(A)]
    errors = drift(A, A * hsv + (A * hsv).T + b @ b.T, A.T * hsv + (A.T * hsv).T + c @ c.T)
    return Gramians(drafts, coordinates, A, errors, C @ steady)


def by_adi(pencil: Pencil, B: Array, C: Array, options: Options, impatient: bool) -> Gramians:
    """Iterate until the residuals meet ``tol``, and then until the singular values do too."""
    with iterating(pencil, [B, C.T], options, impatient) as iteration:
        watch = _Watch(iteration, C @ iteration.steady_state)
        try:
            while True:
                while iteration.residual > options.tol:
                    iteration.advance()
                gramians, models, error = watch.assess()
                if error <= 1:
                    return gramians
                # A fixed list of shifts takes single steps, too few to be worth a new look.
                due = iteration.steps + (1 if options.shifts == "auto" else 4)
                while iteration.steps < due:
                    iteration.advance(models, error)
                    models = ([], [])
        except ConvergenceError as failure:
            failure.partial = watch.look()[0]
            raise


class _Watch:
    """Follows the singular values of a running iteration."""

    def __init__(self, iteration: Iteration, gain: Array) -> None:
        self._iteration, self._gain = iteration, gain
        self._Zc, self._Zo = (equation.Z for equation in iteration.equations)
        first = iteration.equations[0]
        self._products = [Projection(self._Zc, self._Zo, M) for M in (first.E, first.A)]
        self._noise: float | None = None

    def look(self) -> tuple[Gramians, Array, Array]:
        """The Gramians as they stand, and both residual factors in their coordinates."""
        iteration, Zc, Zo = self._iteration, self._Zc, self._Zo
        c, o = iteration.equations

        def decompose() -> Coordinates:
            if self._noise is None:
                self._noise = rounding_noise(Zc, Zo, c.E)
            return Coordinates.of(Zc, Zo, self._products[0].update(), self._noise)

        def project() -> tuple[Array, Array, Array]:
            return self._products[1].update(), Zo.inner(c.W), Zc.inner(o.W)

        coordinates, (ZoAZc, ZoWc, ZcWo) = iteration.pool.both(decompose, project)
        A, to_V, to_W = _balanced(coordinates, ZoAZc, iteration.options.tol)
        wc, wo = to_W.T @ ZoWc, to_V.T @ ZcWo
        errors = drift(A, wc @ wc.T, wo @ wo.T)
        return Gramians([c.draft(), o.draft()], coordinates, A, errors, self._gain), wc, wo

    def assess(self) -> tuple[Gramians, tuple[list[Remainder], list[Remainder]], float]:
        """The Gramians, models of what each lacks, and the error in units of its target."""
        gramians, wc, wo = self.look()
        coordinates = gramians.coordinates
        allowed = _MARGIN * self._iteration.options.tol * coordinates.hsv.max(initial=0)
        target = max(allowed, coordinates.noise / 100, np.finfo(float).tiny ** 0.25)
        error = gramians.drift.max(initial=0) / target
        if error > 1:
            c, o = (
                Remainder.of_residual(A, w / np.sqrt(2 * target)).integrated()
                for A, w in ((gramians.A, wc), (gramians.A.T, wo))
            )
            return gramians, ([c], [o]), error
        return gramians, *self._slow_modes(target)

    def _slow_modes(self, target: float) -> tuple[tuple[list[Remainder], list[Remainder]], float]:
        """Look for what the factors have not seen at all, by the residuals' steady-state gain.

        A slow mode can be far too weak to show in a residual, and yet have a large singular value.
        """
        c, o = self._iteration.equations
        at_zero = self._iteration.pool.fetch([0j])[0j]
        Y = at_zero.solve(c.W)
        left, gains, right = np.linalg.svd(o.W.T @ Y)
        error = gains[0] / 2 / target
        if error <= 1:
            return ([], []), error
        slope = left[:, 0] @ o.W.T @ at_zero.solve(times(c.E, Y @ right[:1].T))
        pole, kernel = -abs(gains[0] / slope) + 0j, np.full((1, 1), error)
        return ([Remainder(pole, kernel, right[:1])], [Remainder(pole, kernel, left.T[:1])]), error
