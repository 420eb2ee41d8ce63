"""Galerkin projection of one Lyapunov equation, for any pencil.

This is the rational Krylov subspace method of Druskin, Knizhnerman and Simoncini. With the small
system Â, B̂ on the basis V, both ``A V − E V Â`` and ``B − E V B̂`` lie in the span of a block R
that is as thin as B. R gives the residual's norm, and the right-hand sides of the next solves.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import EPS, Array, is_symmetric, times, transposed
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.dense import bartels_stewart
from lrbt.lyapunov.krylov.basis import Basis, bordered, orthonormalizer
from lrbt.solvers import Factorization
from lrbt.solvers.pool import Pool

#: A direction of the residual sits a round out if it is below this share of the largest.
_MINOR = 1e-3
#: The factor of the small equation is compressed to this accuracy, which rounding hides.
_COMPRESSION = 1e-12


class ProjectedEquation:
    """``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` on a basis that grows, with ``X = V L Lᵀ Vᵀ``.

    If E is diagonal, the equations are tested with ``weights`` times V.
    """

    def __init__(
        self, pencil: Pencil, B: Array, weights: Array, pool: Pool, *, transposed: bool
    ) -> None:
        self._pencil, self._B, self._transposed = pencil, B, transposed
        E = pencil.E
        self._galerkin = E is None or (is_symmetric(E) and E.diagonal().min() >= 0)
        self._weights = (weights if pencil.has_lumped_mass else np.ones(len(B)))[:, None]
        self._left, self._random = pencil.left[:, None], np.random.default_rng(0)
        self.basis = Basis(len(B), lambda X: self._tested(times(E, X)), pool)
        self._small = [np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, B.shape[1]))]
        self.L = np.zeros((0, 0))
        #: The relative residual in given and in equilibrated units. It is 1 while Â is unstable.
        self.residuals = (1.0, 1.0)

    def solved(self, factors: Factorization) -> Array:
        """The solve with the directions of the residual that matter, as real columns."""
        R = self._directions
        Y = factors.solve_transposed(R) if self._transposed else factors.solve(R)
        return np.hstack([Y.real, Y.imag]) if np.iscomplexobj(Y) else Y

    def absorb(self, blocks: Sequence[Array]) -> bool:
        """Extend the basis, and solve the small equation anew. Returns whether it has grown."""
        A, E, basis = self._pencil.A, self._pencil.E, self.basis
        new = basis.extend(np.hstack(blocks), self._small[1])
        if not new.size:
            return False
        test = self._weights * new if self._galerkin else self._left**2 * times(E, new)
        small_A, small_E, small_B = self._small
        self._small = [
            bordered(small_A, basis.inner(self._tested(A @ new)), basis.inner(A.T @ test).T),
            bordered(small_E, basis.inner(self._tested(times(E, new)))),
            np.vstack([small_B, test.T @ self._B]),
        ]
        self._solve(*(np.linalg.solve(self._small[1], self._small[j]) for j in (0, 2)))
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
        if self._galerkin:
            return np.asarray(self._weights * X)
        return times(transposed(self._pencil.E), self._left**2 * X)

    def _solve(self, A: Array, B: Array) -> None:
        try:
            (self.L,), _ = bartels_stewart.solve(A.copy(), [B], _COMPRESSION, _ignore, _ignore)
            X, stable = self.L @ self.L.T, True
        except ConvergenceError:  # the next solves aim at the unstable poles, which removes them
            X, stable = np.eye(len(A)) * np.linalg.norm(B) ** 2 / self._pencil.rates.max(), False

        pencil, basis, left, inputs = self._pencil, self.basis, self._left, B.shape[1]
        sample = X @ self._random.standard_normal((len(A), inputs + 1))
        parts = np.hsplit(basis @ np.hstack([B, sample, A @ sample]), [inputs, 2 * inputs + 1])
        P = self._B - times(pencil.E, parts[0])
        R = left * np.hstack([P, pencil.A @ parts[1] - times(pencil.E, parts[2])])
        R = R @ orthonormalizer(R.T @ R, np.linalg.norm(R, axis=0), 0.0)[0]
        dual, R = left * R, R / left
        G = basis.inner(pencil.A.T @ dual).T
        G -= basis.inner(times(transposed(pencil.E), dual)).T @ A
        beta = dual.T @ P
        U = times(pencil.E, basis @ (G @ X + beta @ B.T).T)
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


def _ignore(value: object) -> None:
    return
