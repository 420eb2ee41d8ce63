"""Cutting a file into columns, below a header that may follow a title."""

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from lrbt.errors import InputError
from lrbt.geothermal.schedule_csv import titles
from lrbt.geothermal.text import read_text, suggestion

T = TypeVar("T")
#: The header is one of so many first lines.
_PREAMBLE = 100
#: A cell that makes ``#REF!,8,wait`` a damaged period, and no remark.
_DATA = re.compile(
    r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)? *[°º˚]? *[a-z]*|(?i:(dis)?charg(e|ing)|wait(ing)?)"
)
_UNITS = {unit for units in titles.UNITS.values() for unit in units}


@dataclass(frozen=True)
class Column:
    """A title, and a cell for each row."""

    title: str
    cells: Sequence[str]


@dataclass(frozen=True)
class Table:
    """A file's columns, and the line of its header and of each row."""

    path: str | os.PathLike[str]
    delimiter: str
    header_line: int
    lines: list[int]
    columns: list[Column]

    def error(self, row: int | None, message: str) -> InputError:
        """An error that names the line of a ``row``, or with None that of the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {message}")

    def refuse(self, rows: NDArray[np.bool_], message: str) -> None:
        """Raise for the first of the marked ``rows``, if there is one."""
        if rows.any():
            raise self.error(int(rows.argmax()), message)

    def parse(self, cells: Sequence[str], parser: Callable[[str], T]) -> list[T]:
        """``parser`` of each cell. A log repeats its cells, so each is parsed only once."""
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = parser(cell)
            except InputError as error:
                raise self.error(cells.index(cell), str(error)) from None
        return [values[cell] for cell in cells]


def read_table(path: str | os.PathLike[str], renamed: Mapping[str, str | None]) -> Table:
    """The file's columns, with the titles ``renamed``, and without blank rows and remarks."""
    text = read_text(path, "CSV").split("\n", _PREAMBLE)
    first, delimiter = _find_header(path, text[:_PREAMBLE], renamed)
    lines, (written, *rows) = _rows(path, "\n".join(text[first - 1 :]), first, delimiter)
    if unknown := [title for title in renamed if title not in written]:
        raise InputError(f"{path} has no column {unknown[0]!r}. {suggestion(unknown[0], written)}")
    header = [_new_title(title, renamed) for title in written]
    if rows and _holds_units(rows[0]):
        pairs = itertools.zip_longest(header, rows.pop(0), fillvalue="")
        header = [" ".join(pair).strip() for pair in pairs]
        del lines[1]
    cells = list(itertools.zip_longest(header, *rows, fillvalue=""))
    columns = [Column(column[0], column[1:]) for column in cells]
    table = Table(path, delimiter, first, lines[1:], columns)
    if not rows:
        raise table.error(None, "There are no periods below the header.")
    for index, column in enumerate(columns):
        if index and not column.title:
            _check_unnamed(table, column, beyond_header=index >= len(header))
    return table


def _new_title(title: str, renamed: Mapping[str, str | None]) -> str:
    return (renamed[title] or "note") if title in renamed else title


def _find_header(
    path: str | os.PathLike[str], lines: list[str], renamed: Mapping[str, str | None]
) -> tuple[int, str]:
    """The first line with a mode and its times, or else with the most names; and its delimiter."""
    best, most = None, (0, False)
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), ",;\t|"):
        cells = [_new_title(cell.strip('" '), renamed) for cell in line.split(delimiter)]
        meanings = dict(map(titles.meaning, cells))
        if "mode" in meanings and meanings.keys() & titles.TIMES:
            return number, delimiter
        if meanings.keys() & {"mode", *titles.FLOWS, *titles.POWERS}:
            units = [unit for name, unit in meanings.items() if name in titles.NAMES]
            if (score := (len(units), _UNITS.issuperset(units))) > most:
                # Below a single title, a comma can only be a decimal comma.
                best, most = (number, delimiter if len(cells) > 1 else ";"), score
    if best is None:
        raise InputError(
            f"{path} has no header. One of its first lines must name the columns, among them "
            "'mode', 'power', 'heating', 'cooling' or 'flow', as in 'start,end,mode' or "
            "'time,flow,inlet'. Other titles can be renamed, as in columns={'Q': 'power [kW]'}."
        )
    return best


def _rows(
    path: str | os.PathLike[str], text: str, first: int, delimiter: str
) -> tuple[list[int], list[tuple[str, ...]]]:
    """The line and the cells of the header, which begins the ``text``, and of each row."""
    # Spaces after a closing quote are harmless, but a quote left open would swallow periods.
    text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[str, ...]] = []
    lines, line = [], first
    try:
        for raw in reader:
            cells = tuple(map(str.strip, raw))
            if not rows or not _is_filler(cells, rows[0]):
                lines.append(line)
                rows.append(cells)
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: Check the quotation marks ({error}).") from error
    return lines, rows


def _is_filler(cells: tuple[str, ...], header: tuple[str, ...]) -> bool:
    """Whether a row is blank or dashes, a repeated header or a remark."""
    if not "".join(cells).strip("-—") or cells == header:
        return True
    return cells[0].startswith("#") and not any(map(_DATA.fullmatch, cells))


def _holds_units(cells: Sequence[str]) -> bool:
    units = {titles.unit(cell) for cell in cells}
    has_number = any(re.search(r"(?<![m^])\d", cell) for cell in cells)
    return any(units) and units <= _UNITS and not has_number


def _check_unnamed(table: Table, column: Column, *, beyond_header: bool) -> None:
    for row, cell in enumerate(column.cells):
        if cell and (beyond_header or re.match(r"[+-]?\d", cell)):
            raise table.error(
                row,
                f"{cell!r} stands in a column without a name. If it belongs to a number with a "
                "decimal comma, write a decimal point.",
            )
