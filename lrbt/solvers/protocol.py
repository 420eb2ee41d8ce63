"""What the rest of lrbt knows of a sparse solver, and what a user's own solver must provide."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lrbt.errors import ConvergenceError, InputError, OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.frontal.substitution import Triangles
from lrbt.support import memory

#: The largest change of a matrix, entry by entry, that a trial solve may amount to.
_BACKWARD_ERROR = 1e-11

#: The accuracy of an iterative solve that stands in for one with a factorization.
EXACT = 1e-13
#: That of a solve that only tells how large the solution is.
ROUGH = 0.2


class Factorization(Protocol):
    """The factors of one matrix A + pE. ``R`` has n rows, and is complex if p is."""

    def solve(self, R: Array, /) -> Array:
        """``(A + pE)⁻¹ R``."""

    def solve_transposed(self, R: Array, /) -> Array:
        """``(A + pE)⁻ᵀ R``, with the plain transpose also for complex p."""


@dataclass(frozen=True)
class Factors:
    """A `Factorization` as lrbt's own solvers return it. `ShiftedSolver` explains the rest."""

    solve: Callable[[Array], Array]
    solve_transposed: Callable[[Array], Array]
    entries: int = 0
    is_definite: Callable[[], bool] = lambda: False
    release: Callable[[], object] = lambda: None
    #: Those of `LDU`, for compiled loops that solve by themselves.
    triangles: Triangles | None = None

    @property
    def T(self) -> "Factors":
        """The factors of the transposed matrix."""
        return replace(
            self,
            solve=self.solve_transposed,
            solve_transposed=self.solve,
            triangles=self.triangles and self.triangles.T,
        )


class SingularShiftError(InputError):
    """A + pE is singular: either −p is a pole, or the pencil is singular for every p."""

    def __init__(self, message: str, shift: complex = 0.0) -> None:
        super().__init__(message)
        self.shift = shift

    @classmethod
    def at(cls, shift: complex) -> "SingularShiftError":
        return cls(f"sE − A is singular at s = {0 - narrowed(shift):.6g}, which is a pole.", shift)


class StalledError(ConvergenceError):
    """An iterative solver gets nowhere. The message is the cause, as part of a sentence."""


class UserSolver(Protocol):
    """What ``solver=`` accepts besides a name. It is only ever called from the calling thread."""

    def factorize(self, A: Matrix, E: Matrix, shift: complex) -> Factorization:
        """Prepare solves with ``A + shift·E``. The shift is a float unless it is truly complex."""


@dataclass(frozen=True)
class Effort:
    """What one real factorization takes: the bytes it keeps, and its work in solved columns."""

    size: float
    cost: float

    @classmethod
    def by_columns(cls, entries: int, order: int) -> "Effort":
        """For a solver that eliminates column by column, and has ``entries`` in L and U.

        A solve is linear in the length of the factors' columns. The elimination is quadratic, but
        runs more efficiently on long ones. The numbers are fitted to meshes.
        """
        length = entries / order
        return cls(11 * entries, 45 + min(length**3 / 3000, 12 * length**0.5))


