"""What every reader returns, and the guards that they share against bad files."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias
from zipfile import ZipFile

import scipy.sparse as sp

from lrbt.errors import InputError, LrbtError
from lrbt.io.formats.stored import Stored
from lrbt.linalg.matrices import Array, Matrix

#: The most that one matrix may take in memory, and that one file may unpack to.
MAX_BYTES = 4 * 2**30
#: The most rows or columns of a matrix.
MAX_ORDER = 100_000_000

_BEYOND_LIMIT = "If that size is real, read the matrices yourself and pass them to lrbt.System."
#: How MATLAB takes each kind of model apart: into these matrices, by this function.
MATLAB_MODELS = {
    "ss": ("A B C D E", "dssdata"),
    "sparss": ("A B C D E", "sparssdata"),
    "mechss": ("M E K B Cp Cv D", "mechssdata"),
}


@dataclass(frozen=True)
class Entry:
    """One thing in a file. It is read only if it is needed."""

    read: Callable[[], Matrix]
    #: Its shape or kind, for messages.
    summary: str = ""
    #: Finds a matrix's shape without reading its values.
    shape: Callable[[], tuple[int, ...]] = tuple
    #: For a file of its own: the matrix, with what the file leaves open.
    stored: Callable[[], Stored] | None = None
    #: Where such a file lies, unless it is in an archive.
    path: Path | None = None

    def is_square(self, order: int) -> bool:
        """Whether it can be ``order × order``, with any rows of zeros that its file leaves out."""
        shape = self.shape()
        if len(shape) != 2 or not 1 < min(shape) == max(shape) < order or not self.stored:
            return shape == (order, order)
        return self.stored().may_be_half or not self.stored().is_complete

    @classmethod
    def matrix(cls, read: Callable[[], Matrix], shape: tuple[int, ...]) -> "Entry":
        return cls(read, "×".join(map(str, shape)), lambda: shape)

    @classmethod
    def of(cls, M: Matrix) -> "Entry":
        """The entry for a matrix that is at hand."""
        return cls.matrix(lambda: M, M.shape)

    @classmethod
    def unusable(cls, summary: str, message: str) -> "Entry":
        """Something that is listed, but refused with ``message`` when it is asked for."""

        def refuse() -> Matrix:
            raise InputError(message)

        return cls(refuse, summary)


@dataclass(frozen=True)
class Rows:
    """In place of B or Cᵀ: one port at each of these rows of the matrices, counted from one."""

    numbers: tuple[int, ...]

    def matrix(self, order: int) -> Matrix:
        if outside := [number for number in self.numbers if not 1 <= number <= order]:
            raise InputError(f"There is no row {outside[0]}: rows count from 1 to {order}.")
        return sp.eye_array(order, format="csc")[:, [number - 1 for number in self.numbers]]


#: Entries by name. A field of a struct has a dotted name, such as ``Problem.aux.E``.
Contents: TypeAlias = dict[str, Entry]


def as_path(path: str | os.PathLike[str]) -> Path:
    """What the user gave as a path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The first argument must be a path, not a {type(path).__name__}.")
    if not os.fspath(path):
        raise InputError("The path is empty. Name a file or a folder.")
    return Path(os.path.expanduser(path))


def not_a_matrix(name: str, label: str, kind: str) -> Entry:
    """The entry for a MATLAB variable of another kind."""
    remedy = "Save it as a numeric matrix."
    if kind in MATLAB_MODELS:
        names, function = MATLAB_MODELS[kind]
        remedy = (
            f"Only MATLAB can open its {kind} objects. There, save the matrices with: "
            f"[{names.replace(' ', ',')}] = {function}({name}); save matrices.mat {names}"
        )
    return Entry.unusable(kind, f"{name} in {label} is of type {kind}, not a matrix. {remedy}")


@contextlib.contextmanager
def reading(what: object) -> Iterator[None]:
    """Report whatever a parser raises, and they raise nearly anything, as damage to ``what``."""
    try:
        yield
    except (LrbtError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {what}: permission denied.") from error
    except Exception as error:
        words = "".join(c if c.isprintable() else " " for c in str(error)[:200]).split()
        cause = " ".join(words).rstrip(".") or type(error).__name__
        raise InputError(
            f"{what} is damaged or cut short ({cause}). Download or export it again."
        ) from error


def check_bytes(what: object, size: int) -> None:
    """Refuse something that would take ``size`` bytes, if that is above the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} would take {min(size, 10**300) / 2**30:.3g} GiB, above the limit of "
            f"{MAX_BYTES / 2**30:g} GiB. {_BEYOND_LIMIT}"
        )


def check_shape(what: object, shape: tuple[int, ...], entries: int | None = None) -> None:
    """Refuse an absurd shape. ``entries`` is given for a sparse matrix; otherwise it is dense."""
    size = " × ".join(f"{length:,}" for length in shape)
    if min(shape, default=0) < 0:
        raise ValueError(f"the size {size} is negative")
    if max(shape, default=0) > MAX_ORDER:
        raise InputError(
            f"{what} declares the size {size}, above the limit of {MAX_ORDER:,} rows or columns. "
            f"{_BEYOND_LIMIT}"
        )
    if entries is None:
        check_bytes(f"{what}, as a dense {size} matrix,", 8 * math.prod(shape))
    else:
        check_bytes(f"{what}, with {entries:,} entries,", 16 * entries)


def check_zip(what: object, archive: ZipFile) -> None:
    """Refuse an archive that is too large, or whose directory could hide a member."""
    check_bytes(f"Unpacked, {what}", sum(member.file_size for member in archive.infolist()))
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise InputError(f"{what} is protected by a password. Unpack it first.")
        if b"PK\x01\x02" in member.comment + member.extra:
            raise ValueError("one entry of its directory runs into the next")
        archive.open(member).close()  # compares the name with its second copy


def compressed_columns(data: Array, rows: Array, starts: Array, shape: tuple[int, ...]) -> Matrix:
    """A ``csc_array`` from stored parts, checked because SciPy's compiled code trusts them."""
    if rows.dtype.kind not in "iu" or starts.dtype.kind not in "iu":
        raise ValueError("sparse indices are not whole numbers")
    if (starts[1:] < starts[:-1]).any():
        raise ValueError("sparse columns are out of order")
    values = data.astype(complex if data.dtype.kind == "c" else float)
    M = sp.csc_array((values, rows.astype("int64"), starts.astype("int64")), shape=shape)
    M.check_format()
    if max(M.nnz, *shape) < 2**31:
        M.indices, M.indptr = M.indices.astype("int32"), M.indptr.astype("int32")
    return M
