"""Systems with a mass matrix E: the check that it is usable, and their algebraic equations."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.matrices import Array, times
from lrbt.linalg.pencil import SINGULAR, Pencil, amplification
from lrbt.solvers import Factorization, ShiftedSolver, SingularShiftError, UserSolver


class SingularMassError(InputError):
    """E is singular beyond its zero rows, or the index is above 1. Recombining tells which."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A system as it is balanced, with what its algebraic equations feed through moved into D.

    B lies in the range of E and C in its row space, so the Lyapunov equations have solutions.
    ``definite_mass`` says that E is known to be symmetric and positive semidefinite.
    """

    pencil: Pencil
    B: Array
    C: Array
    D: Array
    definite_mass: bool

    @classmethod
    def of(
        cls, pencil: Pencil, B: Array, C: Array, D: Array, solver: str | UserSolver = "auto"
    ) -> "Problem":
        """Raises `SingularMassError` unless E is regular, or its zero rows show index 1."""
        algebraic = pencil.algebraic[:, None]
        if algebraic.all():
            raise InputError("E is zero, so the system has no dynamics to reduce.")
        if pencil.has_lumped_mass and not algebraic.any():
            return cls(pencil, B, C, D, True)
        assert pencil.E is not None
        if sp.issparse(pencil.E) and is_clearly_definite(pencil.E):
            return cls(pencil, B, C, D, pencil.has_real_poles)
        with _factorized(pencil, solver) as (backend, mass):
            if not algebraic.any():
                return cls(pencil, B, C, D, pencil.has_real_poles and backend.is_definite(mass))
            F = -mass.solve(algebraic * B)  # x = x̃ + F u, where x̃ obeys the constraints alone
            C_tilde = times(pencil.E.T, mass.solve_transposed(C.T)).T
        B_tilde = ~algebraic * (B + pencil.A @ F)
        return cls(pencil, B_tilde, C_tilde, D + C @ F, pencil.has_lumped_mass)


@contextlib.contextmanager
def mass_factors(pencil: Pencil) -> Iterator[Factorization]:
    """The factors of Ê: E, with its zero rows replaced by those rows of A.

    Ê is regular exactly if E is, or if the system has index 1 with those algebraic equations.
    """
    with _factorized(pencil, "auto") as (_, factors):
        yield factors


@contextlib.contextmanager
def _factorized(
    pencil: Pencil, solver: str | UserSolver
) -> Iterator[tuple[ShiftedSolver, Factorization]]:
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
