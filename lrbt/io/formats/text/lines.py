"""What the text formats share: encodings, comments, and lines of numbers.

The numbers go through NumPy's strict parser. SciPy's ``mmread`` takes ``1.5D+03`` for 1.5 and
``1,5`` for 1 without a word, and crashes the interpreter on a stray zero byte.
"""

import codecs
import io
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_bytes
from lrbt.linalg.matrices import Array

_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")
#: What a spreadsheet writes for a formula that failed, which must not pass for a comment.
FAILED_CELL = re.compile(r"#(?=DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
# The characters that a file may have for its comments, and the further ones for each entry.
_COMMENT_CHARACTERS, _ENTRY_CHARACTERS = 2**20, 256
#: One line may hold a dense row of a few million numbers.
_LINE_CHARACTERS = 2**26
_CHUNK_CHARACTERS = 2**22
WRAPPED_ADVICE = " If this is one vector, write one number a line; in MFEM, with Print(out, 1)."


@dataclass(frozen=True)
class Layout:
    """The named ``columns`` of each line, as a NumPy type, and what stands between them."""

    columns: Sequence[tuple[Any, ...]]
    comment: str
    delimiter: str | None = None


def decoded(stream: IO[bytes]) -> io.TextIOWrapper:
    """The text in UTF-8 or UTF-16, with any line ending."""
    stream.seek(0)
    is_utf16 = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    stream.seek(0)
    return io.TextIOWrapper(stream, "utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def read_heading(text: IO[str], label: str, is_skipped: Callable[[str], bool]) -> list[str]:
    """The lines that are blank or skipped, and the first one that is neither."""
    lines, room = [], _COMMENT_CHARACTERS
    while room > 0 and (line := text.readline(_LINE_CHARACTERS)):
        room -= len(line)
        lines.append(line.strip())
        if lines[-1] and not is_skipped(lines[-1]):
            break
    if not any(lines):
        raise InputError(f"{label} is empty. Download or export it again.")
    return lines


def read_table(
    text: IO[str], label: str, layout: Layout, lines_done: int, entries: int | None = None
) -> Array:
    """The remaining lines, read in chunks so that an overlong file is found early.

    ``entries`` is the number of lines that the file declares.
    """
    parts, length, size = [np.empty(0, list(layout.columns))], 0, 0
    has_data = re.compile(rf"^[^\S\n]*[^{re.escape(layout.comment)}\s]", re.MULTILINE)
    while chunk := text.read(_CHUNK_CHARACTERS) + text.readline(_LINE_CHARACTERS):
        chunk, length = FAILED_CELL.sub("", chunk), length + len(chunk)
        if has_data.search(chunk):  # NumPy warns of a chunk with only comments
            parts.append(_parse(chunk, label, layout, lines_done))
            size += parts[-1].nbytes
        lines_done += chunk.count("\n")
        check_bytes(label, max(length, size))
        count = size // 8 if entries is None else entries
        if length > _COMMENT_CHARACTERS + _ENTRY_CHARACTERS * count:
            raise InputError(
                f"{label} is far longer than its {count:,} entries need, which is above "
                "the limit. Check its header, or export it again."
            )
    table = np.concatenate(parts)
    if entries not in (None, len(table)):
        raise ValueError(f"it declares {entries:,} entries and holds {len(table):,}")
    return table


def are_whole(numbers: Array) -> bool:
    """Whether these can be rows, columns or labels."""
    return bool(((numbers == np.round(numbers)) & (abs(numbers) < 2**53)).all())


def bad_line(label: str, number: int, line: str, expected: str) -> InputError:
    """The error for a line that does not hold what is ``expected``."""
    remedy = "Correct it, or export the file again."
    if "." not in line and re.search(r"(^|[\s;])-?\d+,\d+($|[\s;eEdD])", line):
        remedy = "Write numbers with a decimal point, and separate them by blanks."
    elif (width := re.fullmatch(r"(\d+) numbers", expected)) and len(line.split()) < int(width[1]):
        remedy += WRAPPED_ADVICE
    return InputError(
        f"Line {number} of {label} should hold {expected}, but is {line.strip()[:60]!a}. {remedy}"
    )


def _parse(chunk: str, label: str, layout: Layout, lines_done: int) -> Array:
    rows = chunk.translate(_FORTRAN_EXPONENTS).split("\n")
    if layout.delimiter:  # spreadsheets fill short and empty rows with delimiters
        rows = [row.rstrip(layout.delimiter + " \t").lstrip() for row in rows]
        if not any(row and not row.startswith(layout.comment) for row in rows):
            return np.empty(0, list(layout.columns))
    lines, columns = iter(rows), list(layout.columns)
    try:
        return np.loadtxt(lines, columns, layout.comment, layout.delimiter, ndmin=1, quotechar='"')
    except ValueError as error:
        done = len(rows) - operator.length_hint(lines)
        expected = ", ".join(name for name, *_ in columns)
        raise bad_line(label, lines_done + done, chunk.split("\n")[done - 1], expected) from error
