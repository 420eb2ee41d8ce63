"""The result type of all Lyapunov solvers, with its residual recomputed from the factor."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt import tables
from lrbt.linalg.factor import row_chunks, triangular_factor
from lrbt.linalg.matrices import Array, Matrix, frozen
from lrbt.lyapunov.method import GramianFactor
from lrbt.lyapunov.stability import UNCONFIRMED


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovSolution:
    """A real factor of the solution ``X ≈ Z Zᵀ`` of ``A X Eᵀ + E X Aᵀ + B Bᵀ = 0``.

    ``residual`` is the left-hand side's 2-norm over ‖B Bᵀ‖₂, recomputed from Z. For ADI,
    ``history`` holds the relative residual after each of the ``shifts``. The other methods have no
    shifts: the sign method records its distance from convergence, Bartels–Stewart the residual.
    ``stability`` is as for `Balancing`.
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


def finished(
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
