"""Solves with the factors, with one column in each lane. The states keep their given order."""

from typing import NamedTuple

import numpy as np

from lrbt.compiled import lanes
from lrbt.compiled.lanes import load, prefetch, store, zero
from lrbt.compiled.loop import compiled
from lrbt.linalg.matrices import Array
from lrbt.solvers.frontal.analysis import Panels

#: The factors exceed the processor's nearest caches, so a solve prefetches. These are the
#: distances: in entries for the factors, and in panels for the rows of X.
_ENTRIES_AHEAD, _PANELS_AHEAD = 512, 24


class Triangles(NamedTuple):
    """The entries in the ``panels`` of L and of Uᵀ, each `lanes.packed` into a single lane."""

    panels: Panels
    L: Array
    U: Array

    @property
    def T(self) -> "Triangles":
        """Those of the transposed matrix."""
        return Triangles(self.panels, self.U, self.L)

    def solve(self, R: Array) -> Array:
        """``(L D U)⁻¹ R``."""
        columns, dtype = R[:, None] if R.ndim == 1 else R, self.L.dtype["lanes"].base
        most, solved = lanes.WIDTH * 8 // dtype.itemsize, []
        for start in range(0, columns.shape[1], most):
            X = lanes.padded(columns[:, start : start + most], dtype)
            substitute(self, lanes.packed(X))
            solved.append(X[:, : columns.shape[1] - start])
        X = solved[0] if len(solved) == 1 else np.hstack([columns[:, :0], *solved])
        return X.reshape(R.shape)


@compiled
def substitute(triangles: Triangles, X: Array) -> None:
    """Overwrite X with the solution: go down the panels of L, and back up those of Uᵀ."""
    panels, L, U = triangles
    at, last = 0, len(panels.widths) - 1
    for p in range(last + 1):
        start, stop, width = np.intp(panels.starts[p]), np.intp(panels.stops[p]), panels.widths[p]
        prefetch(X, panels.rows[panels.starts[min(p + _PANELS_AHEAD, last)]])
        if width == 1:
            _down_one(panels.rows, start, stop, L, at, X)
        else:
            _down_four(panels.rows, start, stop, L, at, X)
        at += (stop - start) * width
    for p in range(last, -1, -1):
        start, stop, width = np.intp(panels.starts[p]), np.intp(panels.stops[p]), panels.widths[p]
        at -= (stop - start) * width
        prefetch(X, panels.rows[panels.starts[max(p - _PANELS_AHEAD, 0)]])
        if width == 1:
            _up_one(panels.rows, start, stop, U, at, X)
        else:
            _up_four(panels.rows, start, stop, U, at, X)


@compiled
def _down_one(rows: Array, start: np.intp, stop: np.intp, L: Array, at: int, X: Array) -> None:
    """Subtract the pivot's row of X, which is finished, from the rows below."""
    prefetch(L, at + _ENTRIES_AHEAD)
    prefetch(L, at + _ENTRIES_AHEAD + lanes.WIDTH)
    a = load(X, rows[start])
    for i in range(start + 1, stop):
        at += 1
        store(X, rows[i], load(X, rows[i]) - load(L, at) * a)


@compiled
def _down_four(rows: Array, start: np.intp, stop: np.intp, L: Array, at: int, X: Array) -> None:
    """Finish the rows of the four pivots, and subtract them from the rows below."""
    a = load(X, rows[start])
    b = load(X, rows[start + 1]) - load(L, at + 4) * a
    c = load(X, rows[start + 2]) - load(L, at + 8) * a - load(L, at + 9) * b
    d = load(X, rows[start + 3]) - load(L, at + 12) * a - load(L, at + 13) * b
    d -= load(L, at + 14) * c
    store(X, rows[start + 1], b)
    store(X, rows[start + 2], c)
    store(X, rows[start + 3], d)
    at += 16
    for i in range(start + 4, stop):
        x = load(X, rows[i]) - load(L, at) * a - load(L, at + 1) * b
        store(X, rows[i], x - load(L, at + 2) * c - load(L, at + 3) * d)
        prefetch(L, at + _ENTRIES_AHEAD)
        at += 4


@compiled
def _up_one(rows: Array, start: np.intp, stop: np.intp, U: Array, at: int, X: Array) -> None:
    """Finish the pivot's row, from the finished rows below."""
    prefetch(U, at - _ENTRIES_AHEAD)
    prefetch(U, at - _ENTRIES_AHEAD + lanes.WIDTH)
    a = load(U, at) * load(X, rows[start])
    for i in range(stop - 1, start, -1):
        a -= load(U, at + i - start) * load(X, rows[i])
    store(X, rows[start], a)


@compiled
def _up_four(rows: Array, start: np.intp, stop: np.intp, U: Array, at: int, X: Array) -> None:
    """Finish the rows of the four pivots, from the finished rows below."""
    a = b = c = d = zero(X)
    for i in range(stop - 1, start + 3, -1):
        x, row = load(X, rows[i]), at + 4 * (i - start)
        prefetch(U, row - _ENTRIES_AHEAD)
        a, b = a - load(U, row) * x, b - load(U, row + 1) * x
        c, d = c - load(U, row + 2) * x, d - load(U, row + 3) * x
    d += load(U, at + 15) * load(X, rows[start + 3])
    c += load(U, at + 10) * load(X, rows[start + 2]) - load(U, at + 14) * d
    b += load(U, at + 5) * load(X, rows[start + 1]) - load(U, at + 13) * d - load(U, at + 9) * c
    a += load(U, at) * load(X, rows[start]) - load(U, at + 12) * d - load(U, at + 8) * c
    store(X, rows[start + 3], d)
    store(X, rows[start + 2], c)
    store(X, rows[start + 1], b)
    store(X, rows[start], a - load(U, at + 4) * b)
