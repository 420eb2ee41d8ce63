"""Sparse triangular solves at the speed of a matrix-vector product.

The factors of a 2-D mesh have short columns. On those, SuperLU spends most of a solve entering and
leaving BLAS, and CHOLMOD holds the GIL. SciPy's compiled ``y += N x`` does neither. It goes through
the rows of N in order, so for a strictly lower triangular N, and with x and y the same array, it is
forward substitution with I − N. Numbering the states backwards makes it back substitution.

SciPy does not promise this, so `suits` first tries it on a known answer.
"""

import functools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix

#: The triangles take more memory than the library's own factors, so large ones stay there.
_MOST_ENTRIES = 12_000_000
#: With fewer states, or longer columns, the libraries are as fast.
_FEWEST_STATES, _LONGEST = 500, 400
#: Columns are solved for one by one, unless there are so many: fewer if the cache is too small.
_BLOCK_FROM, _BLOCK_FROM_IF_LARGE, _LARGE = 5, 4, 1_000_000

#: The index arrays of each triangle as last seen, which factors of one pattern share.
Patterns: TypeAlias = dict[str, tuple[Array, Array]]


def suits(order: int, entries: int) -> bool:
    """Whether factors of this size, which serve many solves, are better held as `Triangles`."""
    small = entries <= min(_MOST_ENTRIES, _LONGEST * order)
    return order >= _FEWEST_STATES and small and _kernels_work()


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The unit triangle I − N, for a strictly lower triangular N that is stored by rows."""

    indptr: Array
    indices: Array
    values: Array

    @classmethod
    def of(cls, N: Matrix, name: str, known: Patterns) -> "_Sweep":
        """The triangle "L" or "Uᵀ" as it is, or "U" or "Lᵀ" with the states numbered backwards."""
        N = N.tocsr()
        pattern, values = (N.indptr, N.indices[: N.nnz]), N.data[: N.nnz]
        if name in ("U", "Lᵀ"):
            pattern = N.nnz - pattern[0][::-1], N.shape[0] - 1 - pattern[1][::-1]
            values = values[::-1].copy()
        if (old := known.get(name)) and all(map(np.array_equal, old, pattern)):
            pattern = old
        known[name] = pattern
        return cls(*pattern, values)

    def solve(self, X: Array) -> None:
        """``X ← (I − N)⁻¹ X``, for a C-contiguous X of the same type as N."""
        kernel = sp._sparsetools.csr_matvec if X.ndim == 1 else sp._sparsetools.csr_matvecs
        x = X.reshape(-1)
        kernel(len(X), *X.shape, self.indptr, self.indices, self.values, x, x)


@dataclass(frozen=True, eq=False)
class _Route:
    """One kind of solve: gather, substitute forwards, scale, substitute backwards, and gather."""

    places: Array
    forward: _Sweep
    scales: Array
    backward: _Sweep
    origins: Array

    def __call__(self, R: Array) -> Array:
        least = _BLOCK_FROM if len(self.forward.values) < _LARGE else _BLOCK_FROM_IF_LARGE
        if R.ndim == 1 or R.shape[1] >= least:
            return np.asfortranarray(self._substitute(np.ascontiguousarray(R)))
        X = np.empty(R.shape, self.scales.dtype, order="F")
        for column, source in zip(X.T, R.T, strict=True):
            column[:] = self._substitute(source)
        return X

    def _substitute(self, R: Array) -> Array:
        X = np.ascontiguousarray(R.take(self.places, axis=0), self.scales.dtype)
        self.forward.solve(X)
        X = np.multiply(X[::-1], self.scales if X.ndim == 1 else self.scales[:, None], order="C")
        self.backward.solve(X)
        return X.take(self.origins, axis=0)


@dataclass(frozen=True, eq=False)
class Triangles:
    """A factorization ``M[rows][:, columns] = L D U`` with unit triangles L and U."""

    plain: _Route
    transposed: _Route

    @classmethod
    def of_lu(
        cls, L: Matrix, U: Matrix, rows: Array, columns: Array, known: Patterns
    ) -> "Triangles":
        """From the CSC factors of ``M[rows][:, columns] = L U``, which are overwritten."""
        scales = 1 / _take_diagonal(U, U.indptr[1:] - 1)
        _take_diagonal(L, L.indptr[:-1])
        L.data *= -1
        U.data *= (-scales)[U.indices]
        sweeps = {"L": L, "U": U, "Uᵀ": U.T, "Lᵀ": L.T}
        L, U, Ut, Lt = (_Sweep.of(N, name, known) for name, N in sweeps.items())
        return cls(
            _Route(rows, L, scales[::-1], U, inverse(columns[::-1])),
            _Route(columns, Ut, scales[::-1], Lt, inverse(rows[::-1])),
        )

    @classmethod
    def of_ldl(cls, LD: Matrix, sign: float, order: Array, known: Patterns) -> "Triangles":
        """From ``sign·M[order][:, order] = L D Lᵀ``, as a CSC L with D on its diagonal."""
        scales = sign / _take_diagonal(LD, LD.indptr[:-1])
        LD.data *= -1
        L, Lt = _Sweep.of(LD, "L", known), _Sweep.of(LD.T, "Lᵀ", known)
        route = _Route(order, L, scales[::-1], Lt, inverse(order[::-1]))
        return cls(route, route)

    @property
    def entries(self) -> int:
        return len(self.plain.forward.values) + len(self.plain.backward.values)

    def is_definite(self) -> bool:
        """Whether all pivots lie on the diagonal and have one sign."""
        on_diagonal = np.array_equal(self.plain.places, self.transposed.places)
        return on_diagonal and have_one_sign(self.plain.scales)

    def solve(self, R: Array) -> Array:
        return self.plain(R)

    def solve_transposed(self, R: Array) -> Array:
        return self.transposed(R)


def inverse(permutation: Array) -> Array:
    """The permutation that undoes this one."""
    result = np.empty(len(permutation), np.intp)
    result[permutation] = np.arange(len(permutation))
    return result


def have_one_sign(pivots: Array) -> bool:
    """Whether these pivots of a symmetric elimination make the matrix definite."""
    return bool((pivots > 0).all() or (pivots < 0).all())


def _take_diagonal(M: Matrix, places: Array) -> Array:
    """The diagonal of a triangle, which is left zero. Sorted, M has it at ``places``."""
    if not np.array_equal(M.indices[places], np.arange(len(places))):
        M.sort_indices()
    diagonal = M.data[places]
    M.data[places] = 0
    return np.asarray(diagonal)


@functools.cache
def _kernels_work() -> bool:
    random = np.random.default_rng(0)
    order = np.arange(40)
    try:
        for unit in (1.0, 1j):
            M = unit * random.uniform(-0.2, 0.2, (40, 40))
            L, U = np.tril(M, -1) + np.eye(40), np.triu(M) + np.eye(40)
            factors = Triangles.of_lu(sp.csc_array(L), sp.csc_array(U), order, order, {})
            for X in (M[:, :1], M[:, : _BLOCK_FROM + 2]):
                if not np.allclose(factors.solve(L @ U @ X), X, rtol=0, atol=1e-12):
                    return False
    except (AttributeError, TypeError, ValueError):
        return False
    return True
