"""Sparse triangular solves at the speed of a matrix-vector product.

The factors of a 2-D mesh have short columns. On those, SuperLU spends most of a solve entering and
leaving BLAS, and CHOLMOD holds the GIL. SciPy's compiled ``y += N x`` does neither. It goes through
the rows or columns of N in order, so for a strictly lower triangular N, and with x and y the same
array, it is forward substitution with I − N. Numbering the states backwards makes it back
substitution.

SciPy does not promise this, so `suits` first tries it on a known answer.
"""

import functools
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix

#: The triangles take more memory than the library's own factors, so large ones stay there.
_MOST_ENTRIES = 12_000_000
#: With fewer states, or longer columns, the libraries are as fast.
_FEWEST_STATES, _LONGEST = 500, 400
#: Right-hand sides are solved for one by one, unless there are so many.
_BLOCK_FROM = 3

#: The index arrays of each triangle as last seen, which factors of one pattern share.
Patterns: TypeAlias = dict[str, tuple[Array, Array]]


def suits(order: int, entries: int) -> bool:
    """Whether factors of this size, which serve many solves, are better held as `Triangles`."""
    small = entries <= min(_MOST_ENTRIES, _LONGEST * order)
    return order >= _FEWEST_STATES and small and _kernels_work()


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The unit triangle I − N, for a strictly lower triangular N in the format "csc" or "csr"."""

    format: str
    indptr: Array
    indices: Array
    values: Array

    @classmethod
    def of(cls, N: Matrix) -> "_Sweep":
        return cls(N.format, N.indptr, N.indices[: N.nnz], N.data[: N.nnz])

    @property
    def T(self) -> "_Sweep":
        return replace(self, format="csr" if self.format == "csc" else "csc")

    def backwards(self) -> "_Sweep":
        """The same matrix with the states numbered backwards, which turns upper into lower."""
        indptr = len(self.values) - self.indptr[::-1]
        indices = len(self.indptr) - 2 - self.indices[::-1]
        return _Sweep(self.format, indptr, indices, self.values[::-1].copy())

    def sharing(self, name: str, known: Patterns) -> "_Sweep":
        """The same triangle, on the index arrays of the last one of this name if they are equal."""
        pattern = self.indptr, self.indices
        if (old := known.get(name)) and all(map(np.array_equal, old, pattern)):
            pattern = old
        known[name] = pattern
        return _Sweep(self.format, *pattern, self.values)

    def solve(self, X: Array) -> None:
        """``X ← (I − N)⁻¹ X``, for a C-contiguous X of the same type as N."""
        N = self if X.ndim == 1 or self.format == "csc" else self._by_columns
        kernel = getattr(sp._sparsetools, N.format + ("_matvec" if X.ndim == 1 else "_matvecs"))
        x = X.reshape(-1)
        kernel(len(X), *X.shape, N.indptr, N.indices, N.values, x, x)

    @functools.cached_property
    def _by_columns(self) -> "_Sweep":
        """For blocks this is up to twice as fast, as no update has to wait for the one before."""
        shape = (len(self.indptr) - 1,) * 2
        return _Sweep.of(sp.csr_array((self.values, self.indices, self.indptr), shape).tocsc())


@dataclass(frozen=True, eq=False)
class _Route:
    """One kind of solve: gather, substitute forwards, scale, substitute backwards, and gather."""

    places: Array
    forward: _Sweep
    scales: Array
    backward: _Sweep
    origins: Array

    def __call__(self, R: Array) -> Array:
        if R.ndim == 1 or R.shape[1] >= _BLOCK_FROM:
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
    columns: Array
    known: Patterns
    symmetric: bool = False

    @classmethod
    def of_lu(
        cls, L: Matrix, U: Matrix, rows: Array, columns: Array, known: Patterns
    ) -> "Triangles":
        """From the CSC factors of ``M[rows][:, columns] = L U``, which are overwritten."""
        scales = 1 / _take_diagonal(U, U.indptr[1:] - 1)
        _take_diagonal(L, L.indptr[:-1])
        L.data *= -1
        U.data *= (-scales).take(U.indices)
        forward = _Sweep.of(L).sharing("L", known)
        backward = _Sweep.of(U).backwards().sharing("U", known)
        route = _Route(rows, forward, scales[::-1], backward, inverse(columns[::-1]))
        return cls(route, columns, known)

    @classmethod
    def of_ldl(cls, LD: Matrix, sign: float, order: Array, known: Patterns) -> "Triangles":
        """From ``sign·M[order][:, order] = L D Lᵀ``, as a CSC L with D on its diagonal."""
        scales = sign / _take_diagonal(LD, LD.indptr[:-1])
        LD.data *= -1
        forward = _Sweep.of(LD).sharing("L", known)
        backward = _Sweep.of(LD.T.tocsc()).backwards().sharing("U", known)
        route = _Route(order, forward, scales[::-1], backward, inverse(order[::-1]))
        return cls(route, order, known, symmetric=True)

    @functools.cached_property
    def transposed(self) -> _Route:
        plain = self.plain
        if self.symmetric:
            return plain
        forward = plain.backward.T.backwards().sharing("Uᵀ", self.known)
        backward = plain.forward.T.backwards().sharing("Lᵀ", self.known)
        return _Route(self.columns, forward, plain.scales, backward, inverse(plain.places[::-1]))

    @property
    def entries(self) -> int:
        return len(self.plain.forward.values) + len(self.plain.backward.values)

    def is_definite(self) -> bool:
        """Whether all pivots lie on the diagonal and have one sign."""
        on_diagonal = np.array_equal(self.plain.places, self.columns)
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
                found = factors.solve(L @ U @ X), factors.solve_transposed(U.T @ L.T @ X)
                if not np.allclose(found, X, rtol=0, atol=1e-12):
                    return False
    except (AttributeError, TypeError, ValueError):
        return False
    return True
