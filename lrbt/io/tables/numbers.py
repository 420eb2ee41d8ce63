"""Reading numbers with units, decimal commas and marks for thousands."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lrbt.errors import InputError
from lrbt.io.tables import plain
from lrbt.io.tables.table import Column, Table
from lrbt.io.tables.units import HOUR, Unit, find_unit, spelled
from lrbt.linalg.matrices import Array

NO_VALUE = {"", "-", "—", "na", "n/a", "nan", "none", "null"}

_NUMBER = re.compile(
    r"([+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d{1,3})?) *((?:[^\W\d]|[°˚℃%]).{0,15})?"
)
#: Digits whose mark may stand for decimals or for thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: Thousands that cannot be decimals: 1 250, 1'250, 1,250.5 or 1.250,5.
_THOUSANDS = re.compile(
    r"([+-]?)([1-9]\d{0,2}(([ '’]\d{3})+(?!\d)|(,\d{3})+(?=\.)|(\.\d{3})+(?=,)))"
)
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")
#: A number with any unit, known or not, such as 50%.
_QUANTITY = re.compile(
    r"[~≈<>]? ?[+-]?[.,]?\d[\d.,'’ ]{0,20}[^\s\d]{0,8}\d?( ?/ ?\S+| ?[cfk]| h-1)?"
)


#: What loggers write for a failed sensor, with either sign: nines, or an integer's limit.
_CODES = [888.8, 999, 999.9, 9999, 9999.9, 99999, 999999, 3276.7, 3276.8, 6553.5, 32767, 32768]
_CODES += [65535, 2**31 - 1, 2**31, 2**32 - 1, 9.9e37]
#: These are codes too, in a quantity that is seldom negative.
_NEGATIVE_CODES = [-99, -99.9, -127]


class Marks(NamedTuple):
    """A file's marks for decimals and for thousands, where they are known."""

    decimal: str | None
    thousands: str | None


def marks_of(table: Table, columns: Iterable[Column], stated: str | None) -> Marks:
    """From the ``stated`` decimal mark, or else from the only one that the ``columns`` show."""
    if stated:
        return Marks(stated, ".,".replace(stated, ""))
    texts = [column.text for column in columns]

    def showing(pattern: str, among: list[str]) -> list[str]:
        """The marks that some cell has in the place of M."""
        cell = {mark: re.compile(rf"\n[+-]?{pattern}".replace("M", rf"\{mark}")) for mark in ".,"}
        return [m for m in ".," if any(m in text and cell[m].search("\n" + text) for text in among)]

    shown = showing(r"(?![1-9]\d{0,2}M\d{3}(?![\deE]))[\d '’]*+M\d*+(?![.,])", texts)
    with_both = [text for text in texts if "." in text and "," in text]
    thousands = showing(r"[1-9]\d{0,2}(M\d{3})++[.,]", with_both)
    if len(thousands) == 1 and thousands[0] not in shown:
        return Marks(".,".replace(thousands[0], ""), thousands[0])
    shown = shown or ["."] * (table.delimiter == ",")
    return Marks(shown[0] if len(shown) == 1 else None, None)


def has_numbers(column: Column) -> bool:
    """Whether any cell is a number, with or without a unit."""
    return any(_QUANTITY.fullmatch(cell.lower()) or _is_number(cell) for cell in column.cells)


def _is_number(cell: str) -> bool:
    return bool((match := _split(cell)) and (not match[2] or re.fullmatch(r"°? ?\S+", match[2])))


def unit_in_cells(column: Column) -> str:
    """The first unit that follows a cell's number, if any does."""
    if not re.search(r"[^-+\d.,eE\n]", column.text):
        return ""
    matches = map(_split, dict.fromkeys(column.cells))
    return next((match[2] for match in matches if match and match[2]), "")


def read_numbers(
    table: Table, column: Column, marks: Marks, unit: Unit, wanted: Unit, rule: str
) -> Array:
    """A column in the ``wanted`` unit, with NaN for no value. Cells without one are in ``unit``.

    ``rule`` begins the message for any other cell, as in "inlet must be a temperature".
    """

    def parse(cell: str) -> float:
        if unit.kind != "time" and cell.lower() in NO_VALUE:
            return math.nan
        if unit.kind == "time" and unit.factor == HOUR and (clock := _CLOCK.fullmatch(cell)):
            hours, minutes, seconds = map(int, clock.groups("0"))
            return (HOUR * hours + 60 * minutes + seconds) / wanted.factor
        match = _split(cell)
        text = spelled(match[2] or "") if match else ""
        own = find_unit(text, unit.kind) if text not in ("", spelled(unit.symbol)) else unit
        if not match or not own:
            raise InputError(f"{rule}, not {cell!r}.")
        return float(own.to(wanted, np.array(_value(match[1], marks, column))))

    values = plain.numbers(column.text, marks.decimal)
    with np.errstate(over="ignore"):
        found = table.parse(column.cells, parse) if values is None else unit.to(wanted, values)
    table.refuse(np.isinf(found), f"{rule}, but this number is too large.")
    return np.asarray(found)


def extremes(values: Array) -> tuple[float, ...]:
    """The lowest and the highest of the values, or nothing if all are NaN."""
    return () if np.isnan(values).all() else (float(np.nanmin(values)), float(np.nanmax(values)))


def refuse_codes(
    table: Table, column: Column, values: Array, *, signed: bool, more: Iterable[float] = ()
) -> None:
    """Raise for a failed sensor's code among the ``values``, which are in the file's unit.

    A code is a true value unless it is over twice as large as all others, or, in a quantity that
    is not ``signed``, the only negative one.
    """
    is_code = np.isin(abs(values).round(6), [*_CODES, *more])
    is_code |= np.isin(values.round(6), [] if signed else _NEGATIVE_CODES)
    if is_code.any() and any(others := extremes(values[~is_code])):
        is_odd = abs(values) > 2 * max(map(abs, others))
        is_odd |= (values < 0) & (others[0] >= 0 and not signed)
        for row in np.flatnonzero(is_code & is_odd)[:1]:
            raise table.error(
                row,
                f"{column.cells[row]} in {column.written!r} looks like the code of a failed "
                f"sensor, as the other values lie between {others[0]:g} and {others[1]:g}. "
                "Replace it, or if it is a true value, change its last digit.",
            )


def _value(digits: str, marks: Marks, column: Column) -> float:
    if _GROUPED.fullmatch(digits) and digits[-4] != marks.decimal:
        whole = digits[:-4] + digits[-3:]
        if digits[-4] == marks.thousands:
            return float(whole)
        raise InputError(
            f"{column.title} = {digits} is ambiguous: its {digits[-4]!r} may mark decimals or "
            f"thousands. Write {digits}0 for the one, or {whole} for the other, or pass the "
            "decimal mark, as decimal='.' or decimal=','."
        )
    return float(digits.replace(",", "."))


def _split(cell: str) -> re.Match[str] | None:
    """A cell's digits and its unit."""
    if grouped := _THOUSANDS.match(cell):
        cell = grouped[1] + re.sub(r"\D", "", grouped[2]) + cell[grouped.end() :]
    return _NUMBER.fullmatch(cell)
