"""The Bartels–Stewart method, with Hammarling's triangular solve straight to the factor.

One real Schur form A = Q T Qᵀ serves both Gramians. The triangular equations are split in halves
recursively, so nearly all their work is matrix multiplication. No Gramian is ever formed, which
would lose the singular values below √ε.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError
from lrbt.linalg.factor import compressed
from lrbt.linalg.matrices import EPS, Array
from lrbt.lyapunov.base.triangular import diagonal_poles, halves, reversed_transpose, sylvester


def solve(
    A: Array,
    sides: Sequence[Array],
    tol: float,
    check: Callable[[Array], None],
    report: Callable[[float], object],
) -> tuple[list[Array], list[float]]:
    """Factors for the right-hand sides B, or B and Cᵀ. ``check`` is shown the poles of A."""
    T, Q = la.schur(A, overwrite_a=True, check_finite=False)
    report(0.8)  # the Schur form is most of the work
    check(diagonal_poles(T))
    if T.diagonal().max() >= 0:
        raise ConvergenceError(
            "The Schur form cannot resolve the slowest pole beside the fastest. "
            'Use method="sign" or method="adi".'
        )
    factors = [Q @ _solve_triangular(T, Q.T @ sides[0], tol)]
    for Ct in sides[1:]:
        reverse = reversed_transpose(T)
        factors.append(Q @ _solve_triangular(reverse, (Q.T @ Ct)[::-1], tol)[::-1].copy())
    return factors, []


def small_factor(A: Array, B: Array, tol: float = 1e-12) -> Array:
    """A factor of the Gramian of a small system. Raises `ConvergenceError` if it is unstable.

    The factor is compressed to ``tol``. By default, rounding hides that.
    """
    (Z,), _ = solve(A.copy(), [B], tol, check=lambda poles: None, report=lambda share: None)
    return Z


def _solve_triangular(T: Array, B: Array, tol: float) -> Array:
    """A compressed factor of X, where ``T X + X Tᵀ + B Bᵀ = 0``."""
    U, M = np.zeros(T.shape), np.zeros(T.shape)
    _hammarling(T, B.copy(), U, M, EPS**4 * abs(B).max())
    del M
    return compressed(U[:, U.any(axis=0)], tol)


def _hammarling(T: Array, B: Array, U: Array, M: Array, negligible: float) -> Array:
    """Fill in the block triangular U with X = U Uᵀ, and M with T U = U M. Returns β: B = U β.

    M + Mᵀ + β βᵀ = 0, so M follows from β and U is never inverted.
    """
    if len(T) == 1 or (len(T) == 2 and T[1, 0]):
        B[abs(B) < negligible] = 0  # subnormal numbers would slow everything down
        return _real_pole(T, B, U, M) if len(T) == 1 else _complex_pair(T, B, U, M)
    i, j = halves(T)
    beta_j = _hammarling(T[j, j], B[j], U[j, j], M[j, j], negligible)
    U[i, j] = -(B[i] @ beta_j.T) - T[i, j] @ U[j, j]
    sylvester(T[i, i], M[j, j], U[i, j])
    beta_i = _hammarling(T[i, i], B[i] - U[i, j] @ beta_j, U[i, i], M[i, i], negligible)
    M[i, j] = -beta_i @ beta_j.T
    return np.vstack([beta_i, beta_j])


def _real_pole(T: Array, B: Array, U: Array, M: Array) -> Array:
    M[:] = T
    U[:] = np.linalg.norm(B) / np.sqrt(-2 * T[0, 0])
    return B / U if U[0, 0] else np.zeros_like(B)


def _complex_pair(T: Array, B: Array, U: Array, M: Array) -> Array:
    """Two ADI steps with the block's own poles solve it exactly; QR brings them to two columns."""
    decay = -(T[0, 0] + T[1, 1])
    modulus = np.sqrt(T[0, 0] * T[1, 1] - T[0, 1] * T[1, 0])
    if not B.any():
        M[:] = T
        return np.zeros_like(B)
    Z1 = B / np.sqrt(2 * decay)
    Z2 = -(decay * Z1 + T @ Z1) / modulus
    packed, reflections, *_ = la.lapack.dgeqrf(np.hstack([Z1, Z2]).T)  # a tenth of NumPy's time
    Q, R = la.lapack.dorgqr(packed, reflections)[0], packed[:2] * [[1, 1], [0, 1]]
    Q1, Q2 = Q[: B.shape[1]], Q[B.shape[1] :]
    U[:] = R.T
    M[:] = -decay * Q1.T @ Q1 + modulus * (Q1.T @ Q2 - Q2.T @ Q1)
    return np.asarray(np.sqrt(2 * decay) * Q1.T)
