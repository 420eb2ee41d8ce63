"""Factorize A + pE once; solve with it and with its transpose."""

import scipy.sparse as sp

from lrbt.matrices import Matrix
from lrbt.solvers.boundary import Factorization, ShiftedSolver, SingularShiftError
from lrbt.solvers.lapack import DenseLU
from lrbt.solvers.superlu import SuperLU

__all__ = ["Factorization", "ShiftedSolver", "SingularShiftError", "lu_solver"]


def lu_solver(A: Matrix, E: Matrix | None = None) -> ShiftedSolver:
    """The LU solver that suits the storage of A. It takes any pencil and any shift."""
    return SuperLU(A, E) if sp.issparse(A) else DenseLU(A, E)
