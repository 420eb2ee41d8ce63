"""Shifted solves with SciPy's SuperLU, ordered once and tuned for meshes."""

import functools
import logging
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from lrbt.errors import OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix, transposed
from lrbt.linalg.scaling import equilibrate
from lrbt.solvers.protocol import (
    Factors,
    ShiftedSolver,
    SingularShiftError,
    SparsePencil,
    out_of_memory,
)

logger = logging.getLogger(__name__)

#: A diagonal pivot is kept if it is at least this share of the largest entry in its column.
_PIVOT_THRESHOLD = 0.01
#: The columns that are updated together. Meshes have too few alike for SuperLU's default.
_PANEL = 2
_MAX_INDEX = 2**31 - 1
#: SuperLU first reserves 30 times the entries of the matrix, and counts them in 32 bits. Some
#: processors survive the overflow, so a larger matrix is still tried.
_MOST_ENTRIES = _MAX_INDEX // 30
# Relaxed supernodes with a minimum-degree order can cost a thousandfold on unstructured meshes.
_SYMMETRIC = {"relax": 1, "options": {"SymmetricMode": True}}


class SuperLU(ShiftedSolver):
    """Sparse LU for any pencil, with scaled rows.

    SuperLU solves with several columns at once, but transposed only one by one, which is the
    faster way for a single column. With ``transpose`` it therefore factorizes the transpose.
    """

    concurrent = True

    def __init__(
        self, A: Matrix, E: Matrix | None, *, symmetric: bool = False, transpose: bool = False
    ) -> None:
        self._symmetric, self._transpose = symmetric, transpose and not symmetric
        if self._transpose:
            A, E = A.T, transposed(E)
        pencil = SparsePencil.of(A, E)
        rows, _ = equilibrate(A, E)
        pencil.packed.data *= rows[pencil.packed.indices]
        self._places = minimum_degree(pencil)
        self._order = np.argsort(self._places)
        self._rows = rows[self._order]
        self._pencil = pencil.renumbered(self._order)

    def factorize(self, shift: complex) -> Factors:
        M = self._pencil.shifted(shift)
        try:
            if _pivots_on_diagonal(M):
                lu = splu(M, "NATURAL", _PIVOT_THRESHOLD, panel_size=_PANEL, **_SYMMETRIC)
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
        factors = Factors(
            functools.partial(self._solve, lu, transposed=False),
            functools.partial(self._solve, lu, transposed=True),
            lu.nnz,
            lambda: np.array_equal(lu.perm_r, lu.perm_c) and have_one_sign(lu.U.diagonal()),
        )
        return factors.T if self._transpose else factors

    def _solve(self, lu: Any, R: Array, *, transposed: bool) -> Array:
        if self._symmetric:
            transposed = R.size == len(R)
        # Gathering along the last axis of the transpose keeps the columns contiguous.
        X = R.T.take(self._order, axis=-1)
        X = lu.solve(X.T, "T").T * self._rows if transposed else lu.solve((X * self._rows).T).T
        return np.asarray(X.take(self._places, axis=-1).T)


def fallback(A: Matrix, E: Matrix | None, **options: bool) -> Callable[[complex], Factors]:
    """`SuperLU.factorize`, for the shifts that a faster solver fails at. It orders on first use."""
    solver = functools.cache(lambda: SuperLU(A, E, **options))

    def factorize(shift: complex) -> Factors:
        logger.info("SuperLU takes over at the shift %s.", shift)
        return solver().factorize(shift)

    return factorize


def have_one_sign(pivots: Array) -> bool:
    """Whether these pivots of a symmetric elimination make the matrix definite."""
    return bool((pivots > 0).all() or (pivots < 0).all())


def _too_many_entries(M: Matrix) -> OutOfMemoryError:
    return OutOfMemoryError(
        f"A + pE has {M.nnz:,} entries, and SciPy's SuperLU takes at most {_MOST_ENTRIES:,}, "
        'however large the machine. Use solver="rslab" or solver="mumps".'
    )


def minimum_degree(pencil: SparsePencil) -> Array:
    """Each state's place in the minimum-degree order of A + Aᵀ.

    SciPy offers the order only with a factorization, so this asks for an incomplete one, of a
    diagonally dominant matrix, that drops everything.
    """
    order = pencil.packed.shape[0]
    if pencil.packed.nnz > _MAX_INDEX:
        raise _too_many_entries(pencil.packed)
    pattern = pencil.with_values(np.ones(pencil.packed.nnz)) + 2 * order * sp.eye_array(order)
    try:
        factors = spilu(
            sp.csc_array(pattern), 1.0, 1, permc_spec="MMD_AT_PLUS_A", panel_size=1, **_SYMMETRIC
        )
    except (RuntimeError, MemoryError, SystemError) as error:
        raise out_of_memory("SuperLU", order, "it ran out of memory while ordering") from error
    return np.array(factors.perm_c, np.intp)


def _pivots_on_diagonal(M: Matrix) -> bool:
    """Whether nearly all pivots can stay on the diagonal, as the symmetric order presumes."""
    if not np.diff(M.indptr).all():
        return False
    largest = np.maximum.reduceat(abs(M.data), M.indptr[:-1])
    return bool(np.mean(abs(M.diagonal()) < _PIVOT_THRESHOLD * largest) < 0.1)
