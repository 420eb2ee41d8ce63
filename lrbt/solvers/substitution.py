"""Sparse triangular solves at the speed of a matrix-vector product.

The factors of a 2-D mesh have short columns. On those, SuperLU spends most of a solve entering and
leaving BLAS, and CHOLMOD holds the GIL. SciPy's compiled ``y += N x`` does neither. It goes through
N in order, so for a strictly lower triangular N, and with x and y the same array, it is forward
substitution with I − N. Numbering the states backwards makes it back substitution.

SciPy does not promise this, so `suits` first tries it on a known answer.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.matrices import Array, Matrix

#: The triangles take twice the memory of the library's own factors, so large ones stay there.
_MOST_ENTRIES = 12_000_000
#: With fewer states, or longer columns, the libraries are as fast.
_FEWEST_STATES, _LONGEST = 500, 400
#: So many columns are solved for together, and fewer one by one, for each storage.
_BLOCK_FROM = {"csr": 4, "csc": 3}


def suits(order: int, entries: int) -> bool:
    """Whether factors of this size, which serve many solves, are better held as `Triangles`."""
    small = entries <= min(_MOST_ENTRIES, _LONGEST * order)
    return order >= _FEWEST_STATES and small and _kernels_work()


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a strictly lower triangular N has entries, by rows ("csr") or by columns ("csc")."""

    storage: str
    indptr: Array
    indices: Array

    @classmethod
    def of(cls, M: Matrix, storage: str, known: dict[str, "Pattern"]) -> "Pattern":
        """The pattern of M's arrays. Factors share the last one in ``known`` if it is the same."""
        old, indices = known.get(storage), M.indices[: M.nnz]
        if old and np.array_equal(old.indptr, M.indptr) and np.array_equal(old.indices, indices):
            return old
        known[storage] = new = cls(storage, M.indptr, indices)
        return new

    @functools.cached_property
    def backwards(self) -> "Pattern":
        """The pattern of Nᵀ, with the states numbered backwards."""
        return Pattern(
            "csr" if self.storage == "csc" else "csc",
            self.indptr[-1] - self.indptr[::-1],
            len(self.indptr) - 2 - self.indices[::-1],
        )


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The unit triangle I − N."""

    pattern: Pattern
    values: Array

    def solve(self, X: Array) -> None:
        """``X ← (I − N)⁻¹ X``, for a C-contiguous X of the same type as N."""
        N, x = self.pattern, X.reshape(-1)
        kernel = getattr(sp._sparsetools, f"{N.storage}_matvec{'s' * (X.ndim - 1)}")
        kernel(len(X), *X.shape, N.indptr, N.indices, self.values, x, x)

    def backwards(self) -> "_Sweep":
        return _Sweep(self.pattern.backwards, self.values[::-1].copy())


class Triangles:
    """The factorization ``M[rows][:, columns] = L D U`` with unit triangles L and U."""

    def __init__(self, L: _Sweep, D: Array, Ut: _Sweep, rows: Array, columns: Array) -> None:
        self._forward = L, Ut
        self._pivots = 1 / D[::-1]
        self._places = rows, columns
        self._origins = [inverse(places[::-1]) for places in (columns, rows)]
        self.entries = len(L.values) + len(Ut.values)

    @classmethod
    def of_lu(
        cls, L: Matrix, U: Matrix, rows: Array, columns: Array, known: dict[str, Pattern]
    ) -> "Triangles":
        """From the CSC factors of ``M[rows][:, columns] = L U``, which are overwritten."""
        D = _take_diagonal(U, U.indptr[1:] - 1)
        _take_diagonal(L, L.indptr[:-1])
        U.data *= (1 / D)[U.indices]
        return cls(_negated(L, "csc", known), D, _negated(U, "csr", known), rows, columns)

    @classmethod
    def of_ldl(
        cls, LD: Matrix, sign: float, order: Array, known: dict[str, Pattern]
    ) -> "Triangles":
        """From ``sign·M[order][:, order] = L D Lᵀ``, as a CSC L with D on its diagonal."""
        D = _take_diagonal(LD, LD.indptr[:-1])
        L = _negated(LD, "csc", known)
        return cls(L, sign * D, L, order, order)

    def solve(self, R: Array) -> Array:
        return self._solve(R, 0, self._U)

    def solve_transposed(self, R: Array) -> Array:
        return self._solve(R, 1, self._Lt)

    @functools.cached_property
    def _U(self) -> _Sweep:
        return self._forward[1].backwards()

    @functools.cached_property
    def _Lt(self) -> _Sweep:
        return self._U if self._forward[0] is self._forward[1] else self._forward[0].backwards()

    def _solve(self, R: Array, side: int, backward: _Sweep) -> Array:
        def substitute(R: Array) -> Array:
            X = np.ascontiguousarray(R.take(self._places[side], axis=0), self._pivots.dtype)
            self._forward[side].solve(X)
            X = np.multiply(X[::-1], self._pivots.reshape(-1, *[1] * (X.ndim - 1)), order="C")
            backward.solve(X)
            return X.take(self._origins[side], axis=0)

        if R.ndim == 1 or R.shape[1] >= _BLOCK_FROM[backward.pattern.storage]:
            return np.asfortranarray(substitute(np.ascontiguousarray(R)))
        X = np.empty(R.shape, self._pivots.dtype, order="F")
        for column, source in zip(X.T, R.T, strict=True):
            column[:] = substitute(source)
        return X


def _negated(M: Matrix, storage: str, known: dict[str, Pattern]) -> _Sweep:
    values = M.data[: M.nnz]
    return _Sweep(Pattern.of(M, storage, known), np.negative(values, out=values))


def _take_diagonal(M: Matrix, places: Array) -> Array:
    """The diagonal of a triangle, which is left zero. Sorted, M has it at ``places``."""
    if not np.array_equal(M.indices[places], np.arange(len(places))):
        M.sort_indices()
    diagonal = M.data[places]
    M.data[places] = 0
    return np.asarray(diagonal)


def inverse(permutation: Array) -> Array:
    """The permutation that undoes this one."""
    result = np.empty(len(permutation), np.intp)
    result[permutation] = np.arange(len(permutation))
    return result


@functools.cache
def _kernels_work() -> bool:
    random = np.random.default_rng(0)
    order = np.arange(40)
    try:
        for unit in (1.0, 1j):
            M = unit * random.uniform(-0.2, 0.2, (40, 40))
            L, U = np.tril(M, -1) + np.eye(40), np.triu(M) + np.eye(40)
            factors = Triangles.of_lu(sp.csc_array(L), sp.csc_array(U), order, order, {})
            for X in (M[:, :1], M[:, :9]):
                solved = factors.solve(L @ U @ X), factors.solve_transposed((L @ U).T @ X)
                if not np.allclose(solved, X, rtol=0, atol=1e-12):
                    return False
    except (AttributeError, TypeError, ValueError):
        return False
    return True
