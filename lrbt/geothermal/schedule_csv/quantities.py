"""Reading numbers with units, decimal commas and marks for thousands."""

import functools
import math
import re
from collections.abc import Iterable

from lrbt.errors import InputError
from lrbt.geothermal.parameters import ABSOLUTE_ZERO
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.schedule_csv import titles

NO_VALUE = {"", "-", "—", "na", "n/a", "nan", "none", "null"}

_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?)"
    r" *[°º˚]? *((?:m\^?[3³]|[a-z]*)(?: ?/ ?[a-z]+)?)"
)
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
_unit = functools.lru_cache(titles.unit)


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return bool(_NUMBER.fullmatch(cell.lower()) or _QUANTITY.fullmatch(cell.lower()))


def unit_of(cell: str) -> str:
    """The unit that follows a cell's number, if any."""
    match = _split(cell)
    return _unit(match[2]) if match else ""


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark, if the cells show one and only one."""
    numbers = (match[1] for cell in cells if (match := _NUMBER.fullmatch(cell.lower())))
    marks = {c for digits in numbers if not _GROUPED.fullmatch(digits) for c in ".," if c in digits}
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def quantity(
    cell: str, *, name: str, unit: str, decimal: str | None, thousands: str | None
) -> float:
    """A cell of the column ``name``, whose title gives ``unit``. NaN stands for no value."""
    units, is_time = titles.UNITS[name], name in ("time", *titles.TIMES)
    if not is_time and cell.lower() in NO_VALUE:
        return math.nan
    if is_time and units[unit] == HOUR and (clock := _CLOCK.fullmatch(cell)):
        hours, minutes, seconds = map(int, clock.groups("0"))
        return HOUR * hours + 60 * minutes + seconds
    match = _split(cell)
    if not match or (unit := _unit(match[2]) or unit) not in units:
        raise InputError(f"{name.removeprefix('mass_')} must be {_wanted(name)}, not {cell!r}.")
    digits = match[1]
    if _GROUPED.fullmatch(digits) and digits[-4] == thousands:
        digits = digits[:-4] + digits[-3:]
    elif _GROUPED.fullmatch(digits) and digits[-4] != decimal:
        raise InputError(
            f"{name} = {digits} is ambiguous: its {digits[-4]!r} may mark decimals or thousands. "
            f"Write {digits}0 for the one, or {digits[:-4] + digits[-3:]} for the other, or pass "
            "the decimal mark, as decimal='.' or decimal=','."
        )
    value = float(digits.replace(",", ".")) * units[unit]
    if unit in titles.KELVIN:
        return round(value + ABSOLUTE_ZERO, 10)
    # 30 l/min is 1.8 m³/h, and not 1.7999999999999998.
    return value if is_time or units[unit] == 1 else float(f"{value:.15g}")


def _split(cell: str) -> re.Match[str] | None:
    """A cell's digits and its unit."""
    if grouped := _THOUSANDS.match(cell):
        cell = grouped[1] + re.sub(r"\D", "", grouped[2]) + cell[grouped.end() :]
    return _NUMBER.fullmatch(cell.lower())


def _wanted(name: str) -> str:
    if name in titles.TEMPERATURES:
        return "a temperature in °C or K"
    if name in titles.POWERS:
        return f"a number in {titles.USUAL_UNITS[name]}"
    if name in titles.FLOWS:
        return f"a number in {titles.USUAL_UNITS[name]}, all by volume, by mass or by speed"
    return "a time such as 4, 4.5 or 4:30"
