"""Cutting a file into columns, below a header that may follow a title."""

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lrbt.errors import InputError, warn
from lrbt.io.tables import plain
from lrbt.io.tables.reading import ColumnReading, Reading
from lrbt.io.tables.units import find_unit, split_title
from lrbt.support.caching import cached_property
from lrbt.support.text import read_text, suggestion

T = TypeVar("T")
Path = str | os.PathLike[str]
Likeness = Callable[[list[str]], tuple[int, ...]]
#: The lines at the start of a file among which the header is sought.
_PREAMBLE = 100
_NUMBER = re.compile(r" *[+-]?[.,]?\d")
#: A title amid blanks: words with single blanks between them, or one word and its brackets.
_TITLES = (r"\S++(?: \S++)*+", r"(?:[^\s[(]++| ?\([^()]*+\)| ?\[[^][]*+])++")
#: A cell that makes ``#REF!,8,wait`` a damaged row, and no remark.
_DATA = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)? *[°º˚]? *[a-z]*")
#: A spreadsheet's errors and a row's number, which look like remarks too.
_NO_REMARK = re.compile(r"#([A-Z/0]+[!?]|N/[AV]|##+|\d+)")
#: The first cell of a row that sums up those above it.
_TOTAL = re.compile(r"(?i)(totals?|sum|summe|gesamt|mean|average|mittelwert):?")


@dataclass(frozen=True, eq=False)
class Column:
    """A ``title``, the one that is ``written`` in the file, and a line of ``text`` for each row.

    ``places`` has its position in the file, or two if it joins a date and a time of day.
    """

    title: str
    written: str
    text: str
    places: tuple[int, ...]

    @cached_property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def first(self) -> str:
        return self.text.partition("\n")[0]


