"""Galerkin projection of one Lyapunov equation, for any pencil.

This is the rational Krylov subspace method of Druskin, Knizhnerman and Simoncini. With the small
system Â, B̂ on the basis V, both ``A V − E V Â`` and ``B − E V B̂`` lie in the span of a block R
that is as thin as B. R gives the residual's norm, and the right-hand sides of the next solves.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import EPS, Array, is_symmetric
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.dense.bartels_stewart import small_factor
from lrbt.projection.basis import Basis, bordered, orthonormalizer
from lrbt.solvers.protocol import EXACT
from lrbt.solvers.space import Space

#: A direction of the residual sits a round out if it is below this share of the largest.
_MINOR = 1e-3


class ProjectedEquation:
    """``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` on a basis that grows, with ``X = V L Lᵀ Vᵀ``.

    A and E are those of the ``space``, or ``transposed``; the ``pencil`` tells only their scaling
    and structure. If E is diagonal, the equations are tested with ``weights`` times V.
    """

    def __init__(
        self, space: Space, pencil: Pencil, B: Array, weights: Array, *, transposed: bool
    ) -> None:
        self._A, self._At, self._E, self._Et = (
            partial(apply, transposed=side)
            for apply in (space.apply_A, space.apply_E)
            for side in (transposed, not transposed)
        )
        self._shifted_solve = partial(space.solve, accuracy=EXACT, transposed=transposed)
        self._B, self._fastest, E = B, pencil.rates.max(), pencil.E
        self._galerkin = E is None or (is_symmetric(E) and E.diagonal().min() >= 0)
        self._weights = (weights if pencil.has_lumped_mass else np.ones(len(B)))[:, None]
        self._left, self._random = pencil.left[:, None], np.random.default_rng(0)
        self.basis = Basis(len(B), lambda X: self._tested(self._E(X)), space.inner)
        self._small_A = np.zeros((0, 0))
        self._small_B = np.zeros((0, B.shape[1]))
        self.L = np.zeros((0, 0))
        #: The relative residual in given and in equilibrated units. It is 1 while Â is unstable.
        self.residuals = (1.0, 1.0)

    def solved(self, shifts: Sequence[complex]) -> Array:
        """The solves with the directions of the residual that matter, as real columns."""
        R, p = self._directions, np.array(shifts, complex)
        p = np.repeat(p if p.imag.any() else p.real, R.shape[1])
        Y = self._shifted_solve(p, np.tile(R.T, (len(shifts), 1)).T)
        return np.hstack([Y.real, Y[:, p.imag != 0].imag]) if p.imag.any() else Y

    def absorb(self, Y: Array) -> bool:
        """Extend the basis, and solve the small equation anew. Returns whether it has grown."""
        basis = self.basis
        if not (new := basis.extend(Y)).size:
            return False
        test = self._weights * new if self._galerkin else self._left**2 * self._E(new)
        columns, rows = basis.inner(self._tested(self._A(new))), basis.inner(self._At(test)).T
        self._small_A = bordered(self._small_A, columns, rows)
        self._small_B = np.vstack([self._small_B, test.T @ self._B])
        self._solve(*(np.linalg.solve(basis.gram, M) for M in (self._small_A, self._small_B)))
        return True

    def worst_poles(self) -> Array:
        """The poles of Â, mirrored to the left, by the size of the residual there."""
        A, B, G, beta = self._relation
        poles, modes = np.linalg.eig(A)
        mirrored = -np.maximum(abs(poles.real), EPS * abs(poles)) + 1j * abs(poles.imag)
        left, right = G @ modes, np.linalg.lstsq(modes, B)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            F = beta + (left / (-mirrored.conj()[:, None, None] - poles)) @ right
        sizes = np.nan_to_num(abs(F), nan=np.inf).max((1, 2), initial=0)
        return np.asarray(mirrored[np.argsort(-sizes)])

    def _tested(self, X: Array) -> Array:
        """Y such that ``Vᵀ Y`` is the product of the test vectors with X."""
        return self._weights * X if self._galerkin else self._Et(self._left**2 * X)

    def _solve(self, A: Array, B: Array) -> None:
        try:
            self.L = small_factor(A, B)
            X, stable = self.L @ self.L.T, True
        except ConvergenceError:  # the next solves aim at the unstable poles, which removes them
            X, stable = np.eye(len(A)) * np.linalg.norm(B) ** 2 / self._fastest, False

        basis, left, inputs = self.basis, self._left, B.shape[1]
        sample = X @ self._random.standard_normal((len(A), inputs + 1))
        parts = np.hsplit(basis @ np.hstack([B, sample, A @ sample]), [inputs, 2 * inputs + 1])
        P = self._B - self._E(parts[0])
        R = left * np.hstack([P, self._A(parts[1]) - self._E(parts[2])])
        R = R @ orthonormalizer(R.T @ R, np.linalg.norm(R, axis=0), 0.0)[0]
        dual, R = left * R, R / left
        G = basis.inner(self._At(dual)).T - basis.inner(self._Et(dual)).T @ A
        beta = dual.T @ P
        U = self._E(basis @ (G @ X + beta @ B.T).T)
        self._relation = A, B, G, beta

        given, scaled = (_residual(u * R, u * U, beta, u * self._B) for u in (1.0, left))
        self.residuals = (given, scaled) if stable else (1.0, 1.0)
        Q, sizes, _ = np.linalg.svd(np.hstack([la.qr(left * U, mode="raw")[1].T, beta @ beta.T]))
        count = np.count_nonzero(sizes[:inputs] > _MINOR * sizes.max(initial=0))
        self._directions = R @ Q[:, :count]


def _residual(R: Array, U: Array, beta: Array, B: Array) -> float:
    """``‖R Uᵀ + U Rᵀ + R β βᵀ Rᵀ‖₂ / ‖B Bᵀ‖₂``."""
    if not R.size:
        return 0.0
    R, U = np.hsplit(np.linalg.qr(np.hstack([R, U]), "r"), 2)
    cross, P = R @ U.T, R @ beta
    return float(np.linalg.norm(cross + cross.T + P @ P.T, 2) / np.linalg.norm(B.T @ B, 2))
