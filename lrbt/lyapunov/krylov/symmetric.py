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
#: So many solves in a row stay independent enough to be orthogonalized together.
_UNCHECKED_STEPS = 4


@dataclass(frozen=True, eq=False)
class Modes:
    """The projection in its modes ``V shapes``: the i-th is ``loads[i] / (1 + μ tau[i])``.

    The slowest come last. ``damping`` is a structure's damping matrix in these modes, or empty.
    """

    tau: Array
    shapes: Array
    loads: Array
    damping: Array

    def responses(self, points: Array) -> Array:
        """The modes at each μ, for each column of S: (points, modes, columns)."""
        return np.asarray(self.loads / (1 + points[:, None] * self.tau)[:, :, None])


class SymmetricSpace:
    """The basis for the pencil (A, E) = (−K, E) of ``pool``. ``start`` must span ``A⁻¹ S``.

    The basis stays E-orthogonal to the E-orthonormal columns of ``apart``.
    """

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        S: Array,
        start: Array,
        pool: Pool,
        damping: Matrix | None = None,
        apart: Array | None = None,
    ) -> None:
        # The matrices are symmetric, so their transposes are the same by rows, which is faster.
        self._terms = [-A.T, transposed(E), *([] if damping is None else [damping.T])]
        self._S, self._pool, self._random = S, pool, np.random.default_rng(0)
        self._apart = apart
        self.basis = Basis(len(S), functools.partial(times, self._terms[0]), pool)
        self._projected = [np.zeros((0, 0))] * len(self._terms)
        self._loads = np.zeros((0, S.shape[1]))
        self._absorb(start)
        #: The shifts used so far, once for each block solve.
        self.used: list[complex] = [0j]

    @functools.cached_property
    def modes(self) -> Modes:
        K, E, *D = self._projected
        # In this order the slow modes are found to full precision, however fast the others are.
        tau, shapes = la.eigh(E, K, check_finite=False)
        damping = shapes.T @ D[0] @ shapes if D else np.zeros((0, 0))
        return Modes(np.maximum(tau, EPS * tau.max()), shapes, shapes.T @ self._loads, damping)

    def spread_shifts(self, slowest: float, fastest: float) -> list[complex]:
        """Shifts for the poles between two rates. Their factorizations are started."""
        shifts = poles.spread(slowest, fastest, self._S.shape[1], self._pool)
        self._pool.fetch([0j, *shifts])
        return shifts

    def residuals(self, responses: Array, *factors: Array) -> Array:
        """F with ``‖F[j] g‖ = ‖r g‖`` in the norm of K⁻¹, for the residual r of ``responses[j]``.

        The ``factors`` multiply E, and the damping matrix if there is one, at each point j.
        """
        (count, size, columns), shapes = responses.shape, self.modes.shapes
        factors = (np.ones(count), *factors)
        shape = count, columns, columns + (_SPARE if len(factors) == 2 else 4 + size // 8)
        mix = self._random.standard_normal(shape) + 1j * self._random.standard_normal(shape)
        weights = [
            np.tensordot(responses * f[:, None, None], mix, ([0, 2], [0, 1])) for f in factors
        ]
        states = np.hsplit(self.basis @ (shapes @ np.hstack(weights).real), len(factors))
        R = self._S @ mix.sum(axis=0).real - sum(map(times, self._terms, states))
        if self._apart is not None:
            R -= times(self._terms[1], self._apart @ (self._apart.T @ R))

        Y = -self._solved(0j, R)
        gram = Y.T @ R
        T, _ = orthonormalizer(gram, np.sqrt(abs(gram.diagonal())), EPS)
        self._R, self._Y = R @ T, Y @ T
        images = np.hstack([self._R, *(times(M, self._Y) for M in self._terms[1:])])
        parts = np.vsplit(self.basis.inner(images).T @ shapes, len(factors))
        F = sum(f[:, None, None] * (P @ responses) for f, P in zip(factors, parts, strict=True))
        return np.asarray(self._Y.T @ self._S - F)

    def extend(self, shifts: Sequence[complex], points: Array, errors: Array) -> bool:
        """Solve for the latest `residuals`, given as ``errors`` with their weights.

        Each shift serves the points μ nearest to it. Returns whether the basis has grown.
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
        self._latest = max(due, key=lambda p: due[p].shape[1], default=0j)
        return self._absorb(np.hstack([self._Y @ at_zero, *blocks]))

    def advance(self, steps: int) -> bool:
        """Steps of Arnoldi's method with the shift that was needed most, and no measuring."""
        blocks = [self.basis.V[:, -self._S.shape[1] :]]
        # At zero, rounding would bring back the slowest modes faster than new ones are found.
        for _ in range(min(steps, _UNCHECKED_STEPS) if self._latest else 1):
            blocks.append(self._solved(self._latest, times(self._terms[1], blocks[-1])))
            self.used.append(self._latest)
        return self._absorb(np.hstack(blocks[1:]))

    def _solved(self, shift: complex, R: Array) -> Array:
        factors = self._pool.fetch([shift])[shift]
        parts = np.array_split(R, 2 if R.shape[1] > 8 else 1, axis=1)
        solved = self._pool.share(functools.partial(factors.solve, P) for P in parts)
        return self._parted(np.hstack(solved))

    def _parted(self, Y: Array) -> Array:
        if self._apart is None:
            return Y
        return np.asarray(Y - self._apart @ (self._apart.T @ times(self._terms[1], Y)))

    def _absorb(self, Y: Array) -> bool:
        new = self.basis.extend(self._parted(Y), self._projected[0], self._parted)
        images = self._pool.share(functools.partial(times, M, new) for M in self._terms)
        columns = np.hsplit(self.basis.inner(np.hstack(images)), len(images))
        self._projected = list(map(bordered, self._projected, columns))
        self._loads = np.vstack([self._loads, new.T @ self._S])
        vars(self).pop("modes", None)
        return bool(new.size)


def norms(stack: Array) -> Array:
    """The 2-norm of each matrix."""
    return np.asarray(np.linalg.svd(stack, compute_uv=False).max(axis=1, initial=0))
