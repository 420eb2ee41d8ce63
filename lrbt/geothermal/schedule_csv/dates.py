"""Reading dates and times of day, and placing them in their time zone."""

import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.schedule_csv import titles
from lrbt.geothermal.schedule_csv.table import Column, Table
from lrbt.linalg.matrices import Array

DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1)
#: The number that spreadsheets give to the epoch.
_EPOCH_SERIAL = 25569
#: A serial with four decimals is off by less than so many seconds.
_SERIAL_ROUNDING = 5
#: Clocks are changed on a multiple of so many seconds.
_QUARTER = 900

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = {name: k for k, name in enumerate(_MONTHS.split(), 1)}
_MONTH |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
#: Hours ahead of UTC. Names that several zones share, such as CST and IST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([/.]) ?\d\d?\2 ?\d\d(?:\d\d)?|\d\d?-\d\d?-\d{4}"
    r"|\d\d?\.?[- ][a-zä]{3,9}\.?[- ]\d\d(?:\d\d)?|[a-z]{3,9}\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(\d\d?)(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]))(?: ?([ap])\.?m\.?| uhr)? ?(.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?\d)(?::?([0-5]\d))?")


@dataclass(frozen=True)
class Stamps:
    """Instants, in seconds since 1970, and the zone to show them in if one is known."""

    seconds: Array
    zone: tzinfo | None

    def first(self, shift: float = 0.0) -> datetime:
        """The earliest instant, moved by ``shift`` seconds."""
        instant = _EPOCH + timedelta(seconds=self.seconds.min() + shift)
        return instant.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else instant


def has_date(cell: str) -> bool:
    """Whether a cell begins with a date."""
    return bool(_DATE.match(cell))


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time of day."""
    return bool(_DATE.fullmatch(cell))


def read_stamps(
    table: Table, column: Column, day_first: bool | None, zone: tzinfo | None
) -> Stamps:
    """A column of dates, with or without times of day and offsets."""
    days, clocks = [], []
    for row, cell in enumerate(column.cells):
        if not (match := _DATE.match(cell)):
            raise table.error(row, f"{cell!r} is no date such as 2026-01-31 08:00 or 31.1.2026.")
        days.append(match[0])
        clocks.append(cell[match.end() :])
    if day_first is None:
        day_first = _day_first(table, days)
    midnight = np.array(table.parse(days, functools.partial(_midnight, day_first=day_first)))
    seconds, offsets = np.array(table.parse(clocks, time_of_day)).T
    return _placed(table, column, midnight + seconds, offsets, zone)


def from_serials(table: Table, column: Column, days: Array, zone: tzinfo | None) -> Stamps:
    """A spreadsheet's count of ``days``, to the minute if it shows no more, else to the second."""
    seconds = (days - _EPOCH_SERIAL) * DAY
    minutes = np.round(seconds / 60) * 60
    is_whole = abs(seconds - minutes).max() < _SERIAL_ROUNDING
    local = minutes if is_whole else np.round(seconds)
    return _placed(table, column, local, np.full(len(days), np.nan), zone)


def time_of_day(text: str) -> tuple[float, float]:
    """The seconds since midnight, and those ahead of UTC or NaN."""
    if not text:
        return 0.0, math.nan
    if match := _CLOCK.fullmatch(text.lower().lstrip("t_, ")):
        hour, half = int(match[1]), match[4]
        seconds = 60 * int(match[2] or 0) + float((match[3] or "0").replace(",", "."))
        seconds += HOUR * (hour % 12 + 12 * (half == "p") if half else hour)
        if seconds <= DAY and not (half and hour > 12):
            return seconds, _offset(match[5])
    raise InputError(f"{text.strip()!r} is no time of day such as 17:30 or 5:30 PM.")


def _offset(text: str) -> float:
    if not text:
        return math.nan
    if text in _ZONES:
        return HOUR * _ZONES[text]
    if match := _OFFSET.fullmatch(text):
        return int(match[1] + "1") * (HOUR * int(match[2]) + 60 * int(match[3] or 0))
    raise InputError(
        f"The zone {text.upper()!r} is unknown. Write an offset such as +01:00, or leave it out "
        "and pass timezone=."
    )


def _day_first(table: Table, days: list[str]) -> bool:
    """Whether the day comes before the month. It does with dots, or a day above 12 shows it."""
    pairs = {
        day: (int(match[1]), int(match[2]))
        for day in dict.fromkeys(days)
        if (match := re.match(r"(\d\d?)[-/] ?(\d+)", day))
    }
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for day, (first, second) in pairs.items():
        if first != second:
            raise table.error(
                days.index(day),
                f"The date {day} is ambiguous. Pass day_first=True if the day comes before the "
                "month, or else day_first=False.",
            )
    return True


def _midnight(text: str, day_first: bool) -> float:
    """The seconds from 1970 to a date."""
    day, month, year = re.findall(r"\w+", text.lower())
    if day.isdigit() and len(day) == 4:
        day, year = year, day
    elif day.isalpha() or (month.isdigit() and not day_first and "." not in text):
        day, month = month, day
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
    try:
        found = date(century + int(year), _MONTH.get(month[:3]) or int(month), int(day))
    except ValueError:
        raise InputError(
            f"There is no date {text}. Check it, and that all lines put day and month in the "
            "same order, which day_first= can state."
        ) from None
    if not 1 < found.year < 9999:  # placeholders, which leave no room for a zone's offset
        raise InputError(f"The year of {text} is out of range.")
    return (found - _EPOCH.date()).days * DAY


def _placed(
    table: Table, column: Column, local: Array, offsets: Array, zone: tzinfo | None
) -> Stamps:
    """Local times, with the offset of their cell, or else of the title, or else of ``zone``."""
    if in_title := titles.ZONE.search(column.title.lower()):
        offsets = np.nan_to_num(offsets, nan=_offset(in_title[0]))
    missing = np.isnan(offsets)
    if zone is None and missing.all():
        return Stamps(local, None)
    if zone is None:
        table.refuse(missing, "This time has no zone, though others do. Pass timezone=.")
        zone = timezone(timedelta(seconds=offsets[np.argmin(local - offsets)]))
    elif missing.any():
        offsets = np.where(missing, _zone_offsets(table, local, missing, zone), offsets)
    return Stamps(local - offsets, zone)


def _zone_offsets(table: Table, local: Array, needed: Array, zone: tzinfo) -> Array:
    """The offset of each local time. In an hour that comes twice, the rows' order tells which."""
    quarters, index = np.unique(local // _QUARTER * _QUARTER, return_inverse=True)
    clocks = [_EPOCH + timedelta(seconds=seconds) for seconds in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(clock.replace(fold=fold)) for clock in clocks], "m8[s]")[index]
        for fold in (0, 1)
    )
    table.refuse(
        needed & (before < after),
        f"The clocks of {zone} skip this time. If the logger's clock is never changed, leave "
        "timezone= out.",
    )
    twice = np.flatnonzero(needed & (before > after))
    if np.sign(np.diff(local)).sum() < 0:  # the newest row comes first
        twice = twice[::-1]
    for rows in np.split(twice, np.flatnonzero(abs(np.diff(local[twice])) > DAY) + 1):
        if len(back := np.flatnonzero(np.diff(local[rows]) <= 0)):
            second_pass = rows[back[0] + 1 :]
            before[second_pass] = after[second_pass]
        elif len(rows):
            raise table.error(
                rows[0],
                f"The clocks of {zone} show this time twice, and the file does not show which is "
                "meant. Add its offset, such as +01:00. If the logger's clock is never changed, "
                "leave timezone= out.",
            )
    return before.astype(float)
