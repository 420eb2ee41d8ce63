"""Several numbers side by side in the processor's vector registers, for use in compiled loops.

Numba does not vectorize a short loop over columns inside a loop over a sparse row. With *lanes* a
loop is written as for one column or one shift, and works on several at once. Lanes can be added,
subtracted, multiplied and divided, also by a number or by fewer lanes, which are then repeated.

The functions after `packed` only stand for what `vectors` makes of them in machine code.
"""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Lanes: TypeAlias = Any
Index: TypeAlias = int | np.integer[Any]

#: The real numbers that fill one cache line, and one or two vector registers.
WIDTH = 8
_CACHE_LINE = 64


def empty(rows: int, columns: int, dtype: Any = float) -> NDArray[Any]:
    """A block by rows, which begins with a cache line, so that no lanes straddle two."""
    size = rows * columns * np.dtype(dtype).itemsize
    store = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray((rows, columns), dtype, store, -store.ctypes.data % _CACHE_LINE)


def padded(X: NDArray[Any], dtype: Any = float, width: int = 4) -> NDArray[Any]:
    """A copy of the columns X as a block by rows, filled up with zeros to a multiple of ``width``.

    Fewer than four lanes are no faster, and a loop is compiled anew for each number of them.
    """
    block = empty(len(X), X.shape[1] + -X.shape[1] % width, dtype)
    if block.shape != X.shape:
        block.fill(0)
    block[:, : X.shape[1]] = X
    return block


def packed(block: NDArray[Any]) -> NDArray[Any]:
    """A view of a block by rows, for which a loop is compiled with one lane for each column."""
    return block.view(_row(block.dtype, block.shape[1]))[:, 0]


@functools.cache
def _row(dtype: Any, columns: int) -> Any:
    return np.dtype([("lanes", dtype, (columns,))])


def load(block: NDArray[Any], row: Index) -> Lanes:
    """A row of a `packed` block. From any other array, `WIDTH` numbers from ``block[row]`` on."""


def load_line(block: NDArray[Any], row: Index) -> Lanes:
    """As many rows of a `packed` block as make `WIDTH` real numbers, from ``row`` on."""


def prefetch(block: NDArray[Any], row: Index) -> None:
    """Have the processor fetch this row into its cache. A row beyond the block does no harm."""


def store(block: NDArray[Any], row: Index, lanes: Lanes) -> None:
    """Write all the lanes, from ``block[row]`` on."""


def zero(block: NDArray[Any]) -> Lanes:
    """Zeros, in the lanes that `load` gives for this block."""


def total(lanes: Lanes) -> Any:
    """The sum of real lanes, whose number is a power of two."""


def swapped(lanes: Lanes) -> Lanes:
    """Each pair of real lanes exchanged, as the two parts of a complex column."""
