"""The grid: uniform in x, and in y uniform within each layer of soil or pipe."""

from dataclasses import dataclass

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.support.caching import cached_property


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes in ``x``, the heights of the layers' ``edges``, and the ``cells`` in each layer."""

    x: Array
    edges: Array
    cells: Array

    @cached_property
    def y(self) -> Array:
        """The nodes' heights."""
        lines = np.append(0, np.cumsum(self.cells))
        return np.asarray(np.interp(np.arange(lines[-1] + 1), lines, self.edges))

    @cached_property
    def in_pipe(self) -> Array:
        """For each row of cells, whether it lies in a pipe."""
        return np.repeat(np.arange(len(self.cells)) % 2 == 1, self.cells)

    @property
    def heights(self) -> Array:
        """The height of each row of cells."""
        return np.repeat(np.diff(self.edges) / self.cells, self.cells)


def layered_grid(storage: Parameters, nx: int, ny: int, *, fewest: int) -> Grid:
    """``nx × ny`` cells with every interface on a grid line, and ``fewest`` or more in a layer."""
    nx = matrices.whole_number("nx", nx)
    ny = matrices.whole_number("ny", ny)
    if (enough := fine_enough(storage, nx, ny, fewest=fewest)) != (nx, ny):
        remedy = "nx to 2" if nx < 2 else f"ny to {enough[1]}"
        raise InputError(
            f"A grid of {nx} × {ny} cells is too coarse. It needs 2 cells in x, and in y 2 for "
            f"each pipe and {fewest} for each layer of soil. Raise {remedy} or more."
        )
    radius = storage.pipe_diameter / 2
    walls = np.add.outer(storage.pipe_heights, [-radius, radius]).ravel()
    edges = np.concatenate([[0.0], walls, [storage.height]])
    cells = np.full(len(edges) - 1, _in_a_pipe(storage, ny))
    cells[::2] = _share(ny - cells[1::2].sum(), np.diff(edges)[::2], fewest)
    return Grid(np.linspace(0, storage.width, nx + 1), edges, cells)


def fine_enough(storage: Parameters, nx: int, ny: int, *, fewest: int) -> tuple[int, int]:
    """The first size from ``nx × ny`` on that has room for all layers."""
    pipes = len(storage.pipe_heights)
    while ny < (needed := pipes * _in_a_pipe(storage, ny) + (pipes + 1) * fewest):
        ny = needed
    return max(nx, 2), ny


def _in_a_pipe(storage: Parameters, ny: int) -> int:
    return max(2, round(storage.pipe_diameter * ny / storage.height))


def _share(total: int, thickness: Array, fewest: int) -> Array:
    """``total`` cells in proportion to ``thickness``, by largest remainder; ties go downwards."""
    quota = np.round(total * thickness / thickness.sum(), 9)
    cells = np.maximum(np.floor(quota).astype(int), fewest)
    while cells.sum() < total:
        cells[np.argmax(np.round(quota - cells, 8))] += 1
    while cells.sum() > total:  # thin layers were raised to the minimum
        cells[np.argmax(np.where(cells > fewest, cells - quota, -np.inf))] -= 1
    return cells
