"""The scaled Newton iteration for the matrix sign function, in factored form.

For a stable A, the iterates ``A ← (c A + (c A)⁻¹) / 2`` tend to −I, and with
``Z ← [√c Z, A⁻¹ Z / √c] / √2`` from Z = B the Gramian is the limit of ``Z Zᵀ / 2``. Each inverse
serves both Gramians.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError
from lrbt.linalg.factor import compressed
from lrbt.linalg.matrices import EPS, Array

_MAX_STEPS = 80


def solve(
    A: Array,
    sides: Sequence[Array],
    tol: float,
    check: Callable[[Array], None],
    report: Callable[[float], object],
) -> tuple[list[Array], list[float]]:
    """Factors for the right-hand sides B, or B and Cᵀ, and ‖A + I‖ after each step.

    The iteration computes no poles. Where its course hints at one on or beyond the imaginary
    axis, they are computed and shown to ``check``.
    """
    S, factors = np.array(A, order="F"), list(sides)
    history: list[float] = []
    converged = False
    while not converged and len(history) < _MAX_STEPS and (inverse := _inverse(S)) is not None:
        near = bool(history) and history[-1] < 0.01
        c = 1.0 if near else np.sqrt(_norm(inverse) / _norm(S))
        factors = [
            compressed(np.hstack([Z * np.sqrt(c / 2), (step @ Z) / np.sqrt(2 * c)]), tol)
            for Z, step in zip(factors, (inverse, inverse.T), strict=False)
        ]
        S *= c / 2
        inverse /= 2 * c
        S += inverse
        inverse *= 2
        inverse -= S
        settled = la.norm(inverse, 1, check_finite=False) < 1e-8 * la.norm(S, 1, check_finite=False)
        history.append(_distance(S))
        report(0.15 * 0.85 ** len(history))
        converged = history[-1] < 1e-7
        if settled:
            break
    if converged:  # the last step, with A⁻¹ ≈ −2I − A, leaves an error of ‖A + I‖²
        factors = [
            (Z + (Z + step @ Z) / 2) / np.sqrt(2)
            for Z, step in zip(factors, (S, S.T), strict=False)
        ]
    del S
    gain = max(_norm(Z) ** 2 / (_norm(B) ** 2 or 1) for Z, B in zip(factors, sides, strict=True))
    if not converged or len(history) > 25 or gain * _norm(A) * EPS > 1e-5:
        check(la.eigvals(A, check_finite=False))
    if not converged:
        raise ConvergenceError(
            f'The sign iteration has not converged in {len(history)} steps. Use method="adi" or '
            'method="bartels-stewart".'
        )
    return factors, history


def _inverse(S: Array) -> Array | None:
    lu, pivots, singular = la.lapack.dgetrf(S)
    if singular:
        return None
    inverse, _ = la.lapack.dgetri(lu, pivots, lwork=256 * len(S), overwrite_lu=True)
    if not np.isfinite(inverse).all():
        return None
    # The inverse of a banded matrix decays into subnormal numbers, which are very slow.
    inverse[abs(inverse) < EPS**6 * abs(inverse).max()] = 0
    return np.asarray(inverse)


def _norm(M: Array) -> float:
    """An estimate of ‖M‖₂, by a few steps of the power method."""
    x: Array = np.random.default_rng(0).standard_normal((M.shape[1], 1))
    size = 0.0
    for _ in range(4):
        y = M @ x
        if not y.any():
            return 0.0
        x = M.T @ (y / np.linalg.norm(y))
        size = float(np.linalg.norm(x))
        x /= size
    return size


def _distance(S: Array) -> float:
    """‖S + I‖₁."""
    diagonal = S.diagonal().copy()
    np.fill_diagonal(S, diagonal + 1)
    distance = float(la.norm(S, 1, check_finite=False))
    np.fill_diagonal(S, diagonal)
    return distance
