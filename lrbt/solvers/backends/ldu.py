"""Shifted solves with lrbt's own ``L D U``, for large 2-D meshes.

Their factors have short columns, on which the libraries spend most of their time in bookkeeping.
With the pivots on the diagonal, that is done once for all shifts. Such pivots may be unstable, so
each factorization has to pass a trial solve. One that fails it goes to SuperLU.

Importing this module loads Numba.
"""

import functools
import logging

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.backends import elimination
from lrbt.solvers.backends.elimination import Supernodes, Updates
from lrbt.solvers.backends.superlu import SuperLU, have_one_sign, minimum_degree
from lrbt.solvers.protocol import (
    Effort,
    Factors,
    ShiftedSolver,
    SparsePencil,
    passes_trial,
    require_memory,
)
from lrbt.support.caching import cached_property

logger = logging.getLogger(__name__)

#: The most columns in a supernode, so that its block stays in the processor's cache.
_WIDEST = 64


class LDU(ShiftedSolver):
    """Sparse ``L D U``, or ``L D Lᵀ`` if ``symmetric``, with one analysis for all shifts."""

    concurrent = True

    def __init__(self, A: Matrix, E: Matrix | None, *, symmetric: bool) -> None:
        self._matrices, self._symmetric = (A, E), symmetric
        self._pencil = SparsePencil.of(A, E)
        M = self._pencil.packed
        pattern = self._pencil.with_values(np.ones(M.nnz, bool))
        pattern = sp.csc_array(pattern + pattern.T + sp.eye_array(M.shape[0], dtype=bool))
        self._places = minimum_degree(self._pencil)
        self._order = np.argsort(self._places)
        self._nodes = _supernodes(pattern[:, self._order][self._order])
        self._size = int(self._nodes.block_starts[-1])
        require_memory("lrbt", M.shape[0], size := 8 * self._size * (1 if symmetric else 2))
        self._updates = _updates(self._nodes)
        rows, columns = (self._places[index] for index in M.tocoo().coords)
        self._read = rows >= columns if symmetric else slice(None)
        self._slots = _slots(self._nodes, rows[self._read], columns[self._read])
        heights = np.diff(self._nodes.row_starts).astype(float)
        #: The operations for each entry of the factors, which grow with the dense blocks.
        self.intensity = heights @ np.diff(self._nodes.block_starts) / (2 * self._size)
        # Fitted to 2-D and 3-D meshes, for solves with four columns at a time.
        cost = 40 + 0.15 * self.intensity
        self.effort = Effort(size, cost)

    def factorize(self, shift: complex) -> Factors:
        M, sides = self._pencil.shifted(shift), 1 if self._symmetric else 2
        require_memory("lrbt", M.shape[0], sides * self._size * M.dtype.itemsize)
        triangles, pivots = np.zeros((sides, self._size), M.dtype), np.empty(M.shape[0], M.dtype)
        triangles.reshape(-1)[self._slots] = M.data[self._read]
        elimination.eliminate(self._nodes, self._updates, triangles, pivots)
        L, U = triangles[0], triangles[-1]
        factors = Factors(
            functools.partial(self._solve, L, pivots, U),
            functools.partial(self._solve, U, pivots, L),
            2 * self._size,
            lambda: pivots.dtype == float and have_one_sign(pivots),
        )
        if passes_trial(factors.solve, M):
            return factors
        del factors, triangles, L, U
        logger.info("The diagonal has no stable pivots at the shift %s: SuperLU takes over.", shift)
        return self._lu.factorize(shift)

    def _solve(self, L: Array, pivots: Array, U: Array, R: Array) -> Array:
        X = np.ascontiguousarray(np.atleast_2d(R.T).take(self._order, axis=1), L.dtype)
        elimination.forward(self._nodes, L, X)
        elimination.backward(self._nodes, U, pivots, X)
        return X.take(self._places, axis=1).T.reshape(R.shape)

    @cached_property
    def _lu(self) -> SuperLU:
        return SuperLU(*self._matrices, symmetric=self._symmetric)


def _supernodes(pattern: Matrix) -> Supernodes:
    """The supernodes of L, for a symmetric pattern that includes the diagonal."""
    parent, counts = elimination.elimination_tree(pattern.indptr, pattern.indices)
    n = len(parent)
    j = np.arange(n)
    continues = np.append(False, (parent[:-1] == j[1:]) & (counts[:-1] == counts[1:] + 1))
    begins = (j - np.maximum.accumulate(np.where(continues, 0, j))) % _WIDEST == 0
    columns, node = np.append(j[begins], n), np.cumsum(begins) - 1
    row_starts = np.cumsum(np.append(0, counts[begins]))
    block_starts = np.cumsum(np.append(0, counts[begins] * np.diff(columns)))

    rows = np.empty(row_starts[-1], np.uint32)
    above = np.append(node, n)[parent[columns[1:] - 1]]
    elimination.list_rows(pattern.indptr, pattern.indices, node, above, row_starts.copy(), rows)
    columns, row_starts, block_starts = np.array([columns, row_starts, block_starts], np.uint64)
    return Supernodes(columns, row_starts, block_starts, rows)


def _owners(starts: Array) -> Array:
    """For each item of a list that is cut at ``starts``, the number of its piece."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(np.intp))


def _updates(nodes: Supernodes) -> Updates:
    """A supernode updates all those that have one of its rows among their columns."""
    sources, targets = _owners(nodes.row_starts), _owners(nodes.columns)[nodes.rows]
    tops = np.flatnonzero(np.diff(sources, prepend=-1) | np.diff(targets, prepend=-1))
    tops = tops[np.argsort(targets[tops], kind="stable")]
    starts = np.searchsorted(targets[tops], np.arange(len(nodes.columns)))
    lists = starts, sources[tops], tops - nodes.row_starts[sources[tops]]
    return Updates(*(each.astype(np.uint64) for each in lists))


def _slots(nodes: Supernodes, rows: Array, columns: Array) -> Array:
    """Where these entries of M lie in the blocks of L, which those of Uᵀ follow."""
    firsts, row_starts, block_starts = (each.astype(np.int64) for each in nodes[:3])
    i, j, n = np.maximum(rows, columns), np.minimum(rows, columns), firsts[-1]
    s = _owners(firsts)[j]
    listed = np.searchsorted(_owners(row_starts) * n + nodes.rows, s * n + i) - row_starts[s]
    slots = block_starts[s] + (j - firsts[s]) * np.diff(row_starts)[s] + listed
    return np.asarray(slots + block_starts[-1] * (rows < columns))
