"""Factorize A + pE once; solve with it and with its transpose."""

import functools
from collections.abc import Callable
from typing import TypeVar

import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.matrices import Matrix, choice
from lrbt.parallel.cores import thread_count, using_threads
from lrbt.parallel.threads import one_blas_thread, side_by_side
from lrbt.solvers import automatic
from lrbt.solvers.backends import cholmod, iterative, mumps, supernodal
from lrbt.solvers.backends.lapack import DenseLU
from lrbt.solvers.backends.ldu import LDU
from lrbt.solvers.backends.superlu import SuperLU
from lrbt.solvers.protocol import Factorization, ShiftedSolver, SingularShiftError, UserSolver
from lrbt.solvers.user import Adapter

__all__ = [
    "Factorization",
    "ShiftedSolver",
    "SingularShiftError",
    "UserSolver",
    "one_blas_thread",
    "side_by_side",
    "thread_count",
    "using_threads",
]

NAMES = ("auto", "superlu", "ldu", "rslab", "cholmod", "mumps", "multigrid")
#: Not for users: the factorization that "auto" would take.
DIRECT = "direct"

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
    """The solver for any pencil and shift, with one solve or ``many_solves`` of single columns."""
    if not sp.issparse(A):
        return DenseLU(A, E)
    direct = functools.partial(automatic.for_columns, A, E, many_solves=many_solves)
    return automatic.or_multigrid(A, E, direct)


def create(
    solver: str | UserSolver,
    A: Matrix,
    E: Matrix | None,
    *,
    columns: tuple[int, int] = (1, 0),
    is_scalar: bool = True,
    rough: bool = False,
) -> ShiftedSolver:
    """The solver for the pencil (A, E) that the option ``solver=`` asks for.

    ``columns`` says how many the plain solves are going to have, and how many the transposed ones.
    "auto" considers multigrid only if the pencil ``is_scalar``, with one unknown for each node,
    and takes it sooner if ``rough`` solves will do.
    """
    if not isinstance(solver, str):
        return Adapter(solver, A, E)
    if solver == "mumps":
        return mumps.Mumps(A, E)
    if solver == "auto" and not sp.issparse(A):
        return DenseLU(A, E)
    A, wider = sp.csc_array(A), columns[1] > columns[0]
    E = None if E is None else sp.csc_array(E)
    direct = functools.partial(automatic.for_blocks, A, E, transpose=wider)
    if solver == DIRECT or (solver == "auto" and not is_scalar):
        return direct()
    if solver == "auto":
        return automatic.or_multigrid(A, E, direct, rough=rough)
    if solver == "multigrid":
        iterative.require()
        return iterative.Multigrid(A, E, direct)
    symmetric = automatic.is_symmetric_pencil(A, E)
    if solver == "cholmod":
        if not symmetric:
            raise InputError('solver="cholmod" needs symmetric A and E. Use solver="auto".')
        return cholmod.Cholmod(A, E)
    if solver == "ldu":
        return LDU(A, E, symmetric=symmetric)
    if solver == "rslab":
        supernodal.library()  # if it is missing, this says how to install it
        if supernodal.available():
            return supernodal.Supernodal(A, E, symmetric=symmetric, transpose=wider)
    return SuperLU(A, E, symmetric=symmetric, transpose=wider)


def run(solver: str | UserSolver, work: Callable[[], Result]) -> Result:
    """Call ``work``, with the other MPI ranks standing by if ``solver`` needs them."""
    return mumps.on_all_ranks(work) if solver == "mumps" else work()
