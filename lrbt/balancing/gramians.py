"""Both Gramians, computed until the Hankel singular values are as accurate as asked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrbt.balancing.accuracy import Hankel, SteadyGain, drift, state_matrix
from lrbt.balancing.square_root import Coordinates, rounding_noise
from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array, times
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi.error_model import ErrorModel
from lrbt.lyapunov.adi.iteration import Iteration, iterating
from lrbt.lyapunov.dense import method as dense
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.solution import Draft

#: The estimated error must be this share of what is promised.
_MARGIN = 0.4
#: The estimate takes in the states whose singular values exceed this share of tol·σ₁.
_RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class Gramians:
    """The factors in balanced coordinates.

    ``A`` is the state matrix in those coordinates, and ``drift`` the estimated error of each
    singular value.
    """

    drafts: Sequence[Draft]
    coordinates: Coordinates
    A: Array
    drift: Array
    gain: SteadyGain

    @property
    def error(self) -> float:
        """The largest estimated error, relative to σ₁."""
        return float(self.drift.max() / self.coordinates.hsv[0]) if len(self.drift) else 0.0


def _resolved(coordinates: Coordinates, tol: float) -> tuple[Array, Array]:
    """The weights that give V and W for all states that the estimate takes in."""
    level = _RESOLUTION * tol * coordinates.hsv.max(initial=0)
    return coordinates.weights(coordinates.count_above(level))


def by_dense_method(method: str, pencil: Pencil, B: Array, C: Array, options: Options) -> Gramians:
    """Both Gramians from one Schur form or one sign iteration."""
    drafts, steady = dense.solve(method, pencil, [B, C.T], options.tol * 1e-4, options.progress)
    Zc, Zo = (draft.factor for draft in drafts)
    whole = Zc.rows(slice(None))
    hankel, noise = Zo.inner(times(pencil.E, whole)), rounding_noise(Zc, Zo, pencil.E)
    coordinates = Coordinates.of(Zc, Zo, hankel, noise)
    to_V, to_W = _resolved(coordinates, options.tol)
    A = (Zo @ to_W).T @ (pencil.A @ (Zc @ to_V))
    b, c = to_W.T @ Zo.inner(B), to_V.T @ Zc.inner(C.T)
    hsv = coordinates.hsv[: len(A)]
    errors = drift(A, A * hsv + (A * hsv).T + b @ b.T, A.T * hsv + (A.T * hsv).T + c @ c.T)
    return Gramians(drafts, coordinates, A, errors, SteadyGain.of(pencil.A, C, *steady))


def by_adi(pencil: Pencil, B: Array, C: Array, options: Options, impatient: bool) -> Gramians:
    """Iterate until the residuals meet their target, and then until the singular values do."""
    with iterating(pencil, [B, C.T], options, impatient) as iteration:
        watch = _Watch(iteration, B, C)
        try:
            while True:
                while iteration.residual > iteration.target:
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

    def __init__(self, iteration: Iteration, B: Array, C: Array) -> None:
        self._iteration, self._B, self._C = iteration, B, C
        self._Zc, self._Zo = (equation.Z for equation in iteration.equations)
        self._hankel = Hankel(self._Zc, self._Zo, iteration.equations[0].E)
        self._gain = SteadyGain.of(iteration.pencil.A, C, *iteration.steady_states)
        self._noise: float | None = None

    def look(self) -> tuple[Gramians, Array, Array]:
        """The Gramians as they stand, and both residual factors in their coordinates."""
        iteration, Zc, Zo = self._iteration, self._Zc, self._Zo
        pool, (first, second) = iteration.pool, iteration.equations

        def decompose() -> Coordinates:
            self._noise = self._noise or rounding_noise(Zc, Zo, first.E)
            return Coordinates.of(Zc, Zo, self._hankel.product, self._noise)

        def project() -> tuple[Array, Array]:
            ports = np.vstack([first.W.T, self._B.T]), np.vstack([second.W.T, self._C])
            return Zo.inner(ports[0].T), Zc.inner(ports[1].T)

        pool.share(self._hankel.updates())
        coordinates, (ZoWB, ZcWC) = pool.both(decompose, project)
        to_V, to_W = _resolved(coordinates, iteration.options.tol)
        (wc, b), (wo, c) = np.hsplit(to_W.T @ ZoWB, 2), np.hsplit(to_V.T @ ZcWC, 2)
        Rc, Ro = wc @ wc.T, wo @ wo.T
        A = state_matrix(coordinates, first.A, Rc - b @ b.T, Ro - c @ c.T)
        drafts = [first.draft(), second.draft()]
        return Gramians(drafts, coordinates, A, drift(A, Rc, Ro), self._gain), wc, wo

    def assess(self) -> tuple[Gramians, tuple[list[ErrorModel], list[ErrorModel]], float]:
        """The Gramians, models of what each lacks, and the error in units of its target."""
        gramians, wc, wo = self.look()
        coordinates = gramians.coordinates
        allowed = _MARGIN * self._iteration.options.tol * coordinates.hsv.max(initial=0)
        target = max(allowed, coordinates.noise / 100, np.finfo(float).tiny ** 0.75)
        error = gramians.drift.max(initial=0) / target
        if error > 1:
            c, o = (
                ErrorModel.of_residual(A, w / np.sqrt(2 * target)).integrated()
                for A, w in ((gramians.A, wc), (gramians.A.T, wo))
            )
            return gramians, ([c], [o]), error
        return gramians, *self._slow_modes(target)

    def _slow_modes(self, target: float) -> tuple[tuple[list[ErrorModel], list[ErrorModel]], float]:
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
        return (
            [ErrorModel(pole, kernel, right[:1])],
            [ErrorModel(pole, kernel, left.T[:1])],
        ), error
