"""One Matrix Market file.

The numbers go through NumPy's strict parser. SciPy's ``mmread`` takes ``1.5D+03`` for 1.5 and
``1,5`` for 1 without a word, and crashes the interpreter on a stray zero byte.
"""

import codecs
import io
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.contents import MAX_BYTES, check_shape
from lrbt.linalg.matrices import Array, Matrix

_BANNER = re.compile(
    r"%%?\s*matrixmarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|(?:unsigned-)?integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\b",
    re.IGNORECASE,
)
_NOTE = re.compile(r"%+\s*(\w+) = (\S+)")
_DATA_LINE = re.compile(r"^[^\S\n]*[^%\s]", re.MULTILINE)
_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")
# A file may be this long for its comments, and longer by so much for each entry it declares.
_COMMENT_CHARACTERS, _ENTRY_CHARACTERS = 2**20, 256
_CHUNK_CHARACTERS = 2**22


@dataclass(frozen=True)
class _Header:
    is_sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    lines: int
    notes: dict[str, str]

    @property
    def columns(self) -> list[tuple[str, type]]:
        """What each line holds."""
        values = {"pattern": [], "complex": ["value", "imaginary part"]}.get(self.field, ["value"])
        indices = ["row", "column"] if self.is_sparse else []
        return [(name, np.int64) for name in indices] + [(name, float) for name in values]


def read(stream: IO[bytes], label: str) -> Matrix:
    """The matrix in a file: a ``coo_array`` from coordinate storage, otherwise an array."""
    with _decoded(stream) as text:
        header = _read_header(text, label)
        table = _read_table(text, header, label)
    values = np.ones(len(table)) if header.field == "pattern" else table["value"]
    if header.field == "complex":
        values = values + 1j * table["imaginary part"]
    if header.is_sparse:
        return _sparse(values, table["row"] - 1, table["column"] - 1, header, label)
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    M = np.zeros(header.shape, values.dtype)
    j, i = np.triu_indices(len(M), k=int(header.symmetry == "skew-symmetric"))
    M[j, i], M[i, j] = _mirrored(values, header), values
    return M


def read_notes(stream: IO[bytes], label: str) -> dict[str, str]:
    """The comments of the form ``name = value``."""
    with _decoded(stream) as text:
        return _read_header(text, label).notes


def read_shape(stream: IO[bytes], label: str) -> tuple[int, int]:
    """The shape that the header declares."""
    with _decoded(stream) as text:
        return _read_header(text, label).shape


def write(file: IO[bytes], M: Matrix, notes: Mapping[str, object]) -> None:
    """Write a matrix with as many digits as bring it back exactly. A vector is a column."""
    comment = "\n".join(f" {name} = {value}" for name, value in notes.items())
    text = io.BytesIO()  # so that a full disk is met here, and not inside compiled code
    scipy.io.mmwrite(text, M[:, None] if M.ndim == 1 else M, comment=comment, symmetry="general")
    file.write(text.getbuffer())


def _decoded(stream: IO[bytes]) -> io.TextIOWrapper:
    is_utf16 = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    stream.seek(0)
    return io.TextIOWrapper(stream, "utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _read_header(text: IO[str], label: str) -> _Header:
    lines, room = [], _COMMENT_CHARACTERS
    while line := text.readline(room):  # up to the line of sizes, which is the first of substance
        room -= len(line)
        lines.append(line.strip())
        if lines[-1] and not lines[-1].startswith("%"):
            break
    first = next(filter(None, lines), "")
    if not first:
        raise InputError(f"{label} is empty. Download or export it again.")
    if not (banner := _BANNER.match(first)):
        raise InputError(
            f"{label} is not a Matrix Market file: it must begin with a line like "
            f"'%%MatrixMarket matrix coordinate real general', not with {first[:60]!a}."
        )
    layout, field, symmetry = map(str.lower, banner.groups())
    is_sparse = layout == "coordinate"
    sizes = lines[-1].partition("%")[0].split()
    if len(sizes) != 2 + is_sparse or not all(map(str.isdecimal, sizes)):
        expected = "rows, columns and entries" if is_sparse else "rows and columns"
        raise _bad_line(label, len(lines), lines[-1], f"the numbers of {expected}")
    rows, columns, *declared = map(int, sizes)
    check_shape(label, (rows, columns), *declared)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {rows} × {columns} matrix cannot be {symmetry}")
    if is_sparse:
        entries = declared[0]
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    notes = {note[1]: note[2] for note in map(_NOTE.fullmatch, lines) if note}
    return _Header(is_sparse, field, symmetry, (rows, columns), entries, len(lines), notes)


def _read_table(text: IO[str], header: _Header, label: str) -> Array:
    """The lines after the header, read in chunks so that an overlong file is found early."""
    parts, lines_done = [np.empty(0, header.columns)], header.lines
    room = min(_COMMENT_CHARACTERS + _ENTRY_CHARACTERS * header.entries, MAX_BYTES)
    while chunk := text.read(_CHUNK_CHARACTERS) + text.readline(_COMMENT_CHARACTERS):
        if (room := room - len(chunk)) < 0:
            raise InputError(
                f"{label} is far longer than its {header.entries:,} entries need, which is above "
                "the limit. Check its header, or export it again."
            )
        lines = iter(chunk.translate(_FORTRAN_EXPONENTS).split("\n"))
        try:
            if _DATA_LINE.search(chunk):  # NumPy warns of a chunk with only comments
                parts.append(np.loadtxt(lines, header.columns, comments="%", ndmin=1))
        except ValueError as error:
            before = chunk.split("\n")[: chunk.count("\n") + 1 - operator.length_hint(lines)]
            expected = ", ".join(name for name, _ in header.columns)
            raise _bad_line(label, lines_done + len(before), before[-1], expected) from error
        lines_done += chunk.count("\n")
    table = np.concatenate(parts)
    if len(table) != header.entries:
        raise ValueError(f"it declares {header.entries:,} entries and holds {len(table):,}")
    return table


def _bad_line(label: str, number: int, line: str, expected: str) -> InputError:
    remedy = "Correct it, or export the file again."
    if "," in line:
        remedy = "Write numbers with a decimal point, and separate them by blanks."
    return InputError(
        f"Line {number} of {label} should hold {expected}, but is {line.strip()[:60]!a}. {remedy}"
    )


def _sparse(values: Array, i: Array, j: Array, header: _Header, label: str) -> Matrix:
    rows, columns = header.shape
    outside = np.flatnonzero((i < 0) | (i >= rows) | (j < 0) | (j >= columns))
    if outside.size:
        raise InputError(
            f"{label} has an entry at ({i[outside[0]] + 1}, {j[outside[0]] + 1}), outside its "
            f"{rows} × {columns} matrix. Rows and columns must count from 1."
        )
    if header.symmetry != "general":
        if np.intersect1d((i * rows + j)[i > j], (j * rows + i)[i < j]).size:
            raise InputError(
                f"{label} is marked {header.symmetry}, but holds both triangles. "
                "If it lists the whole matrix, mark it 'general' in its first line."
            )
        off = i != j
        values = np.concatenate([values, _mirrored(values[off], header)])
        i, j = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
    return sp.coo_array((values, (i.astype(np.int32), j.astype(np.int32))), shape=header.shape)


def _mirrored(values: Array, header: _Header) -> Array:
    if header.symmetry == "skew-symmetric":
        return -values
    return values.conj() if header.symmetry == "hermitian" else values
