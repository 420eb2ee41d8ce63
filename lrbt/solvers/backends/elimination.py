"""Compiled loops for ``M = L D U`` with pivots on the diagonal, and for solves with the factors.

L and Uᵀ are unit lower triangles with one pattern. Adjacent columns with the same rows below the
diagonal form a *supernode*, whose entries are one dense block, stored column by column. The method
is the left-looking one of Ng and Peyton, SIAM J. Sci. Comput. 14(5), 1993.

Indices are unsigned in the inner loops, which spares Numba a test for negative ones and lets it
use vector instructions.
"""

from typing import NamedTuple

import numpy as np

from lrbt.linalg.matrices import Array
from lrbt.support.compiled import compiled

_0, _1, _2, _3, _4 = np.arange(5, dtype=np.uint64)


class Supernodes(NamedTuple):
    """Supernode s has the columns from ``columns[s]`` and the rows ``rows[row_starts[s]:]``.

    Its block begins at ``block_starts[s]``. All three end where those of s + 1 begin.
    """

    columns: Array
    row_starts: Array
    block_starts: Array
    rows: Array


class Updates(NamedTuple):
    """From ``starts[s]`` on: the ``sources`` that update supernode s, itself last.

    ``tops`` counts the rows that each source has above s.
    """

    starts: Array
    sources: Array
    tops: Array


@compiled
def elimination_tree(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """Each column's parent, or n for a root, and its entries in L, for a symmetric pattern."""
    n = len(indptr) - 1
    parent, counts, seen = np.full(n, n), np.full(n, 1), np.full(n, n)
    for row in range(n):
        for entry in range(indptr[row], indptr[row + 1]):
            j = indices[entry]
            while j < row and seen[j] != row:
                parent[j], seen[j] = min(parent[j], row), row
                counts[j] += 1
                j = parent[j]
    return parent, counts


@compiled
def list_rows(
    indptr: Array, indices: Array, node: Array, parent: Array, starts: Array, rows: Array
) -> None:
    """Fill each supernode's ``rows``, given the ``node`` of each column and each one's ``parent``.

    The pattern is symmetric, and includes the diagonal. ``starts`` is overwritten.
    """
    seen = np.full(len(parent), -1)
    for row in range(len(node)):
        for entry in range(indptr[row], indptr[row + 1]):
            s = node[indices[entry]]
            while s <= node[row] and seen[s] != row:
                rows[starts[s]], seen[s] = row, row
                starts[s] += 1
                s = parent[s]


@compiled
def eliminate(nodes: Supernodes, updates: Updates, triangles: Array, pivots: Array) -> None:
    """Turn the lower triangles of M and Mᵀ into L and Uᵀ, and fill in the ``pivots`` D.

    They are the rows of ``triangles``, which has only one for a symmetric M.
    """
    columns, row_starts, block_starts, rows = nodes
    position, total = np.empty(len(pivots), np.uint32), np.empty_like(pivots)
    weights = np.empty_like(pivots)
    for s in range(len(columns) - 1):
        height = row_starts[s + 1] - row_starts[s]
        for i in range(height):
            position[rows[row_starts[s] + i]] = i
        for update in range(updates.starts[s], updates.starts[s + 1]):
            source = updates.sources[update]
            first, block, listed = columns[source], block_starts[source], row_starts[source]
            bottom = row_starts[source + _1] - listed
            for top in range(updates.tops[update], bottom):
                # The source's row `top` is column j of s, which it updates from the diagonal down.
                j = rows[listed + top]
                if j >= columns[s + 1]:
                    break
                target = block_starts[s] + (j - columns[s]) * height
                width = min(columns[source + _1] - first, top)
                for side in range(len(triangles)):
                    own, other = triangles[side], triangles[len(triangles) - 1 - side]
                    if width == 1:
                        weight = pivots[first] * other[block + top]
                        for i in range(top, bottom):
                            own[target + position[rows[listed + i]]] -= weight * own[block + i]
                    elif width:
                        for k in range(width):
                            weights[k] = pivots[first + k] * other[block + k * bottom + top]
                        _combine(own, block, width, top, bottom, weights, total)
                        for i in range(top, bottom):
                            own[target + position[rows[listed + i]]] -= total[i]
                if source == s:  # which comes last, so the column is complete
                    pivot = triangles[0, target + top]
                    pivots[j] = pivot if pivot != 0 else np.nan  # a complex 1 / 0 would raise
                    scale = 1 / pivots[j]
                    for side in range(len(triangles)):
                        for i in range(top, bottom):
                            triangles[side, target + i] *= scale


@compiled
def _combine(
    L: Array, block: int, width: int, top: int, bottom: int, weights: Array, total: Array
) -> None:
    """Sum a block's first ``width`` columns with these weights, from the row ``top`` down.

    Taking four columns at a time spares three quarters of the passes over ``total``.
    """
    for i in range(top, bottom):
        total[i] = 0
    for k in range(_0, width - width % _4, _4):
        a, b, c, d = weights[k], weights[k + _1], weights[k + _2], weights[k + _3]
        for i in range(top, bottom):
            at = block + k * bottom + i
            left = a * L[at] + b * L[at + bottom]
            total[i] += left + c * L[at + _2 * bottom] + d * L[at + _3 * bottom]
    for k in range(width - width % _4, width):
        a = weights[k]
        for i in range(top, bottom):
            total[i] += a * L[block + k * bottom + i]


@compiled
def forward(nodes: Supernodes, L: Array, X: Array) -> None:
    """Replace each row x of X by ``L⁻¹ x``. All are served in one pass over L."""
    columns, row_starts, block_starts, rows = nodes
    part = np.empty(X.shape[1], X.dtype)
    for s in range(len(columns) - 1):
        first, block, listed = columns[s], block_starts[s], row_starts[s]
        width, height = columns[s + 1] - first, row_starts[s + 1] - listed
        for c in range(len(X)):
            if width == 1:
                x = X[c, first]
                for i in range(_1, height):
                    X[c, rows[listed + i]] -= L[block + i] * x
                continue
            for i in range(height):
                part[i] = X[c, rows[listed + i]]
            for k in range(width):
                x = part[k]
                for i in range(k + _1, height):
                    part[i] -= L[block + k * height + i] * x
            for i in range(height):
                X[c, rows[listed + i]] = part[i]


@compiled
def backward(nodes: Supernodes, L: Array, pivots: Array, X: Array) -> None:
    """Replace each row x of X by ``L⁻ᵀ D⁻¹ x``."""
    columns, row_starts, block_starts, rows = nodes
    part = np.empty(X.shape[1], X.dtype)
    for s in range(len(columns) - 2, -1, -1):
        first, block, listed = columns[s], block_starts[s], row_starts[s]
        width, height = columns[s + 1] - first, row_starts[s + 1] - listed
        for c in range(len(X)):
            if width == 1:
                x = X[c, first] / pivots[first]
                for i in range(_1, height):
                    x -= L[block + i] * X[c, rows[listed + i]]
                X[c, first] = x
                continue
            for i in range(height):
                part[i] = X[c, rows[listed + i]]
            for done in range(width):
                k = width - _1 - done
                x = part[k] / pivots[first + k]
                for i in range(k + _1, height):
                    x -= L[block + k * height + i] * part[i]
                X[c, first + k] = part[k] = x
