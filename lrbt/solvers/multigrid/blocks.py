"""Blocks of eight real or four complex columns, and the arithmetic on them, on all cores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lrbt.compiled import lanes
from lrbt.compiled.lanes import WIDTH
from lrbt.linalg.matrices import Array, Matrix
from lrbt.parallel.rows import Team, copy
from lrbt.solvers.multigrid import kernels
from lrbt.solvers.multigrid.kernels import Rows


def by_rows(M: Matrix, *entries: Array) -> Rows:
    """The pattern of a CSR matrix with the given entries, as the kernels read it."""
    # Unsigned indices spare a test of their sign.
    indices = [index.view(f"u{index.itemsize}") for index in (M.indptr, M.indices)]
    return (*indices, *map(np.ascontiguousarray, entries))


def on_one_pattern(A: Matrix, E: Matrix) -> Rows:
    """Two CSR matrices, for one pass over both. They are not copied if their patterns agree."""
    if np.array_equal(A.indptr, E.indptr) and np.array_equal(A.indices, E.indices):
        return by_rows(A, A.data, E.data)
    packed = A + 1j * E  # as real and imaginary parts, no entry of either can cancel
    return by_rows(packed, packed.data.real, packed.data.imag)


def factors(values: Array, dtype: Any = float) -> Array:
    """A number for each column of a block, as the kernels multiply by it."""
    if len(values) == WIDTH:
        return np.array([values, 0 * values], dtype)
    return np.array([values.real.repeat(2), np.outer(values.imag, [-1, 1]).ravel()], dtype)


class Arithmetic(Team):
    """Runs the kernels for one block solve at a time, and keeps its blocks for the next.

    Fresh memory would take as long to touch as a cycle does. ``is_complex`` says how the lanes of
    the blocks are meant.
    """

    def __init__(self) -> None:
        super().__init__()
        self.is_complex = False
        self._blocks: dict[str, Array] = {}

    def block(self, name: str, rows: int, dtype: Any = float) -> Array:
        """The block of this name, with whatever it held last."""
        if name not in self._blocks:
            self._blocks[name] = lanes.empty(rows, WIDTH, dtype)
            self._blocks[name].fill(0)
        return self._blocks[name]

    def run(self, kernel: Callable[..., None], first: Any, *rest: Any) -> Array:
        """Fill the kernel's last argument, and return it."""
        result = rest[-1]
        size = 2 * result.nbytes + (sum(a.nbytes for a in first) if isinstance(first, tuple) else 0)
        self.by_rows(len(result), size, kernel, first, *rest)
        return np.asarray(result)

    def combine(self, X: Array, a: Array, Y: Array, out: Array) -> Array:
        """``X + Y a``, with a number for each column."""
        return self.run(kernels.combine, X, factors(a), Y, out)

    def dots(self, X: Array, Y: Array) -> tuple[Array, Array]:
        """``xᵀ y`` and ``xᴴ y`` for each pair of columns."""

        def part(start: int, stop: int) -> Array:
            sums = np.empty((2, WIDTH))
            kernels.dot(start, stop, X, Y, sums)
            return sums

        straight, crossed = np.sum(self.by_rows(len(X), 2 * X.nbytes, part), axis=0)
        if not self.is_complex:
            return straight, straight
        (rr, ii), (ri, ir) = straight.reshape(-1, 2).T, crossed.reshape(-1, 2).T
        return rr - ii + 1j * (ri + ir), rr + ii + 1j * (ri - ir)


def product(M: Matrix, X: Array) -> Array:
    """``M X`` for a CSR matrix and real columns, several times as fast as SciPy's product."""
    rows, width = by_rows(M, M.data), X.shape[1]
    if width < WIDTH or not X.flags.carray or X.dtype != float:
        given, X = X, np.zeros((len(X), max(width, WIDTH)))
        copy(given, X[:, :width])
    Y = np.empty((M.shape[0], X.shape[1]))
    with Team() as team:
        size = M.data.nbytes * Y.shape[1] / WIDTH + 2 * Y.nbytes
        team.by_rows(len(Y), size, kernels.multiply_wide, rows, Y.shape[1], X.ravel(), Y.ravel())
    return Y if width >= WIDTH else np.ascontiguousarray(Y[:, :width])
