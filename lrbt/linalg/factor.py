"""A tall factor Z that grows by columns, and is compressed without ever being copied whole."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import EPS, Array

#: The columns in a panel, and the rows in a chunk. Such a block takes 1 MB, and stays in the cache.
_PANEL, _CHUNK = 64, 2048
#: A panel gets further columns up to these bytes. The system then gives it in large pages, which
#: are several times as fast to fill.
_LARGE_PAGES = 2**24
#: A sketch's rows for each column, and the number of them to which each row of Z is added.
_SKETCHED, _REPEATS = 12, 2
#: The rows from which memory is worth more than the time that mixed precision costs.
_HUGE = 250_000
#: Single precision holds a panel if its rounding stays below this share of the compression's tol,
#: and the rows' lengths are between this number and its inverse.
_SINGLE_SHARE, _SINGLE_RANGE = 0.1, 1e-20


def row_chunks(order: int) -> Iterator[slice]:
    """The rows of a tall matrix, in pieces that stay in the cache."""
    return (slice(start, start + _CHUNK) for start in range(0, order, _CHUNK))


def triangular_factor(chunks: Iterable[Array], columns: int) -> Array:
    """R of the QR decomposition of the matrix whose rows come in ``chunks``."""
    R = np.zeros((columns, columns), order="F")
    for chunk in chunks:
        R, *_ = la.lapack.dtpqrt(0, min(columns, 32), R, chunk, overwrite_a=True)
    return R


def _sketch(chunks: Iterable[Array], columns: int) -> Array:
    """A few random sums of the rows, which keep the length of every ``Z t`` within about a third.

    That takes one pass over Z, where a QR decomposition takes as long as one for every ten columns.
    """
    random, places = np.random.default_rng(0), _SKETCHED * columns
    sums = np.zeros((places + _CHUNK, columns), order="F")
    for chunk in chunks:
        for start in random.integers(places, size=_REPEATS):
            sums[start : start + len(chunk)] += random.choice([-1.0, 1.0], (len(chunk), 1)) * chunk
    return sums / np.sqrt(_REPEATS)


def svd(M: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition ``M = U diag(s) Vᵀ``, as U, s and V."""
    try:
        U, s, Vt = np.linalg.svd(M, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices
        U, s, Vt = la.svd(M, full_matrices=False, lapack_driver="gesvd")
    return U, s, Vt.T


class Factor:
    """An n × k matrix, stored as panels of columns so that appending moves nothing."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.columns = 0
        #: Counts the compressions, each of which changes all columns.
        self.version = 0
        self._panels: list[Array] = []

    @classmethod
    def of(cls, Z: Array) -> "Factor":
        """The factor with the columns of ``Z``, which it takes over. It cannot grow."""
        factor = cls(len(Z))
        factor.columns, factor._panels = Z.shape[1], [Z]
        return factor

    def append(self, V: Array, weight: float = 1.0) -> None:
        """Add the columns of ``weight · V``."""
        for column in V.T:
            np.multiply(column, weight, out=self.extend(1)[:, 0])

    def extend(self, count: int) -> Array:
        """Add ``count`` columns, and return them for the caller to fill."""
        room = sum(panel.shape[1] for panel in self._panels) - self.columns
        if room < count or not self._panels:
            self._panels = [panel for _, panel in self.panels()]
            room = max(count, _PANEL, min(_LARGE_PAGES // (8 * self.order), 4 * _PANEL))
            self._panels.append(np.empty((self.order, room), order="F"))
        self.columns += count
        return self._panels[-1][:, -room:][:, :count]

    def panels(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[slice, Array]]:
        """The columns from ``start`` to ``stop``, as their places in Z and views of them."""
        first = 0
        for panel in self._panels:
            low = max(start, first)
            high = min(self.columns if stop is None else stop, first + panel.shape[1])
            if low < high:
                yield slice(low, high), panel[:, low - first : high - first]
            first += panel.shape[1]

    def rows(self, rows: slice) -> Array:
        """A copy of some rows."""
        block = np.empty((len(range(self.order)[rows]), self.columns), order="F")
        for place, panel in self.panels():
            block[:, place] = panel[rows]
        return block

    def __matmul__(self, T: Array) -> Array:
        """``Z T``."""
        product = np.zeros((self.order, T.shape[1]))
        for rows in row_chunks(self.order):
            for place, panel in self.panels():
                product[rows] += panel[rows] @ T[place]
        return product

    def inner(self, X: Array, stop: int | None = None) -> Array:
        """``Zᵀ X``, for the columns of Z before ``stop``."""
        product = np.zeros((self.columns if stop is None else stop, X.shape[1]))
        for rows in row_chunks(len(X)):
            chunk = X[rows].astype(float, copy=False)
            for place, panel in self.panels(0, stop):
                product[place] += panel[rows].T @ chunk
        return product

    def row_norms(self) -> Array:
        squares = np.zeros(self.order)
        for _, panel in self.panels():
            squares += np.einsum("ij,ij->i", panel, panel, dtype=float)
        return np.sqrt(squares)

    def essential(self, tol: float) -> Array:
        """Orthonormal columns T such that ``Z T Tᵀ`` is within ``tol`` of Z, relative to each row.

        Measuring row by row makes the result independent of the states' units. An entry of Z Zᵀ
        changes by about tol² of the geometric mean of its two diagonal entries.
        """
        return self._directions(tol)[1]

    def _directions(self, tol: float) -> tuple[Array, Array]:
        """The `essential` columns' singular values, for rows of length one, and those columns."""
        if not self.columns:
            return np.zeros(0), np.zeros((0, 0))
        chunks: Iterable[Array] = (_unit_rows(self.rows(rows)) for rows in row_chunks(self.order))
        if self.order > 10 * (_SKETCHED * self.columns + _CHUNK):
            chunks = [_sketch(chunks, self.columns)]
        wide = self.columns > self.order
        _, s, T = svd(np.vstack(list(chunks)) if wide else triangular_factor(chunks, self.columns))
        kept = s > max(tol, 8 * EPS * s[0])
        return s[kept], T[:, kept]

    def compress(self, tol: float) -> None:
        """Replace Z by ``Z T`` with the `essential` T, in place.

        Most of the new columns are tiny. A huge factor keeps those in single precision.
        """
        sizes, T = self._directions(tol)
        kept, single = T.shape[1], self._tiny_panels(sizes, tol)
        self._store_as(float, set(range(len(self._panels))) - single)
        for rows in row_chunks(self.order):
            block = (T.T @ self.rows(rows).T).T
            for place, panel in self.panels(0, kept):
                panel[rows] = block[:, place]
        del self._panels[len(list(self.panels(0, kept))) :]
        self.columns = kept
        self.version += 1
        self._store_as(np.float32, single)

    def _tiny_panels(self, sizes: Array, tol: float) -> set[int]:
        """The full panels in which single precision loses less than the compression does."""
        if self.order < _HUGE:
            return set()
        norms = self.row_norms()
        if norms.max() > 1 / _SINGLE_RANGE or ((norms > 0) & (norms < _SINGLE_RANGE)).any():
            return set()
        limit = _SINGLE_SHARE * tol / np.finfo(np.float32).eps
        edges = itertools.pairwise(np.cumsum([0, *(panel.shape[1] for panel in self._panels)]))
        return {j for j, (a, b) in enumerate(edges) if b <= len(sizes) and sizes[a] < limit}

    def _store_as(self, kind: type, panels: set[int]) -> None:
        for j in panels:
            self._panels[j] = self._panels[j].astype(kind, copy=False)


def compressed(Z: Array, tol: float) -> Array:
    """``Z`` with only its `Factor.essential` columns."""
    return Z @ Factor.of(Z).essential(tol)


def _unit_rows(block: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->i", block, block))
    block /= np.where(norms > 0, norms, 1.0)[:, None]
    return block