@dataclass(frozen=True)
class Table:
    """A file's columns, the line of its header and of each row, and how it has been read so far."""

    path: Path
    delimiter: str
    header_line: int
    lines: Sequence[int]
    columns: list[Column]
    notes: list[str]
    used: dict[tuple[int, ...], ColumnReading] = field(default_factory=dict)

    def record(self, column: Column, meaning: str, *unit_and_range: Any) -> None:
        """Note how a column is read."""
        self.used[column.places] = ColumnReading(column.written, meaning, *unit_and_range)

    def reading(self, first: float | datetime, last: float | datetime, time_unit: str) -> Reading:
        """How the file was read. A column that nobody has recorded counts as skipped."""
        used = set(itertools.chain(*self.used))
        skipped = (column for column in self.columns if column.places[0] not in used)
        found = self.used | {c.places: ColumnReading(c.written, "skipped") for c in skipped}
        columns = tuple(found[places] for places in sorted(found))
        return Reading(
            str(self.path), len(self.lines), first, last, time_unit, columns, tuple(self.notes)
        )

    def error(self, row: int | None, message: str) -> InputError:
        """An error that names the line of a ``row``, or with None that of the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {message}")

    def refuse(self, rows: NDArray[np.bool_], message: str) -> None:
        """Raise for the first of the marked ``rows``, if there is one."""
        if rows.any():
            raise self.error(int(rows.argmax()), message)

    def twice(self, name: str, columns: list[Column], hint: str = "") -> InputError:
        """An error for several ``columns`` that claim one ``name``."""
        one, other = (repr(column.written) for column in columns[:2])
        remedy = f"Remove one, or leave it out with columns={{{other}: None}}.{hint}"
        return self.error(None, f"There are two columns for {name!r}: {one} and {other}. {remedy}")

    def warn_of_skips(self) -> None:
        """Warn of a line without values amid rows that have no times."""
        for row in np.flatnonzero(np.diff(self.lines) > 1)[:1]:
            warn(
                f"{self.path}: Line {self.lines[row] + 1} holds no values, and takes no time. "
                "If a row is missing there, fill it in, or all later ones come too early."
            )

    def parse(self, cells: Sequence[str], parser: Callable[[str], T]) -> list[T]:
        """``parser`` of each cell. A log repeats its cells, so each is parsed only once."""
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = parser(cell)
            except InputError as error:
                raise self.error(cells.index(cell), str(error)) from None
        return [values[cell] for cell in cells]


def read_table(
    path: Path, renamed: Mapping[str, str], likeness: Likeness, advice: str, *, trace: bool = False
) -> Table:
    """The file's columns, with the titles ``renamed``, and without blank rows and remarks.

    The header is the first line whose titles have the highest ``likeness``, which is empty for a
    line that cannot be it. If there is none, the error gives the ``advice``. A ``trace`` may have
    any size, and blanks between its columns.
    """
    text = read_text(path, "CSV", any_size=trace).rstrip("\n").split("\n", _PREAMBLE)
    best: tuple[int, ...] = ()
    for number, mark, titles in _headers(text[:_PREAMBLE], blanks=trace):
        short = [renamed.get(x, x) for x in dict.fromkeys(titles) if len(x) <= plain.LONGEST]
        score = () if best and all(map(_NUMBER.match, short)) else likeness(short)
        # Any sentence has blanks, so these are the delimiter only if they reveal more names.
        if (score[:1] > best[:1]) if mark == " " else (score > best):
            best, first, delimiter, names = score, number, mark, titles
    if not best:
        above = [line for line in text[:_PREAMBLE] if re.match(r"\W*[^\W\d]", line)]
        found = f" that lrbt knows, only {above[-1][:200]!r}" if above else ""
        raise InputError(f"{path} has no header{found}. {advice}")
    if has_blanks := delimiter == " ":
        below, delimiter = "\n".join(text[first:]).split("\n"), "\t"
        below = [line if line.startswith("#") else "\t".join(line.split()) for line in below]
        text[first - 1 :] = ["\t".join(names), *below]
    is_plain = all('"' not in name and len(name) <= plain.LONGEST for name in names)
    is_plain &= text[first - 1].count('"') % 2 == 0
    if is_plain and (body := plain.cut("\n".join(text[first:]), delimiter, len(names))):
        lines: Sequence[int] = range(first + 1, first + 2 + body[0].count("\n"))
        texts = {k: cells for k, cells in enumerate(body) if names[k] or cells.strip()}
        skipped, units = list[int](), list[str]()
    else:
        lines, skipped, (names, *rows) = _rows(path, "\n".join(text[first - 1 :]), first, delimiter)
        units = rows.pop(0) if rows and _holds_units(rows[0]) else []
        lines = lines[len(lines) - len(rows) :]
        table = Table(path, delimiter, first, lines, [], [])
        is_short = np.array([has_blanks and len(row) < len(names) for row in rows])
        table.refuse(is_short, "A cell is missing, and blanks do not show which. Fill it in.")
        texts = _texts(table, names, rows)
    if unknown := [title for title in renamed if title not in names]:
        raise InputError(f"{path} has no column {unknown[0]!r}. {suggestion(unknown[0], names)}")

    skipped = [number for number in range(1, first) if text[number - 1].strip()] + skipped
    more = f" and {len(skipped) - 5:,} more" if len(skipped) > 5 else ""
    notes = [
        f"Skipped as a title, a total or a remark: line {', '.join(map(str, skipped[:5]))}{more}."
    ]
    table = Table(path, delimiter, first, lines, [], notes if skipped else [])
    if not lines:
        raise table.error(None, "There are no periods or values below the header.")
    for place, cells in texts.items():
        column = _column(names[place], "".join(units[place : place + 1]), cells, place, renamed)
        if place and not column.title and (stray := re.search(r"(?m)^[+-]?\d.*", cells)):
            raise _nameless(table, cells.count("\n", 0, stray.start()), stray[0])
        old, new = _known_units(column.written), "".join(_known_units(column.title)[:1])
        if old and new and new not in old:
            warn(f"{path}: The column {column.written!r} is read in {new}, as its new title says.")
        table.columns.append(column)
    return table


def _headers(lines: list[str], *, blanks: bool) -> Iterator[tuple[int, str, list[str]]]:
    """Each line that may be the header: its number, a delimiter, and the titles that this gives."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip("-—% \t")]
    pairs = [(*line, below) for line, (_, below) in itertools.pairwise([*filled, (0, "")])]
    for number, line, below in pairs:
        # Below a single title, a comma can only be a decimal comma.
        for mark in dict.fromkeys(mark if mark in line else ";" for mark in ",;\t|"):
            if not line.startswith("%") or _is_row(below.split(mark)):
                cells = re.findall(rf'(?:^|[{mark}])( *+"[^"]*+" *+(?![^{mark}])|[^{mark}]*)', line)
                yield number, mark, [cell.strip('" ') for cell in cells]
    for (number, line, below), title in itertools.product(pairs if blanks else (), _TITLES):
        cells, row = re.findall(title, line.lstrip("%# ")), below.split()
        if len(cells) == len(row) > 1 and _is_row(row):
            yield number, " ", [cell.strip('" ') for cell in cells]


