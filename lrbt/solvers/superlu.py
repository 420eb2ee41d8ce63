"""Shifted solves with SciPy's SuperLU, ordered once and tuned for meshes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from lrbt.errors import OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix, transposed
from lrbt.linalg.scaling import equilibrate
from lrbt.solvers import substitution
from lrbt.solvers.boundary import (
    ShiftedSolver,
    SingularShiftError,
    SparsePencil,
    out_of_memory,
)
from lrbt.solvers.substitution import Patterns, Triangles, inverse

#: A diagonal pivot is kept if it is at least this share of the largest entry in its column.
_PIVOT_THRESHOLD = 0.01
_MAX_INDEX = 2**31 - 1
#: SuperLU first reserves 30 times the entries of the matrix, and counts them in 32 bits. Some
#: processors survive the overflow, so a larger matrix is still tried.
_MOST_ENTRIES = _MAX_INDEX // 30
# Relaxed supernodes with a minimum-degree order can cost a thousandfold on unstructured meshes.
_SYMMETRIC = {"relax": 1, "options": {"SymmetricMode": True}}


@dataclass(frozen=True)
class _Native:
    """SuperLU's own factors of ``M[order][:, order]``."""

    lu: Any
    order: Array
    inverse_order: Array

    @property
    def entries(self) -> int:
        return int(self.lu.nnz)

    def solve(self, R: Array, mode: str = "N") -> Array:
        # Gathering along the last axis of the transpose keeps the columns contiguous.
        X = self.lu.solve(R.T.take(self.order, axis=-1).T, mode)
        return np.asarray(X.T.take(self.inverse_order, axis=-1).T)

    def solve_transposed(self, R: Array) -> Array:
        return self.solve(R, "T")

    def is_definite(self) -> bool:
        on_diagonal = np.array_equal(self.lu.perm_r, self.lu.perm_c)
        return on_diagonal and substitution.have_one_sign(self.lu.U.diagonal())

    def as_triangles(self, known: Patterns) -> Triangles:
        lu = self.lu
        rows, columns = (self.order[inverse(places)] for places in (lu.perm_r, lu.perm_c))
        return Triangles.of_lu(lu.L, lu.U, rows, columns, known)


@dataclass(frozen=True)
class _Factors:
    """The LU of A + pE, or of its transpose, after scaling the rows."""

    lu: _Native | Triangles
    rows: Array | None
    of_transpose: bool
    symmetric: bool

    def solve(self, R: Array) -> Array:
        return self._across(R) if self.of_transpose else self._along(R)

    def solve_transposed(self, R: Array) -> Array:
        return self._along(R) if self.of_transpose or self.symmetric else self._across(R)

    def _along(self, R: Array) -> Array:
        return self.lu.solve(self._scaled(R))

    def _across(self, R: Array) -> Array:
        return self._scaled(self.lu.solve_transposed(R))

    def _scaled(self, X: Array) -> Array:
        return X if self.rows is None else (X.T * self.rows).T


class SuperLU(ShiftedSolver):
    """Sparse LU for any pencil.

    With ``many_solves`` it spends a little more on each factorization, to make the solves faster.
    SuperLU itself solves with several columns at once, but transposed only one by one. With
    ``mostly_transposed`` it therefore factorizes the transpose, unless the pencil is ``symmetric``.
    """

    concurrent = True

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        *,
        symmetric: bool = False,
        mostly_transposed: bool = False,
        many_solves: bool = False,
    ) -> None:
        self._symmetric, self._many_solves = symmetric, many_solves
        self._of_transpose = mostly_transposed and not symmetric
        if self._of_transpose:
            A, E = A.T, transposed(E)
        pencil = SparsePencil.of(A, E)
        if pencil.packed.nnz > _MAX_INDEX:
            raise _too_many_entries(pencil.packed)
        rows, _ = equilibrate(A, E)
        pencil.packed.data *= rows[pencil.packed.indices]
        self._rows = None if (rows == 1).all() else rows
        self._inverse_order = _minimum_degree(pencil).astype(np.intp)
        self._order = inverse(self._inverse_order)
        self._patterns: Patterns = {}
        self._pencil = SparsePencil(pencil.packed[:, self._order][self._order])

    def factorize(self, shift: complex) -> _Factors:
        M = self._pencil.shifted(shift)
        try:
            if _pivots_on_diagonal(M):
                panel = 2 if M.shape[0] < 200_000 and M.nnz < 8 * M.shape[0] else 4
                lu = splu(M, "NATURAL", _PIVOT_THRESHOLD, panel_size=panel, **_SYMMETRIC)
            else:
                lu = splu(M, "COLAMD", 10 * _PIVOT_THRESHOLD, relax=1)
        except (RuntimeError, MemoryError, SystemError) as error:
            # When its allocation counter overflows, SuperLU reports "invalid arguments".
            if re.search("singular|failed to factorize", str(error)):
                raise SingularShiftError.at(shift) from error
            if M.nnz > _MOST_ENTRIES:
                raise _too_many_entries(M) from error
            cause = "it ran out of memory or overflowed its 32-bit indices"
            raise out_of_memory("SuperLU", M.shape[0], cause) from error
        native = _Native(lu, self._order, self._inverse_order)
        convert = self._many_solves and substitution.suits(M.shape[0], native.entries)
        held = native.as_triangles(self._patterns) if convert else native
        return _Factors(held, self._rows, self._of_transpose, self._symmetric)

    def entries(self, factors: _Factors) -> int:
        return factors.lu.entries

    def is_definite(self, factors: _Factors) -> bool:
        return factors.lu.is_definite()


def _too_many_entries(M: Matrix) -> OutOfMemoryError:
    return OutOfMemoryError(
        f"A + pE has {M.nnz:,} entries, and SciPy's SuperLU takes at most {_MOST_ENTRIES:,}, "
        'however large the machine. Use solver="rslab" or solver="mumps".'
    )


def _minimum_degree(pencil: SparsePencil) -> Array:
    """Each state's place in the minimum-degree order of A + Aᵀ.

    SciPy offers the order only with a factorization, so this asks for an incomplete one, of a
    diagonally dominant matrix, that drops everything.
    """
    order = pencil.packed.shape[0]
    pattern = pencil.with_values(np.ones(pencil.packed.nnz)) + 2 * order * sp.eye_array(order)
    try:
        factors = spilu(
            sp.csc_array(pattern), 1.0, 1, permc_spec="MMD_AT_PLUS_A", panel_size=1, **_SYMMETRIC
        )
    except (RuntimeError, MemoryError, SystemError) as error:
        raise out_of_memory("SuperLU", order, "it ran out of memory while ordering") from error
    return np.array(factors.perm_c)


def _pivots_on_diagonal(M: Matrix) -> bool:
    """Whether nearly all pivots can stay on the diagonal, as the symmetric order presumes."""
    if not np.diff(M.indptr).all():
        return False
    largest = np.maximum.reduceat(abs(M.data), M.indptr[:-1])
    return bool(np.mean(abs(M.diagonal()) < _PIVOT_THRESHOLD * largest) < 0.1)
