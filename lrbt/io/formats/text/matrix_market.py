"""One Matrix Market file."""

import io
import re
from collections.abc import Mapping
from typing import IO, NamedTuple

import numpy as np
import scipy.io

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_shape
from lrbt.io.formats.stored import from_entries, mirror_image
from lrbt.io.formats.text.lines import Layout, bad_line, decoded, read_heading, read_table
from lrbt.linalg.matrices import Matrix

_BANNER = re.compile(
    r"%%?\s*matrixmarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|(?:unsigned-)?integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\b",
    re.IGNORECASE,
)
_VALUES = {"pattern": [], "complex": [("value", float), ("imaginary part", float)]}
_NOTE = re.compile(r"%+\s*(\w+) = (\S+)")


class Header(NamedTuple):
    """What stands before the numbers. ``notes`` are the comments of the form ``name = value``."""

    is_sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    lines: int
    notes: dict[str, str]


def read(stream: IO[bytes], label: str) -> Matrix:
    """The matrix in a file: a ``coo_array`` from coordinate storage, otherwise an array."""
    with decoded(stream) as text:
        header = read_header(text, label)
        columns = [("row", np.int64), ("column", np.int64)] if header.is_sparse else []
        layout = Layout([*columns, *_VALUES.get(header.field, [("value", float)])], "%")
        table = read_table(text, label, layout, header.lines, header.entries)
    values = np.ones(len(table)) if header.field == "pattern" else table["value"]
    if header.field == "complex":
        values = values + 1j * table["imaginary part"]
    if header.is_sparse:
        return from_entries(
            label, values, table["row"], table["column"], header.shape, header.symmetry
        )
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    M = np.zeros(header.shape, values.dtype)
    j, i = np.triu_indices(len(M), k=int(header.symmetry == "skew-symmetric"))
    M[j, i], M[i, j] = mirror_image(values, header.symmetry), values
    return M


def write(file: IO[bytes], M: Matrix, notes: Mapping[str, object]) -> None:
    """Write a matrix with as many digits as bring it back exactly. A vector is a column."""
    comment = "\n".join(f" {name} = {value}" for name, value in notes.items())
    text = io.BytesIO()  # so that a full disk is met here, and not inside compiled code
    scipy.io.mmwrite(text, M[:, None] if M.ndim == 1 else M, comment=comment, symmetry="general")
    file.write(text.getbuffer())


def read_header(text: IO[str], label: str) -> Header:
    """The banner, the comments and the line of sizes."""
    lines = read_heading(text, label, lambda line: line.startswith("%"))
    first = next(filter(None, lines))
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
        raise bad_line(label, len(lines), lines[-1], f"the numbers of {expected}")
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
    return Header(is_sparse, field, symmetry, (rows, columns), entries, len(lines), notes)
