"""Solves with the mass matrix E, which also show whether it is usable."""

import contextlib
from collections.abc import Iterator

import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.pencil import SINGULAR, Pencil, amplification
from lrbt.solvers import Factorization, ShiftedSolver, SingularShiftError, UserSolver


class SingularMassError(InputError):
    """E is singular beyond its zero rows, or the index is above 1. Recombining tells which."""


@contextlib.contextmanager
def factorized_mass(
    pencil: Pencil, solver: str | UserSolver = "auto"
) -> Iterator[tuple[ShiftedSolver, Factorization]]:
    """A solver and its factors of Ê: E, with its zero rows replaced by those rows of A.

    Ê is regular exactly if E is, or if the system has index 1 with those algebraic equations.
    """
    assert pencil.E is not None
    algebraic = pencil.algebraic
    M = pencil.E + sp.diags_array(algebraic * 1.0) @ pencil.A if algebraic.any() else pencil.E
    M = sp.csc_array(M) if sp.issparse(M) else M
    # A user's solver is written for the pencil, and CHOLMOD needs a symmetric matrix. As its
    # own E, the matrix has its equations scaled too, and not just its states.
    backend = solvers.create(solver if solver in ("superlu", "mumps") else "auto", M, M)
    try:
        factors = backend.factorize(0.0)
    except SingularShiftError as error:
        raise _not_index_one() from error
    if amplification(factors.solve, abs(M), pencil.right) * SINGULAR > 1:
        raise _not_index_one()
    yield backend, factors
    backend.release(factors)


def _not_index_one() -> SingularMassError:
    return SingularMassError(
        "E is singular, and the algebraic equations do not fix the algebraic states, so the system "
        "is not of index 1. lrbt handles no higher index. Reduce the index first."
    )
