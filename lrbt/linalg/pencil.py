"""The pencil (A, E): its scaling, its algebraic equations, and the check that E is usable."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.matrices import Array, Matrix, dense, is_symmetric, times, transposed
from lrbt.linalg.scaling import equilibrate, row_maxima
from lrbt.solvers import Factorization, SingularShiftError, UserSolver

#: A matrix counts as singular if a change of its entries by this share can make it so.
_SINGULAR = 1e-14


@dataclass(frozen=True, eq=False)
class Pencil:
    """A and E in the same storage, with ``left`` and ``right`` from `equilibrate`."""

    A: Matrix
    E: Matrix | None
    left: Array
    right: Array

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None, offset: float = 0.0) -> "Pencil":
        """The pencil (A − offset·E, E)."""
        storage = sp.csc_array if sp.issparse(A) else dense
        E = None if E is None else storage(E)
        if offset:
            A = storage(A - offset * (sp.eye_array(A.shape[0]) if E is None else E))
        return cls(A, E, *equilibrate(A, E))

    @property
    def order(self) -> int:
        return int(self.A.shape[0])

    @property
    def T(self) -> "Pencil":
        return Pencil(self.A.T, transposed(self.E), self.right, self.left)

    @property
    def algebraic(self) -> Array:
        """Marks the zero rows of E."""
        return np.zeros(self.order, bool) if self.E is None else row_maxima(self.E) == 0

    def is_singular(self, factors: Factorization, shift: complex) -> bool:
        """Whether A + shift·E, which has these factors, is singular to working precision."""
        E = sp.eye_array(self.order) if self.E is None else abs(self.E)
        return _is_singular(factors, abs(self.A) + abs(shift) * E, self.right)

    @contextlib.contextmanager
    def mass_factors(self, solver: str | UserSolver) -> Iterator[Factorization]:
        """The factors of Ê: E, with its zero rows replaced by those rows of A.

        Ê is regular exactly if E is, or if the system has index 1 with those algebraic equations.
        """
        assert self.E is not None
        algebraic = self.algebraic
        M = self.E + sp.diags_array(algebraic * 1.0) @ self.A if algebraic.any() else self.E
        M = sp.csc_array(M) if sp.issparse(M) else M
        # A user's solver is written for the pencil, and CHOLMOD needs a symmetric matrix. As its
        # own E, the matrix has its equations scaled too, and not just its states.
        backend = solvers.create(solver if solver in ("superlu", "mumps") else "auto", M, M)
        try:
            factors = backend.factorize(0.0)
        except SingularShiftError as error:
            raise _not_index_one(algebraic) from error
        if _is_singular(factors, abs(M), self.right):
            raise _not_index_one(algebraic)
        yield factors
        backend.release(factors)

    def without_algebraic_part(
        self, B: Array, C: Array, solver: str | UserSolver
    ) -> tuple[Array, Array, Array]:
        """B̃, C̃ and D̃ with the same transfer function as B and C, on this same pencil.

        B̃ lies in the range of E and C̃ in its row space, so the Lyapunov equations have
        solutions, and D̃ is what the algebraic equations feed through. Raises `InputError` if E is
        singular in any other way than with index 1.
        """
        D = np.zeros((len(C), B.shape[1]))
        if self.E is None:
            return B, C, D
        algebraic = self.algebraic[:, None]
        if algebraic.all():
            raise InputError("E is zero, so the system has no dynamics to reduce.")
        with self.mass_factors(solver) as mass:
            if not algebraic.any():
                return B, C, D
            F = -mass.solve(algebraic * B)  # x = x̃ + F u, where x̃ obeys the constraints alone
            C_tilde = times(self.E.T, mass.solve_transposed(C.T)).T
        return ~algebraic * (B + self.A @ F), C_tilde, C @ F

    @functools.cached_property
    def has_real_poles(self) -> bool:
        """Whether symmetry shows the poles to be real, presuming E definite if its diagonal is."""
        definite = self.E is None or (is_symmetric(self.E) and (self.E.diagonal() > 0).all())
        return bool(definite and is_symmetric(self.A))


def _is_singular(factors: Factorization, size: Matrix, units: Array) -> bool:
    """Estimates the spectral radius of |M⁻¹| size, a condition number that is free of units."""
    random = np.random.default_rng(0)
    x, growth = units, 0.0
    for _ in range(3):
        x = abs(factors.solve((size @ x * random.standard_normal(len(x)))[:, None])[:, 0])
        growth = (x / units).max()
        if not 0 < growth < np.inf:
            return True
        x = x / growth
    return bool(growth * _SINGULAR > 1)


def _not_index_one(algebraic: Array) -> InputError:
    cause = (
        f"its zero rows ({algebraic.sum():,}) do not mark a complete set of algebraic equations "
        "that fix the algebraic states, so the system is not of index 1 in this form"
        if algebraic.any()
        else "it has no zero rows"
    )
    return InputError(
        f"E is singular, and {cause}. lrbt handles a singular E only for systems of index 1 whose "
        "algebraic equations are the zero rows of E. Reduce the index or recombine the equations."
    )
