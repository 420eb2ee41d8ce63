"""What hypre prints with HYPRE_IJMatrixPrint and HYPRE_IJVectorPrint.

Each rank writes its rows to a file of its own: NAME.00000, NAME.00001 and so on. The first line
has the first and last row, and for a matrix the first and last column. Each other line has a row,
for a matrix a column, and the value. The program chooses the number of the first row.
"""

import re
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_shape
from lrbt.io.formats.stored import Stored, from_entries
from lrbt.io.formats.text.lines import Layout, decoded, read_heading, read_table
from lrbt.linalg.matrices import Array

_RANGES = r"\d+ +-?\d+( +\d+ +-?\d+)?\s*\n"
_MATRIX = r"(\d+[ \t]+){3}\d+\s*\n\s*\d+[ \t]+\d+[ \t]+\S+[ \t]*(\n|$)"
#: Only hypre's own way to write the value tells a vector from a dense matrix of two columns.
_VECTOR = r"(?P<first>\d+) \d+\n(?P=first) -?\d\.\d{14}e"
_RANK = re.compile(r"\.(0\d{4})(\.gz|\.bz2|\.zip)?($| in )")


class _Part(NamedTuple):
    """One rank's rows. ``first`` and ``last`` hold a row and, for a matrix, a column."""

    first: Array
    last: Array
    entries: Array


def is_meant(start: str, filename: str) -> bool:
    """Whether a text begins like such a file."""
    patterns = [_MATRIX, _VECTOR, _RANGES] if _RANK.search(filename) else [_MATRIX, _VECTOR]
    return any(re.match(pattern, start.lstrip()) for pattern in patterns)


def read(stream: IO[bytes], label: str, path: Path | None) -> Stored:
    """The matrix or vector in the first rank's file, and in those that lie beside its ``path``."""
    rank = match[1] if (match := _RANK.search(label)) else None
    parts = [_part(stream, label)]
    while path and rank == "00000" and (other := path.with_suffix(f".{len(parts):05}")).is_file():
        with other.open("rb") as file:
            parts.append(_part(file, str(other)))
    first, last = parts[0].first, parts[-1].last
    entries = np.concatenate([part.entries for part in parts])
    has_gaps = any(after.first[0] != before.last[0] + 1 for before, after in pairwise(parts))
    is_outside = (entries["place"] < first) | (entries["place"] > last)
    if has_gaps or rank not in (None, "00000") or is_outside.any():
        raise InputError(
            f"{label} is only a part of what hypre wrote. Pass the file that ends in .00000, "
            "with the files of all other ranks unpacked beside it."
        )
    shape, places = tuple((last - first + 1).tolist()), entries["place"] - first + 1
    check_shape(label, shape, len(entries))
    if len(shape) == 2:
        return Stored(from_entries(label, entries["value"], places[:, 0], places[:, 1], shape))
    if len(entries) != shape[0] or (places.ravel() != np.arange(len(entries)) + 1).any():
        raise ValueError(f"it does not list its {shape[0]:,} rows in order")
    return Stored(entries["value"])


def _part(stream: IO[bytes], label: str) -> _Part:
    with decoded(stream) as text:
        lines = read_heading(text, label, lambda _: False)
        first, last = np.array(lines[-1].split(), np.int64).reshape(-1, 2).T
        layout = Layout([("place", np.int64, first.shape), ("value", float)], "#")
        return _Part(first, last, read_table(text, label, layout, len(lines)))
