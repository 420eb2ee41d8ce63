"""Harwell–Boeing files, which ANSYS writes with HBMAT.

Four or five lines of header are followed by the starts of the columns, the rows, the values and
any right-hand sides, each in a Fortran format. SciPy's ``hb_read`` takes neither symmetric
matrices nor right-hand sides, and ANSYS writes both.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from lrbt.errors import InputError
from lrbt.io.contents import check_shape
from lrbt.io.stored import Stored, from_entries
from lrbt.io.text import ENTRY_CHARACTERS, FORTRAN_EXPONENTS, bad_line, decoded
from lrbt.linalg.matrices import Array

#: The third line: the kinds of number, symmetry and storage; rows, columns and entries.
TYPE_LINE = re.compile(r"\s*([RICPQ])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
#: So many numbers in a line, each so wide. A scale such as 1P has no effect beside an exponent.
_FORMAT = re.compile(r"\((?:\dP,?(?=\d*[ED]))?([1-9]\d*)?(?:ES|[IEDFG])([1-9]\d*)[.\dE]*\)")
#: Fortran leaves out the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})(?![\d.])")
_SYMMETRIES = {"S": "symmetric", "H": "symmetric", "Z": "skew-symmetric"}
_CHUNK_LINES = 2**16

_Lines = Iterator[tuple[int, str]]


def read(stream: IO[bytes], label: str) -> Stored:
    """The matrix in a file whose third line is a `TYPE_LINE`, and its right-hand sides."""
    with decoded(stream) as text:
        lines = _numbered(text)
        _, counts, kinds, fourth = (line.upper() for _, line in itertools.islice(lines, 4))
        field, symmetry, storage, *sizes = TYPE_LINE.findall(kinds)[0]
        if field not in "RI" or storage != "A":
            raise InputError(
                f"{label} has the type {field}{symmetry}{storage}: complex, without values or not "
                "assembled. Export a real, assembled matrix, such as RSA or RUA."
            )
        rows, columns, entries = map(int, sizes)
        check_shape(label, (rows, columns), entries)
        has_rhs = any(map(int, counts.split()[4:5]))
        rhs_kind, sides = _right_sides(next(lines)[1], label) if has_rhs else ("", 0)
        check_shape(f"The right-hand side of {label}", (rows, sides))
        formats = [(int(n or 1), int(w)) for n, w in _FORMAT.findall(fourth.replace(" ", ""))]
        if not 3 + has_rhs <= len(formats) == fourth.count("("):
            raise bad_line(label, 4, fourth, "Fortran formats such as (16I5) or (D25.15)")
        starts = _numbers(lines, label, columns + 1, *formats[0], np.int64)
        i = _numbers(lines, label, entries, *formats[1], np.int64)
        values = _numbers(lines, label, entries, *formats[2], float)
        rhs = _numbers(lines, label, rows * sides, *formats[-1], float)
        # Only a guess (G) or a solution (X) may follow.
        if not {"G", "X"} & set(rhs_kind) and next(lines, None):
            raise ValueError("it holds more numbers than it declares")
    if starts[0] != 1 or starts[-1] != entries + 1 or (starts[1:] < starts[:-1]).any():
        raise ValueError("its columns are out of order")
    j = np.repeat(np.arange(columns) + 1, np.diff(starts))
    M = from_entries(label, values, i, j, (rows, columns), _SYMMETRIES.get(symmetry, "general"))
    return Stored(M, rhs=rhs.reshape(sides, rows).T if sides else None)


def _numbered(text: IO[str]) -> _Lines:
    """The lines with their numbers. Blank ones after the title are left out."""
    blanks = 0
    for number, line in enumerate(iter(lambda: text.readline(4 * ENTRY_CHARACTERS), ""), 1):
        blanks = blanks + 1 if line.isspace() else 0
        if blanks > _CHUNK_LINES:
            raise ValueError("it is padded with blanks above the limit")
        if not blanks or number == 1:
            yield number, line


def _right_sides(line: str, label: str) -> tuple[str, int]:
    if not (match := re.match(r"\s*(F[A-Z ]{0,2})\s*(\d+)", line.upper())):
        raise bad_line(label, 5, line, "F, for full right-hand sides, and their number")
    return match[1], int(match[2])


def _numbers(lines: _Lines, label: str, count: int, across: int, width: int, kind: type) -> Array:
    """The next ``count`` numbers, of which ``across`` stand in a line."""
    parts: list[Array] = [np.empty(0, kind)]
    while count:
        chunk = list(itertools.islice(lines, min(-(-count // across), _CHUNK_LINES)))
        if not chunk:
            raise ValueError(f"it ends {count:,} numbers before a section does")
        wanted = min(count, across * len(chunk))
        part = _parsed("".join(line for _, line in chunk), wanted, width, kind)
        if part is None:
            for index, (number, line) in enumerate(chunk):
                if _parsed(line, due := min(across, count - index * across), width, kind) is None:
                    raise bad_line(label, number, line, f"{due} number{'s' * (due > 1)}")
            raise ValueError("its numbers do not keep to their format")
        parts.append(part)
        count -= wanted
    return np.concatenate(parts)


def _parsed(block: str, count: int, width: int, kind: type) -> Array | None:
    """Numbers that stand apart, or else fill their width and touch. None if they do neither."""
    block = block.translate(FORTRAN_EXPONENTS)
    words = block.split()
    if len(words) != count:
        words = [word for word in re.findall(f".{{1,{width}}}", block) if not word.isspace()]
    if len(words) == count:
        with contextlib.suppress(ValueError):
            column = _BARE_EXPONENT.sub(r"\1e\2", "\n".join(words)).split("\n")
            return np.loadtxt(column, [("number", kind)], comments=None, ndmin=1)["number"]
    return None
