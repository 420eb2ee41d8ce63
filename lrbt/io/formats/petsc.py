"""PETSc's binary files, as MatView and VecView write them and the manual page of MatLoad describes.

All numbers are big-endian, and the integers have 32 or 64 bits. A vector is a code, its length and
its values. A matrix is a code and the numbers of its rows, columns and entries. Then follow the
length of each row, the columns and the values; or, with −1 entries, all values row by row.
"""

from collections.abc import Callable
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_bytes, check_shape, compressed_columns
from lrbt.io.formats.stored import Stored
from lrbt.linalg.matrices import Array, Matrix

#: For the first bytes of an object: the type of its integers, and how many of them give its size.
_MARKS = {
    code.to_bytes(width, "big"): (f">i{width}", sizes)
    for code, sizes in ((1211214, 1), (1211216, 3))
    for width in (4, 8)
}
_REMEDY = "Write one real matrix, or real vectors of one length, in double precision."


class Header(NamedTuple):
    """What precedes the numbers. A vector has one size, and ``entries`` is None if dense."""

    shape: tuple[int, ...]
    entries: int | None
    integer: np.dtype


def is_meant(start: bytes) -> bool:
    """Whether a file begins with a matrix or a vector."""
    return start.startswith(tuple(_MARKS))


def read_header(stream: IO[bytes], label: str) -> Header | None:
    """The header at the stream's position, which moves behind it. None at the end of the file."""
    if not (mark := stream.read(4)):
        return None
    mark += b"" if mark in _MARKS else stream.read(4)
    if mark not in _MARKS:
        raise InputError(f"{label} holds something other than PETSc's real numbers. {_REMEDY}")
    integer, count = _MARKS[mark]
    sizes = _numbers(stream, count, integer).tolist()
    entries = sizes[2] if count > 1 and sizes[2] != -1 else None
    return Header(tuple(sizes[:2]), entries, np.dtype(integer))


def read(stream: IO[bytes], label: str) -> Stored:
    """A vector, several as columns, or a matrix with any vectors as its right-hand sides."""
    objects: list[Matrix] = []
    while header := read_header(stream, label):
        if objects and header.shape != objects[0].shape[:1]:
            raise InputError(f"{label} holds several objects of PETSc. {_REMEDY}")
        check_shape(label, header.shape, header.entries)
        check_bytes(label, 8 * len(objects) * header.shape[0])
        objects.append(_values(stream, header))
    first, *vectors = objects
    if first.ndim == 1:
        return Stored(np.column_stack(objects) if vectors else first)
    upper = sp.issparse(first) and len(set(first.shape)) == 1 and is_upper(sp.coo_array(first))
    return Stored(first, rhs=np.column_stack(vectors) if vectors else None, is_upper=upper)


def is_upper(M: Matrix, gather: Callable[[Any], list[Any]] = lambda own: [own]) -> bool:
    """Whether a square ``coo_array`` may be symmetric and of the type SBAIJ, which no file states.

    That type stores the blocks on and above the diagonal, with their zeros, so the entries show
    the block size even without the .info file. ``gather`` lists a value from each rank's part of M.
    """
    i, j = M.coords
    size = 1 + max(gather((i - j).max(initial=0)))
    side = j // size - i // size
    parts = side < 0, side > 0, (side == 0) & (i > j), (side == 0) & (i < j)
    below, above, lower, upper = np.sum(gather([abs(M.data[part]).sum() for part in parts]), axis=0)
    has_symmetric_blocks = not lower or np.isclose(lower, upper, atol=0)
    return bool(above and not below and has_symmetric_blocks and not M.shape[0] % size)


def _values(stream: IO[bytes], header: Header) -> Matrix:
    shape, entries, integer = header
    if entries is None:
        return _numbers(stream, int(np.prod(shape)), ">f8").reshape(shape).astype(float)
    starts = np.append(0, np.cumsum(_numbers(stream, shape[0], integer), dtype=np.int64))
    if starts[-1] != entries:
        raise ValueError(f"it declares {entries:,} entries and its rows have {starts[-1]:,}")
    columns, values = _numbers(stream, entries, integer), _numbers(stream, entries, ">f8")
    return compressed_columns(values, columns, starts, shape[::-1]).T


def _numbers(stream: IO[bytes], count: int, kind: str | np.dtype) -> Array:
    size = count * np.dtype(kind).itemsize
    if len(data := stream.read(size)) != size:
        raise ValueError("it ends too early, or is in single precision")
    return np.frombuffer(data, kind)
