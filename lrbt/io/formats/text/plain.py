"""Lines of numbers without a header of sizes: a dense matrix, triplets, Abaqus or CalculiX."""

import re
from typing import IO

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_shape
from lrbt.io.formats.stored import Stored, from_entries, mirrored
from lrbt.io.formats.text import abaqus
from lrbt.io.formats.text.lines import (
    FAILED_CELL,
    Layout,
    are_whole,
    decoded,
    read_heading,
    read_table,
)
from lrbt.linalg.matrices import Array, Matrix

_COMMENTS = ("%", "#", "*")
#: A cell that begins like a number or stands for a missing one, or a number with a point.
_NUMBER = re.compile(
    r'(^|[,;\t])[ "]{0,80}([-+−.]*\d|-?(nan|inf|n/?a|null)\b)|\s-?\d+\.\d|^""$', re.IGNORECASE
)
_DECLARATION = re.compile(r"[%#]\s*(dense|triplets(?: from 0)?)[,;\s]*", re.IGNORECASE)
#: CalculiX's matrices are the triplets of one triangle, and only their names say so.
_CALCULIX = re.compile(r"\.(sti|mas|con|sph)(\.gz|\.bz2|\.zip)?($| in )", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([ED][+-]?\d+)?", re.IGNORECASE)
_ADVICE = (
    "Put '# dense' in a line above the numbers, or '# triplets' if each line is a row, a column "
    "and a value ('# triplets from 0' if they count from zero)."
)


def read(stream: IO[bytes], label: str) -> Stored:
    """The matrix in a file. Where the numbers allow two readings, a comment must choose."""
    with decoded(stream) as text:
        *heading, first = read_heading(text, label, _is_heading)
        if _is_heading(first):
            raise InputError(f"{label} holds no line of numbers. Export the matrix again.")
        text.seek(0)
        for _ in heading:
            text.readline()
        layout = _layout(heading, first)
        table = read_table(text, label, layout, len(heading))[layout.columns[0][0]]
    said = next((m[1].lower() for m in map(_DECLARATION.fullmatch, heading) if m), None)
    if not said and abaqus.is_meant(heading, first, table, label):
        return abaqus.stored(heading, table, label)
    if not said and table.shape[1] == 3 and _CALCULIX.search(label):
        return Stored(mirrored(triplets(table, label)), is_complete=False)
    if said != "dense" and heading:
        table = _by_names(table, heading[-1], layout, label)
    said = said or _guess(table, first, label)
    if said == "dense":
        return Stored(table)
    M = triplets(table, label, first=0 if said.endswith("0") else 1)
    return Stored(M, is_complete=False, may_be_half=True)


def _is_heading(line: str) -> bool:
    """Whether a line is a comment, an empty row, a title, options or the names of columns."""
    is_text = (
        line.startswith(_COMMENTS) or re.match(r"[A-Za-z ]+=", line) or not _NUMBER.search(line)
    )
    return bool(is_text) and not FAILED_CELL.match(line)


def _layout(heading: list[str], first: str) -> Layout:
    marks = [line[0] for line in heading if line.startswith(("%", "#"))]
    comment = marks[0] if marks else "#"
    first = first.partition(comment)[0]
    delimiter = next((mark for mark in ";," if mark in first), None)
    width = len(first.rstrip(f"{delimiter or ''} \t").split(delimiter))
    return Layout([(f"{width} number{'s' * (width > 1)}", float, (width,))], comment, delimiter)


def _by_names(table: Array, line: str, layout: Layout, label: str) -> Array:
    """The table with row, column and value in this order, if the ``line`` above it names them."""
    names = [name.strip('#% "').lower() for name in line.split(layout.delimiter)]
    names = [name[:3] for name in names if name]
    if layout.delimiter and not line.startswith(_COMMENTS) and len(names) > table.shape[1]:
        raise InputError(f"{label} names more columns than it fills. Write zeros in empty cells.")
    if len(names) == table.shape[1] == 3 and {"row", "col"} < set(names):
        places = [names.index("row"), names.index("col")]
        return table[:, [*places, 3 - sum(places)]]
    return table


def _guess(table: Array, first: str, label: str) -> str:
    """Dense or triplets, where the numbers leave no real doubt."""
    lines, width = table.shape
    if _DECIMAL_COMMA.fullmatch(first):
        doubt = "has commas that may be decimal commas, which must become points"
    elif width > 2 and lines > 1 and first == ",".join(map(str, range(width))):
        doubt = "begins with a line that may only number its columns"
    elif (
        width != 3
        or not are_whole(places := table[:, :2])
        or places.min() < 0
        or (places.min() == 0 and (lines <= 3 or places.max() <= 1))
    ):
        return "dense"
    elif table[0, 2] == lines - 1 and (places[0] == places.max(axis=0)).all():
        doubt = "may begin with its sizes, and then needs the first line of a Matrix Market file"
    elif places.min() > 0 and lines > 3 and _are_distinct(places[table[:, 2] != 0]):
        return "triplets"
    else:
        doubt = "may be a dense matrix of three columns, or triplets"
    raise InputError(f"{label} {doubt}. {_ADVICE}")


def _are_distinct(places: Array) -> bool:
    return len(np.unique(places[:, 0] + 1j * places[:, 1])) == len(places)


def triplets(
    table: Array, label: str, first: int = 1, shape: tuple[int, int] | None = None
) -> Matrix:
    """The matrix whose rows and columns count from ``first``. By default it ends with the last."""
    if table.shape[1] != 3 or not are_whole(table[:, :2]):
        raise InputError(f"{label} must hold two whole numbers and a real value in each line.")
    i, j = table[:, :2].T.astype(np.int64) + 1 - first
    check_shape(label, shape := shape or (int(i.max()), int(j.max())), len(table))
    return from_entries(label, table[:, 2], i, j, shape)
