"""One Galerkin basis for ``(K + μE) x = S``, with K positive definite and E semidefinite.

The projection is stable, and its error is known. Its residuals r(μ) span no more dimensions than
S has columns, so one block solve with K gives their norms at every μ. For two columns c and b of
S, the error of ``cᵀ x`` is exactly ``r_cᵀ (K + μE)⁻¹ r_b``: the product of two small residuals.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import EPS, Array, Matrix, times, transposed
from lrbt.lyapunov.krylov import poles
from lrbt.lyapunov.krylov.basis import Basis, bordered, orthonormalizer
from lrbt.solvers.pool import Pool

#: The residuals are sampled with so many columns more than their rank, to show rounding too.
_SPARE = 2
#: A shift solves only for the directions whose residual near it exceeds this share of the largest.
_MINOR = 1e-3


@dataclass(frozen=True, eq=False)
class Modes:
    """The projection in its modes ``V shapes``: the i-th is ``loads[i] / (1 + μ tau[i])``."""

    tau: Array
    shapes: Array
    loads: Array

    def responses(self, points: Array) -> Array:
        """The modes at each μ, for each column of S: (points, modes, columns)."""
        return np.asarray(self.loads / (1 + points[:, None] * self.tau)[:, :, None])


class SymmetricSpace:
    """The basis for the pencil (A, E) = (−K, E) of ``pool``, started from ``steady = A⁻¹ S``."""

    def __init__(self, A: Matrix, E: Matrix | None, S: Array, steady: Array, pool: Pool) -> None:
        # The matrices are symmetric, so their transposes are the same by rows, which is faster.
        self._K, self._E = -A.T, transposed(E)
        self._S, self._pool, self._random = S, pool, np.random.default_rng(0)
        self.basis = Basis(len(S), self._K.__matmul__, pool)
        self._small = [np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, S.shape[1]))]
        self._absorb(steady)
        #: The shifts used so far, once for each block solve.
        self.used: list[complex] = [0j]

    def spread_shifts(self, fastest: float) -> list[complex]:
        """Shifts for all poles up to this rate. Their factorizations are started."""
        shifts = poles.spread(1 / self.modes.tau.max(), fastest, self._S.shape[1], self._pool)
        self._pool.fetch([0j, *shifts])
        return shifts

    def residuals(self, points: Array) -> Array:
        """F with ``‖F[j] g‖ = ‖r(points[j]) g‖`` in the norm of K⁻¹, for any combination g."""
        modes, responses = self.modes, self.modes.responses(points)
        shape = len(points), self._S.shape[1], self._S.shape[1] + _SPARE
        mix = self._random.standard_normal(shape) + 1j * self._random.standard_normal(shape)
        mixed = responses @ mix
        weights = np.hstack([mixed.sum(axis=0).real, np.tensordot(points, mixed, 1).real])
        X, muX = np.hsplit(self.basis @ (modes.shapes @ weights), 2)
        R = self._S @ mix.sum(axis=0).real - self._K @ X - times(self._E, muX)

        Y = -self._solved(0j, R)
        gram = Y.T @ R
        T, _ = orthonormalizer(gram, np.sqrt(abs(gram.diagonal())), EPS)
        self._R, self._Y = R @ T, Y @ T
        by_K, by_E = np.vsplit(
            self.basis.inner(np.hstack([self._R, times(self._E, self._Y)])).T @ modes.shapes, 2
        )
        return np.asarray(self._Y.T @ self._S - (by_K + points[:, None, None] * by_E) @ responses)

    def extend(self, shifts: Sequence[complex], points: Array, errors: Array) -> bool:
        """Solve for the latest `residuals`, given as ``errors`` with their weights.

        Each shift serves the points nearest to it. Returns whether the basis has grown.
        """
        rates = np.array([1 / self.modes.tau.max(), *np.abs(shifts)])
        nearest = abs(np.log(np.maximum(abs(points), rates[0])[:, None] / rates)).argmin(axis=1)
        grams = (errors @ errors.conj().transpose(0, 2, 1)).real
        spectra = [np.linalg.eigh(grams[nearest == j].sum(axis=0)) for j in range(len(rates))]
        minor = _MINOR * max(sizes.max(initial=0) for sizes, _ in spectra)
        at_zero, *others = (Q[:, sizes > minor] for sizes, Q in spectra)
        due = {p: self._R @ Q for p, Q in zip(shifts, others, strict=True) if Q.size}
        factors = self._pool.fetch([0j, *due])
        blocks = self._pool.share(functools.partial(factors[p].solve, R) for p, R in due.items())
        self.used += [0j, *due]
        return self._absorb(np.hstack([self._Y @ at_zero, *blocks]))

    def _solved(self, shift: complex, R: Array) -> Array:
        factors = self._pool.fetch([shift])[shift]
        parts = np.array_split(R, 2 if R.shape[1] > 8 else 1, axis=1)
        return np.hstack(self._pool.share(functools.partial(factors.solve, P) for P in parts))

    def _absorb(self, Y: Array) -> bool:
        new = self.basis.extend(Y, self._small[0])
        images = self._pool.both(lambda: self._K @ new, lambda: times(self._E, new))
        K, E, S = self._small
        K, E = (bordered(M, self.basis.inner(X)) for M, X in zip((K, E), images, strict=True))
        self._small = [K, E, np.vstack([S, new.T @ self._S])]
        # In this order the slow modes are found to full precision, however fast the others are.
        tau, shapes = la.eigh(E, K, check_finite=False)
        tau = np.maximum(tau, EPS * tau.max(initial=0))
        self.modes = Modes(tau, shapes, shapes.T @ self._small[2])
        return bool(new.size)
