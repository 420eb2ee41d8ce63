"""Harwell–Boeing files, which ANSYS writes with HBMAT.

Four or five lines of header are followed by the starts of the columns, the rows, the values and
any right-hand sides, each in a Fortran format. SciPy's ``hb_read`` takes neither symmetric
matrices nor right-hand sides, and ANSYS writes both.
"""

import itertools
import re
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_shape
from lrbt.io.formats.stored import Stored, from_entries
from lrbt.io.formats.text import fortran
from lrbt.io.formats.text.lines import bad_line, decoded
from lrbt.linalg.matrices import Array, Matrix

#: The third line: the kinds of number, symmetry and storage; rows, columns and entries.
_TYPE_LINE = re.compile(r"\s*([RICPQ])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "symmetric", "Z": "skew-symmetric"}
_CHUNK_LINES = 2**16

_Lines = Iterator[tuple[int, str]]


def is_meant(start: str) -> bool:
    """Whether a text begins like such a file. Its title may say anything."""
    return bool(_TYPE_LINE.match("".join(start.split("\n")[2:3])))


def read(stream: IO[bytes], label: str) -> Stored:
    """The matrix in a file, and its right-hand sides."""
    with decoded(stream) as text:
        lines = _numbered(text)
        _, counts, kinds, fourth = (line.upper() for _, line in itertools.islice(lines, 4))
        field, symmetry, storage, *sizes = _TYPE_LINE.findall(kinds)[0]
        if field not in "RI" or storage != "A":
            raise InputError(
                f"{label} has the type {field}{symmetry}{storage}: complex, without values or not "
                "assembled. Export a real, assembled matrix, such as RSA or RUA."
            )
        rows, columns, entries = map(int, sizes)
        check_shape(label, (rows, columns), entries)
        has_rhs = any(map(int, counts.split()[4:5]))
        rhs_kind, sides, rhs_entries = (
            _right_sides(next(lines)[1], label) if has_rhs else ("F", 0, 0)
        )
        check_shape(f"The right-hand side of {label}", (rows, sides))
        if len(formats := fortran.formats(fourth)) < 3 + has_rhs:
            raise bad_line(label, 4, fourth, "Fortran formats such as (16I5) or (D25.15)")
        numbers = partial(_numbers, lines, label)

        def sparse(columns: int, entries: int, format_: fortran.Format, symmetry: str) -> Matrix:
            starts = numbers(columns + 1, formats[0], np.int64)
            if starts[0] != 1 or starts[-1] != entries + 1 or (starts[1:] < starts[:-1]).any():
                raise ValueError("its columns are out of order")
            i, values = numbers(entries, formats[1], np.int64), numbers(entries, format_, float)
            j = np.repeat(np.arange(columns) + 1, np.diff(starts))
            return from_entries(label, values, i, j, (rows, columns), symmetry)

        M = sparse(columns, entries, formats[2], _SYMMETRIES.get(symmetry, "general"))
        if rhs_kind.startswith("M"):
            rhs = sparse(sides, rhs_entries, formats[3], "general").toarray()
        else:
            rhs = numbers(rows * sides, formats[-1], float).reshape(sides, rows).T
        # Only a guess (G) or a solution (X) may follow.
        if not {"G", "X"} & set(rhs_kind) and next(lines, None):
            raise ValueError("it holds more numbers than it declares")
    return Stored(M, rhs=rhs if sides else None)


def _numbered(text: IO[str]) -> _Lines:
    """The lines with their numbers. Blank ones after the title are left out."""
    blanks = 0
    for number, line in enumerate(iter(lambda: text.readline(fortran.LINE_CHARACTERS), ""), 1):
        blanks = blanks + 1 if line.isspace() else 0
        if blanks > _CHUNK_LINES:
            raise ValueError("it is padded with blanks above the limit")
        if not blanks or number == 1:
            yield number, line


def _right_sides(line: str, label: str) -> tuple[str, int, int]:
    """Their kind, their number and, if they are sparse, the number of their entries."""
    if not (match := re.match(r"\s*([FM][A-Z ]{0,2})\s*(\d+)\s*(\d*)", line.upper())):
        raise bad_line(label, 5, line, "F or M, for full or sparse right-hand sides, and a number")
    return match[1], int(match[2]), int(match[3] or 0)


def _numbers(lines: _Lines, label: str, count: int, format_: fortran.Format, kind: type) -> Array:
    """The next ``count`` numbers."""
    parts: list[Array] = [np.empty(0, kind)]
    while count:
        fields, most = (format_.first, 1) if len(parts) == 1 else (format_.later, _CHUNK_LINES)
        across = len(fields)
        chunk = list(itertools.islice(lines, min(-(-count // across), most)))
        if not chunk:
            raise ValueError(f"it ends {count:,} numbers before a section does")
        wanted = min(count, across * len(chunk))
        part = fortran.numbers([line for _, line in chunk], fields, wanted, kind)
        if part is None:
            for index, (number, line) in enumerate(chunk):
                due = min(across, count - index * across)
                if fortran.numbers([line], fields, due, kind) is None:
                    raise bad_line(label, number, line, f"{due} number{'s' * (due > 1)}")
            raise ValueError("its numbers do not keep to their format")
        parts.append(part)
        count -= wanted
    return np.concatenate(parts)
