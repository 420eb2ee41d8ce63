"""Which grids can be balanced, reduced and run in this process's memory."""

import math

from lrbt.geothermal.physics.grid import fine_enough
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.geothermal.physics.schemes import SCHEMES
from lrbt.support import memory

#: The rows that a compressed layer gains for each factor e in its cells, roughly.
_ROWS_PER_E = 7.0
#: The bytes for each compressed state: a fixed part, and one that grows as √nx, since the sharper
#: a front is, the more columns the Gramians' factors need.
_FIXED, _BY_FRONT = 5_000, 450
#: The bytes for each entry of the profiles, of which there are several copies.
_PER_ENTRY = 40


def bytes_needed(storage: Parameters, nx: int, ny: int) -> float:
    """Roughly the peak memory of `Model.reduce` on ``nx × ny`` cells."""
    pipes = len(storage.pipe_heights)
    pipe = ny * storage.pipe_diameter / storage.height
    soil = (ny - pipes * pipe) / (pipes + 1)
    in_pipe, in_soil = (min(cells, _ROWS_PER_E * math.log1p(cells)) + 1 for cells in (pipe, soil))
    rows = pipes * in_pipe + (pipes + 1) * in_soil
    return rows * (nx * (_FIXED + _BY_FRONT * math.sqrt(nx)) + ny * _PER_ENTRY)


def workable(storage: Parameters, nx: int, ny: int, scheme: str) -> tuple[int, int]:
    """``nx, ny`` if that has room for all layers and fits into memory, or else a size that does."""
    while bytes_needed(storage, nx, ny) > memory.available() and max(nx, ny) > 2:
        halved = (max(nx // 2, 1), ny), (nx, max(ny // 2, 1))
        nx, ny = min(halved, key=lambda size: bytes_needed(storage, *size))
    return fine_enough(storage, nx, ny, fewest=SCHEMES[scheme].fewest)
