"""What the rest of lrbt knows of a sparse solver, and what a user's own solver must provide."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError, OutOfMemoryError
from lrbt.matrices import Array, Matrix


class Factorization(Protocol):
    """The factors of one matrix A + pE. ``R`` has n rows, and is complex if p is."""

    def solve(self, R: Array) -> Array:
        """``(A + pE)⁻¹ R``."""

    def solve_transposed(self, R: Array) -> Array:
        """``(A + pE)⁻ᵀ R``, with the plain transpose also for complex p."""


class SingularShiftError(InputError):
    """A + pE is singular: either −p is a pole, or the pencil is singular for every p."""

    def __init__(self, message: str, shift: complex = 0.0) -> None:
        super().__init__(message)
        self.shift = shift

    @classmethod
    def at(cls, shift: complex) -> "SingularShiftError":
        return cls(f"sE − A is singular at s = {0 - shift:.6g}, which is a pole.", shift)


class ShiftedSolver:
    """Factorizes A + pE for one pencil and any shift p."""

    name: str
    #: Whether two threads may work at once, one factorizing while the other solves.
    concurrent = False

    def factorize(self, shift: complex) -> Factorization:
        raise NotImplementedError

    def cost(self) -> float:
        """The work of one real factorization, in solves with one column. Needs a factorization.

        It follows from sizes and never from a clock, so that results repeat.
        """
        return 30.0


def cost_from_fill(entries: int, order: int) -> float:
    """`ShiftedSolver.cost` for sparse factors with so many entries in L and U together.

    A solve is linear in a column's length and the elimination quadratic, hence the ratio grows
    with the mean length. The constant is the symbolic work, which dominates on small meshes.
    """
    return 20.0 + 0.3 * entries / order


def out_of_memory(solver: str, order: int, cause: str) -> OutOfMemoryError:
    """The error for a factorization that is too large."""
    return OutOfMemoryError(
        f"{solver} cannot factorize this matrix of order {order:,}: {cause}. Use a machine with "
        'more memory, solver="cholmod" if A and E are symmetric, or solver="mumps" under mpirun, '
        "which spreads the factors over several processes or machines."
    )


class SparsePencil:
    """A and E on one sparsity pattern, so that A + pE is a single vector operation."""

    def __init__(self, A: Matrix, E: Matrix | None) -> None:
        self.order: int = A.shape[0]
        E = sp.eye_array(self.order, format="csc") if E is None else sp.csc_array(E)
        # Packed as real and imaginary parts, no entry of either matrix can cancel.
        self.packed = sp.csc_array(sp.csc_array(A) + 1j * E)
        self.packed.sort_indices()

    def values(self, shift: complex) -> Array:
        """The entries of A + shift·E, in the order of ``packed``."""
        data = self.packed.data
        return np.asarray(data.real + (shift if shift.imag else shift.real) * data.imag)

    def shifted(self, shift: complex) -> Matrix:
        """A + shift·E."""
        M = self.packed
        return sp.csc_array((self.values(shift), M.indices, M.indptr), shape=M.shape)