class ShiftedSolver(ABC):
    """Factorizes A + pE for one pencil and any shift p."""

    #: Whether several threads may factorize and solve at once.
    concurrent = False
    #: Whether a solve takes about as long for eight columns as for one, and has `triangles`.
    in_lanes = False
    #: Whether `planned` factorizes for several shifts in little more time than for one.
    shares_passes = False
    #: What a factorization is going to take, if an analysis has told.
    effort: Effort | None = None

    def iteration(self) -> Any:
        """An `IterativeSolver` that has passed its trial, or None if this solver factorizes."""
        return None

    @abstractmethod
    def factorize(self, shift: complex) -> Factorization:
        """Raises `SingularShiftError` if A + shift·E is exactly singular."""

    def planned(self, shifts: Sequence[complex]) -> list[Callable[[], Factorization]]:
        """A job that factorizes for each of these shifts. One thread runs them, in this order.

        A solver that can treat several shifts in one pass does so in the first of their jobs.
        """
        return [functools.partial(self.factorize, shift) for shift in shifts]

    def entries(self, factors: Any) -> int:
        """The entries of L and U together in ``factors``, or 0 if that is unknown."""
        return int(getattr(factors, "entries", 0))

    def is_definite(self, factors: Any) -> bool:
        """Whether ``factors`` show their matrix, which must be symmetric, to be definite.

        False may also mean that this solver cannot tell.
        """
        return hasattr(factors, "is_definite") and bool(factors.is_definite())

    def release(self, factors: Any) -> None:
        """Free what dropping the last reference to ``factors`` would not."""
        if isinstance(factors, Factors):
            factors.release()

    def interrupt(self) -> None:
        """Have the factorizations under way in other threads end early, if they can."""
        return


def narrowed(shift: complex) -> complex:
    """``shift`` as a float if it is real, so that real matrices stay real."""
    return complex(shift) if shift.imag else float(shift.real)


def out_of_memory(solver: str, order: int, cause: str) -> OutOfMemoryError:
    """The error for a factorization that is too large."""
    return OutOfMemoryError(
        f"{solver} cannot factorize this matrix of order {order:,}: {cause}. Use a machine with "
        'more memory, a coarser mesh, or solver="mumps" under mpirun, which spreads the factors '
        "over several processes or machines."
    )


def require_memory(solver: str, order: int, size: float) -> None:
    """Refuse a factorization that takes ``size`` bytes, if this process cannot have as many."""
    if size > (limit := memory.available()):
        cause = f"that needs {size / 1e9:.3g} GB, and this process may use {limit / 1e9:.3g} GB"
        raise out_of_memory(solver, order, cause)


def passes_trial(solve: Callable[[Array], Array], M: Matrix) -> bool:
    """Whether a solve with M has a small componentwise backward error (Oettli and Prager)."""
    size = sp.csc_array((abs(M.data), M.indices, M.indptr), shape=M.shape)
    with np.errstate(all="ignore"):
        b = (size @ np.random.default_rng(0).uniform(0.5, 1.5, M.shape[0])).astype(M.dtype)
        x = solve(b)
        allowed = _BACKWARD_ERROR * (size @ abs(x) + abs(b))
        return bool(np.isfinite(allowed).all() and (abs(M @ x - b) <= allowed).all())


def bandwidth(M: Matrix) -> int:
    """The bandwidth after renumbering: about the size of the largest dense block in L."""
    places = np.empty(M.shape[0], M.indices.dtype)
    places[reverse_cuthill_mckee(M, symmetric_mode=True)] = np.arange(len(places))
    return int(abs(places[M.indices] - np.repeat(places, np.diff(M.indptr))).max(initial=0))


class SparsePencil:
    """A and E on one sparsity pattern, so that A + pE is a single vector operation."""

    def __init__(self, packed: Matrix) -> None:
        self.packed = sp.csc_array(packed)
        self.packed.sort_indices()

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None) -> "SparsePencil":
        # Packed as real and imaginary parts, no entry of either matrix can cancel.
        E = sp.eye_array(A.shape[0], format="csc") if E is None else sp.csc_array(E)
        return cls(sp.csc_array(A) + 1j * E)

    def with_values(self, values: Array) -> Matrix:
        """The matrix with this pattern and the given entries."""
        M = self.packed
        return sp.csc_array((values, M.indices, M.indptr), shape=M.shape)

    def renumbered(self, order: Array) -> "SparsePencil":
        """The pencil with its states and equations in this order."""
        return SparsePencil(self.packed[:, order][order])

    def shifted(self, shift: complex) -> Matrix:
        """A + shift·E."""
        return self.with_values(self.packed.data.real + narrowed(shift) * self.packed.data.imag)
