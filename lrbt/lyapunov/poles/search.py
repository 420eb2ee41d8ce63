"""The unstable modes of a large pencil near a given point, by inverse subspace iteration."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from lrbt import solvers
from lrbt.linalg.matrices import EPS, Array, times
from lrbt.linalg.modes import Cluster, InvariantSubspace
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base.stability import CLEARANCE
from lrbt.lyapunov.poles.clusters import unstable_clusters
from lrbt.parallel.threads import blas_limit
from lrbt.solvers import Factorization, SingularShiftError, UserSolver
from lrbt.solvers.protocol import narrowed

#: What replaces `CLEARANCE` for a symmetric pencil, whose poles rounding moves only by 1e-16.
_SYMMETRIC_CLEARANCE = 1e-11
#: If the poles crowd round the shift, its distance is divided by this factor, and the block takes
#: the next of these widths.
_CLOSER = 10
_WIDTHS = (4, 8, 16, 32, 64, 128, 256)
#: The steps of inverse iteration before the Ritz values are looked at.
_SWEEPS = 4
#: The least ratio of two poles' distances from the shift at which their modes are parted. Each step
#: of inverse iteration gains this factor.
_GAP = 8
#: The corrections end at rounding. If they end above this, the subspace is not invariant.
_INVARIANT = 1e-7


class _Inverse:
    """``(A − σE)⁻¹`` of one side. For complex σ its imaginary part, which serves σ̄ as well."""

    def __init__(self, pencil: Pencil, solve: Callable[[Array], Array], sigma: complex) -> None:
        self._pencil, self._solve, self._sigma = pencil, solve, sigma
        self._units = pencil.right[:, None]

    def ritz(self, width: int) -> tuple[Array, Array]:
        """An orthonormal basis, in equilibrated units, and the operator's projection onto it."""
        Y = np.random.default_rng(0).standard_normal((self._pencil.order, width))
        for _ in range(_SWEEPS):
            Q = la.qr(Y, mode="economic")[0]
            Y = self._apply(times(self._pencil.E, self._units * Q))
            Y = (Y.imag if self._sigma.imag else Y) / self._units
        return Y, Q.T @ Y

    def dominant(self, Y: Array, H: Array, count: int) -> Array:
        """A basis for the ``count`` largest Ritz values."""
        sizes = np.sort(abs(la.eigvals(H)))[::-1]
        cut = sizes[count - 1] / np.sqrt(_GAP)
        U = la.schur(H, sort=lambda x, y: np.hypot(x, y) > cut)[1]
        return np.asarray(self._units * la.qr(Y @ U[:, :count], mode="economic")[0])

    def correct(self, modes: InvariantSubspace) -> tuple[Array, float]:
        """V after one more step, and its change. Working on the residual loses no digits."""
        X = self._apply(modes.unexciting(self._pencil.apply_A(modes.V) - modes.EV @ modes.L))
        if self._sigma.imag:
            X = (X @ modes.L - self._sigma.conjugate() * X).imag / self._sigma.imag
        X = modes.outside(X)
        change, size = (float(np.linalg.norm(M / self._units)) for M in (X, modes.V))
        return modes.V - X, change / size

    def _apply(self, R: Array) -> Array:
        return self._solve(R.astype(complex) if self._sigma.imag else R)


@blas_limit(1)
def unstable_near(
    pencil: Pencil, point: complex, solver: str | UserSolver, *, is_pole: bool = True
) -> list[Cluster]:
    """The unstable modes at ``point``, and any close by. Deflated ones are not found again.

    Unless the point ``is_pole`` for certain, the search ends soon if there seems to be none.
    """
    backend = pencil.adapt(solvers.create(solver, pencil.A, pencil.E, columns=(4, 4)))
    share = _SYMMETRIC_CLEARANCE if pencil.has_real_poles else CLEARANCE
    usual = np.median(pencil.rates[pencil.rates > 0]) if pencil.rates.any() else 1.0
    standoff = CLEARANCE * abs(point) or share * usual
    for width in _WIDTHS if is_pole else _WIDTHS[:1]:
        sigma, standoff = narrowed(point + standoff), standoff / _CLOSER
        try:
            factors = backend.factorize(-sigma)
        except SingularShiftError:
            continue
        try:
            clusters = _search(pencil, factors, sigma, min(width, pencil.order))
        except (SingularShiftError, np.linalg.LinAlgError):
            continue
        finally:
            backend.release(factors)
        if clusters:
            return clusters
    return []


def _search(pencil: Pencil, factors: Factorization, sigma: complex, width: int) -> list[Cluster]:
    sides = [_Inverse(pencil, factors.solve, sigma)]
    if not pencil.is_symmetric:
        sides.append(_Inverse(pencil.T, factors.solve_transposed, sigma))
    blocks = [side.ritz(width) for side in sides]
    sizes = np.array([np.sort(abs(la.eigvals(H)))[::-1] for _, H in blocks])
    gaps = np.flatnonzero(sizes.min(axis=0)[:-1] > _GAP * sizes.max(axis=0)[1:])
    # A pole far from the shift has a Ritz value like any other; only rounding has less.
    for count in gaps[sizes[0, gaps] > 1e3 * EPS * sizes[0, 0]][::-1] + 1:
        bases = [side.dominant(*block, count) for side, block in zip(sides, blocks, strict=True)]
        if modes := _refine_subspace(pencil, sides, bases):
            next_size = max(sizes[:, count].max(), EPS * sizes[0, 0])
            beyond = 1 / next_size
            if sigma.imag:  # the Ritz values are Im σ / ((λ − σ)(λ − σ̄))
                beyond = min(beyond / 2, np.sqrt(abs(sigma.imag) * beyond))
            return unstable_clusters(pencil, modes, beyond)
    return []


def _refine_subspace(
    pencil: Pencil, sides: list[_Inverse], bases: list[Array]
) -> InvariantSubspace | None:
    previous = np.inf
    modes = InvariantSubspace.of(pencil.A, pencil.E, bases[0], bases[-1])
    while True:
        steps = [side.correct(each) for side, each in zip(sides, (modes, modes.T), strict=False)]
        modes = InvariantSubspace.of(pencil.A, pencil.E, steps[0][0], steps[-1][0])
        change = max(change for _, change in steps)
        if not EPS < change < previous / 2:
            return modes if change <= _INVARIANT else None
        previous = change
