"""The scaled Newton iteration for the matrix sign function, in factored form.

For a stable A, the iterates ``A ← (c A + (c A)⁻¹) / 2`` tend to −I, and with
``Z ← [√c Z, A⁻¹ Z / √c] / √2`` from Z = B the Gramian is the limit of ``Z Zᵀ / 2``. Each inverse
serves both Gramians.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from lrbt.errors import ConvergenceError
from lrbt.linalg.factor import compressed
from lrbt.linalg.matrices import EPS, Array

#: Scaling brings poles of any size near −1 within ten steps, and each further step doubles the
#: damping ratio of a resonance. So the first number hints at a pole on the axis; the second ends.
_SUSPICIOUS_STEPS, _MAX_STEPS = 25, 80
#: The last step squares ‖A + I‖, so from this distance it ends at rounding.
_CONVERGED = 1e-7
#: A Gramian so large that rounding A changes it by this share hints at a pole near the axis too.
_SENSITIVE = 1e-5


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
    while not converged and len(history) < _MAX_STEPS:
        if (inverse := _invert(S)) is None:
            break
        c = np.sqrt(_norm_2(inverse) / _norm_2(S))
        factors = [
            compressed(np.hstack([Z * np.sqrt(c / 2), (step @ Z) / np.sqrt(2 * c)]), tol)
            for Z, step in zip(factors, (inverse, inverse.T), strict=False)
        ]
        S *= c / 2  # in place, which saves time and memory
        inverse /= 2 * c
        S += inverse
        history.append(float(norm(S + np.eye(len(S), order="F"), 1)))
        converged = history[-1] < _CONVERGED
        report(0.15 * 0.85 ** len(history))  # a progress bar that never runs out
    if converged:  # the last step, with A⁻¹ ≈ −2I − A, leaves an error of ‖A + I‖²
        factors = [
            (Z + (Z + step @ Z) / 2) / np.sqrt(2)
            for Z, step in zip(factors, (S, S.T), strict=False)
        ]
    gain = max(norm(Z) ** 2 / (norm(B) ** 2 or 1) for Z, B in zip(factors, sides, strict=True))
    if not converged or len(history) > _SUSPICIOUS_STEPS or gain * norm(A) * EPS > _SENSITIVE:
        check(la.eigvals(A, check_finite=False))
    if not converged:
        raise ConvergenceError(
            f'The sign iteration has not converged in {len(history)} steps. Use method="adi" or '
            'method="bartels-stewart".'
        )
    return factors, history


def _norm_2(M: Array) -> float:
    """About ‖M‖₂, by the power method. Other norms cost a symmetric A up to twice the steps."""
    x = np.random.default_rng(0).standard_normal(len(M))
    for _ in range(4):
        y = M @ (x / norm(x))
        x = M.T @ (y / norm(y))
    return float(norm(x))


def _invert(S: Array) -> Array | None:
    lu, pivots, singular = la.lapack.dgetrf(S)
    if singular:
        return None
    inverse, _ = la.lapack.dgetri(lu, pivots, lwork=256 * len(S), overwrite_lu=True)
    if not np.isfinite(inverse).all():
        return None
    # The inverse of a banded matrix decays into subnormal numbers, which are very slow.
    inverse[abs(inverse) < EPS**6 * abs(inverse).max()] = 0
    return np.asarray(inverse)