def _is_row(cells: list[str]) -> bool:
    is_remark = cells[0].startswith("% ") or max(map(len, cells)) > plain.LONGEST
    return not is_remark and (any(map(_NUMBER.match, cells)) or _holds_units(cells))


def _column(name: str, below: str, text: str, place: int, renamed: Mapping[str, str]) -> Column:
    """A column, with the unit that stands ``below`` its name as part of its title."""
    unit = " ".join(split_title(below)[1]) if below.startswith(("[", "(")) else below
    unit = f" [{unit}]" if unit.strip("-—") and unit not in split_title(name)[1] else ""
    return Column(renamed.get(name, name) + unit, name + unit, text, (place,))


def _known_units(title: str) -> list[str]:
    return [unit.symbol for unit in map(find_unit, split_title(title)[1]) if unit]


def new_title(old: str, new: str | None, labels: Sequence[str] = ()) -> str:
    """A renamed column keeps its brackets, but for ``labels``, unless ``new`` gives a unit."""
    if not new or new == old or _known_units(new):
        return new or "note"
    return " ".join([new, *(f"[{text}]" for text in split_title(old)[1] if text not in labels)])


def _rows(
    path: Path, text: str, first: int, delimiter: str
) -> tuple[list[int], list[int], list[list[str]]]:
    """The lines of the rows and of the remarks, and the rows' cells, from the header on."""
    # Spaces after a closing quote are harmless, but a quote left open would swallow rows.
    text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    lines, remarks, line = [], [], first
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if rows and (cells == rows[0] or _is_remark(cells)):
                remarks.append(line)
            elif not rows or "".join(cells).strip("-—"):
                lines.append(line)
                rows.append(cells)
            line = first + reader.line_num
    except csv.Error as error:
        fault = "A cell is too long" if "limit" in str(error) else "Check the quotation marks"
        raise InputError(f"{path}, line {line}: {fault} ({error}).") from error
    while len(rows) > 2 and _TOTAL.fullmatch(rows[-1][0]):
        rows.pop()
        remarks.append(lines.pop())
    return lines, remarks, rows


def _texts(table: Table, header: list[str], rows: list[list[str]]) -> dict[int, str]:
    """The text of each column that has a title or a cell. No row is padded to the longest."""
    for index, row in enumerate(rows):
        if len(row) > len(header) and (cell := next(filter(None, row[len(header) :]), "")):
            raise _nameless(table, index, cell)
    filled = {k for row in (header, *rows) for k in itertools.compress(itertools.count(), row)}
    return {
        k: "\n".join([row[k].replace("\n", " ") if k < len(row) else "" for row in rows])
        for k in sorted(filled)
    }


def _is_remark(cells: list[str]) -> bool:
    if not cells or not cells[0].startswith("#") or any(map(_DATA.fullmatch, cells)):
        return False
    return not (any(cells[1:]) and _NO_REMARK.fullmatch(cells[0]))


def _holds_units(cells: list[str]) -> bool:
    """Whether a row has no number, and only units, or two or more beyond a single letter."""
    filled = [cell for cell in cells if cell.strip("-—")]
    units = [cell for cell in filled if find_unit(cell) or cell[0] in "[(%$€£"]
    is_plain = units == filled or sum(len(unit) > 1 for unit in units) >= 2
    return is_plain and not any(re.match(r"[+-.]?\d", cell) for cell in filled)


def _nameless(table: Table, row: int, cell: str) -> InputError:
    return table.error(
        row,
        f"{cell!r} stands in a column without a name. If it belongs to a number with a decimal "
        "comma, write a decimal point.",
    )
