"""Factorize A + pE once; solve with it and with its transpose."""

from collections.abc import Callable
from typing import TypeVar

import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.matrices import Matrix, choice, is_symmetric
from lrbt.solvers import cholmod, mumps
from lrbt.solvers.boundary import Factorization, ShiftedSolver, SingularShiftError, UserSolver
from lrbt.solvers.lapack import DenseLU
from lrbt.solvers.superlu import SuperLU
from lrbt.solvers.user import Adapter

__all__ = ["Factorization", "ShiftedSolver", "SingularShiftError", "UserSolver"]

NAMES = ("auto", "superlu", "cholmod", "mumps")

Result = TypeVar("Result")


def checked(solver: str | UserSolver) -> str | UserSolver:
    """``solver``, which must be one of `NAMES` or a `UserSolver`."""
    if isinstance(solver, str):
        return choice("solver", solver, NAMES)
    if not callable(getattr(solver, "factorize", None)):
        raise InputError(
            f"solver must be one of {', '.join(map(repr, NAMES))}, or an object with a method "
            "factorize(A, E, shift) whose result has solve(R) and solve_transposed(R)."
        )
    return solver


def lu_solver(A: Matrix, E: Matrix | None = None, *, many_solves: bool = False) -> ShiftedSolver:
    """The LU solver that suits the storage of A. It takes any pencil and any shift."""
    return SuperLU(A, E, many_solves=many_solves) if sp.issparse(A) else DenseLU(A, E)


def create(
    solver: str | UserSolver, A: Matrix, E: Matrix | None, *, mostly_transposed: bool = False
) -> ShiftedSolver:
    """The solver for the pencil (A, E) that the option ``solver=`` asks for."""
    if not isinstance(solver, str):
        return Adapter(solver, A, E)
    if solver == "mumps":
        return mumps.Mumps(A, E)
    if solver == "auto" and not sp.issparse(A):
        return DenseLU(A, E)
    symmetric = solver != "superlu" and is_symmetric(A) and (E is None or is_symmetric(E))
    if solver == "cholmod" and not symmetric:
        raise InputError('solver="cholmod" needs symmetric A and E. Use solver="superlu".')
    if solver == "cholmod" or (symmetric and cholmod.available()):
        return cholmod.Cholmod(A, E)
    return SuperLU(sp.csc_array(A), E, mostly_transposed=mostly_transposed, many_solves=True)


def run(solver: str | UserSolver, work: Callable[[], Result]) -> Result:
    """Call ``work``, with the other MPI ranks standing by if ``solver`` needs them."""
    return mumps.on_all_ranks(work) if solver == "mumps" else work()
