"""The result type of all Lyapunov solvers, with its residual recomputed from the factor."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.factor import row_chunks, triangular_factor
from lrbt.linalg.matrices import Array, Matrix, frozen
from lrbt.lyapunov.base.method import GramianFactor
from lrbt.lyapunov.base.stability import UNCONFIRMED
from lrbt.support import tables


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovSolution:
    """A real factor of the solution ``X ≈ Z Zᵀ`` of ``A X Eᵀ + E X Aᵀ + B Bᵀ = 0``.

    Attributes
    ----------
    Z : ndarray, shape (n, k)
        The factor, which is read-only.
    residual : float
        The 2-norm of the left-hand side over ‖B Bᵀ‖₂, recomputed from Z.
    history : ndarray
        The relative residual after each step of ADI, or each round of projection. The sign method
        records its distance from convergence, and Bartels–Stewart the final residual.
    shifts : ndarray
        The numbers p, in 1/s, for which A + pE was solved with. The dense methods have none.
    method : str
        The method that found Z.
    stability : str
        What is known of stability, as for `Balancing`.

    Examples
    --------
    >>> import lrbt
    >>> plate = lrbt.gallery.heat(8)
    >>> solution = lrbt.solve_lyapunov(plate.A, plate.B, plate.E, method="adi")
    >>> len(solution.Z), solution.residual < 1e-10, solution.stability
    (49, True, 'proved')
    """

    Z: Array
    residual: float
    history: Array
    shifts: Array
    method: str
    stability: str = UNCONFIRMED

    def __repr__(self) -> str:
        rows = {
            "method": self.method,
            "Z": "{:,} × {:,}".format(*self.Z.shape),
            "residual": f"{self.residual:.2e}",
            "stability": self.stability,
            "steps": len(self.history),
        }
        return tables.fields("LyapunovSolution", rows)


def finish_solution(
    factor: GramianFactor, A: Matrix, E: Matrix | None, B: Array, tol: float
) -> LyapunovSolution:
    """The factor compressed to ``tol``, with its residual recomputed."""
    Z = factor.Z @ factor.Z.essential(tol)
    residual = relative_residual(A, E, B, Z)
    history = np.array(factor.history if factor.method != "bartels-stewart" else [residual])
    shifts = np.array(factor.shifts, dtype=complex)
    shifts = shifts if shifts.imag.any() else shifts.real
    return LyapunovSolution(
        frozen(Z), residual, frozen(history), frozen(shifts), factor.method, factor.stability
    )


def relative_residual(A: Matrix, E: Matrix | None, B: Array, Z: Array) -> float:
    """``‖A Z Zᵀ Eᵀ + E Z Zᵀ Aᵀ + B Bᵀ‖₂ / ‖B Bᵀ‖₂``, from the QR decomposition of [AZ, EZ, B]."""
    if not B.any():
        return 0.0
    A, E = (sp.csr_array(M) if sp.issparse(M) else M for M in (A, E))
    k, width = Z.shape[1], 2 * Z.shape[1] + B.shape[1]
    chunks = (
        np.hstack([A[rows] @ Z, Z[rows] if E is None else E[rows] @ Z, B[rows]])
        for rows in row_chunks(len(Z))
    )
    R = np.vstack(list(chunks)) if width >= len(Z) else triangular_factor(chunks, width)
    cross, RB = R[:, :k] @ R[:, k : 2 * k].T, R[:, 2 * k :]
    largest = abs(np.linalg.eigvalsh(cross + cross.T + RB @ RB.T)).max()
    return float(largest / np.linalg.norm(RB, 2) ** 2)
