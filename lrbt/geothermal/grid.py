"""The grid: uniform in x, and in y uniform within each layer of soil or pipe."""

from dataclasses import dataclass

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.parameters import Parameters
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes' coordinates, and for each row of cells whether it lies in a pipe."""

    x: Array
    y: Array
    in_pipe: Array


def layered_grid(storage: Parameters, nx: int, ny: int, *, fewest: int) -> Grid:
    """``nx × ny`` cells with every interface on a grid line, and ``fewest`` or more in a layer."""
    nx = matrices.whole_number("nx", nx)
    ny = matrices.whole_number("ny", ny)
    radius = storage.pipe_diameter / 2
    walls = np.add.outer(storage.pipe_heights, [-radius, radius]).ravel()
    edges = np.concatenate([[0.0], walls, [storage.height]])

    cells = np.full(len(edges) - 1, max(2, round(storage.pipe_diameter * ny / storage.height)))
    for_soil = ny - cells[1::2].sum()
    if nx < 2 or for_soil < fewest * len(cells[::2]):
        raise InputError(
            f"A grid of {nx} × {ny} cells is too coarse. It needs 2 cells in x, and in y 2 for "
            f"each pipe and {fewest} for each layer of soil. Raise {'nx' if nx < 2 else 'ny'}."
        )
    cells[::2] = _share(for_soil, np.diff(edges)[::2], fewest)

    y = np.interp(np.arange(ny + 1), np.concatenate([[0], np.cumsum(cells)]), edges)
    in_pipe = np.repeat(np.arange(len(cells)) % 2 == 1, cells)
    return Grid(np.linspace(0, storage.width, nx + 1), y, in_pipe)


def _share(total: int, thickness: Array, fewest: int) -> Array:
    """``total`` cells in proportion to ``thickness``, by largest remainder; ties go downwards."""
    quota = np.round(total * thickness / thickness.sum(), 9)
    cells = np.maximum(np.floor(quota).astype(int), fewest)
    while cells.sum() < total:
        cells[np.argmax(np.round(quota - cells, 8))] += 1
    while cells.sum() > total:  # thin layers were raised to the minimum
        cells[np.argmax(np.where(cells > fewest, cells - quota, -np.inf))] -= 1
    return cells
