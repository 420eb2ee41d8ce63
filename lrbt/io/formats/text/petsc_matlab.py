"""What PETSc prints in its format ASCII_MATLAB: a script that sets one matrix or vector.

The numbers stand between ``NAME = [`` and ``];``. They are triplets if ``spconvert`` follows, and
otherwise the rows of a dense matrix.
"""

import re
from dataclasses import dataclass
from typing import IO, Any

from lrbt.errors import InputError
from lrbt.io.formats.stored import Stored
from lrbt.io.formats.text.lines import Layout, decoded, read_heading, read_table
from lrbt.io.formats.text.plain import triplets

#: PETSc writes an object's name as it is, even if MATLAB would not take it.
_SETS = r"\s*+[^;\n]+= *"
_OPENING = re.compile(rf"(\s*+%.*\n)*+({_SETS}zeros\(.*\n)?{_SETS}\[ *\n")
_CLOSING = re.compile(rf"\s*+;?(?P<sparse>{_SETS}spconvert\(\w+\);?)?\s*")
_LONGEST_CLOSING = 1024


def is_meant(start: str) -> bool:
    """Whether a text begins like such a script."""
    return bool(_OPENING.match(start))


def read(stream: IO[bytes], label: str) -> Stored:
    """The matrix or vector that the script sets."""
    with decoded(stream) as text:
        heading = read_heading(text, label, lambda line: line[0] == "%" or line[-1] != "[")
        start = text.tell()
        width = len(read_heading(text, label, lambda _: False)[-1].partition("]")[0].split()) or 3
        text.seek(start)
        body: Any = _UpToBracket(text)
        layout = Layout([(name := f"{width} real number(s)", float, (width,))], "%")
        table = read_table(body, label, layout, len(heading))[name]
        if body.rest is None:
            raise ValueError("its closing bracket is missing")
        if not (closing := _CLOSING.fullmatch(body.rest + text.read(_LONGEST_CLOSING))):
            raise InputError(f"{label} goes on after its matrix. Write one matrix to each file.")
    if not closing["sparse"] and not heading[-1].startswith("zzz"):
        return Stored(table.ravel() if width == 1 else table)
    size = re.search(r"Size *= *(\d+) +(\d+)", "\n".join(heading))
    return Stored(triplets(table, label, shape=(int(size[1]), int(size[2])) if size else None))


@dataclass
class _UpToBracket:
    """A text that ends at its first closing bracket. ``rest`` is what was read beyond that."""

    text: IO[str]
    rest: str | None = None

    def read(self, size: int) -> str:
        return self._cut(self.text.read(size)) if self.rest is None else ""

    def readline(self, size: int) -> str:
        return self._cut(self.text.readline(size)) if self.rest is None else ""

    def _cut(self, chunk: str) -> str:
        before, bracket, after = chunk.partition("]")
        self.rest = after if bracket else None
        return before
