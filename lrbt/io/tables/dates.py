"""Reading dates and times of day, and placing them in their time zone."""

import functools
import itertools
import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.io.tables import plain
from lrbt.io.tables.table import Column, Table
from lrbt.io.tables.units import DAY, HOUR, find_unit, split_title
from lrbt.linalg.matrices import Array

_EPOCH = datetime(1970, 1, 1)
#: The number that spreadsheets give to the epoch.
_EPOCH_SERIAL = 25569
#: Numbers that are dates of about 1950 to 2100: a spreadsheet's days, and Unix seconds.
SERIALS, _UNIX = (18_000, 73_000), (1e8, 4.1e9)
#: A spreadsheet's days from 2010 to 2040, which are likelier than a counter of hours.
_RECENT = (40_179, 51_136)
#: A bound in seconds on the rounding of a serial with four decimals.
_SERIAL_ROUNDING = 5
#: Advice for two columns of times that `joined` leaves apart.
JOIN_HINT = " A date and a time of day are joined if they are like 2026-01-31 or 46053, and 17:30."
#: A quarter of an hour in seconds. Clocks are changed only on its multiples.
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
#: The zone that a title may give its stamps.
ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])", re.I)
#: A date and an hour, perhaps with minutes and seconds, in digits only. The year has no century.
_DIGITS = r"\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?"
#: What else may stand in brackets above dates: their format, their role, or that they are local.
_FORMAT = re.compile(
    r"(iso ?(8601)?|lo[ck]al|time|start|begin|from|end|stop|to|[ap]m|[cm]e|[\W_ymdhsjtz])*+"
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

    def span(self) -> tuple[datetime, datetime]:
        """The earliest and the latest instant."""
        return self.first(), self.first(np.ptp(self.seconds))


def later(start: datetime, seconds: float) -> datetime:
    """What the clock shows ``seconds`` after ``start``, though it may have been changed."""
    if start.tzinfo is None:
        return start + timedelta(seconds=seconds)
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(start.tzinfo)


def clock_hint(stamps: Stamps | None) -> str:
    """Advice for dates that jump, if the cause may be a change of the clocks."""
    hint = " If the clocks were changed here, pass timezone=, such as 'Europe/Berlin'."
    return hint if stamps and not stamps.zone else ""


def has_date(cell: str) -> bool:
    """Whether a cell begins with a date."""
    return bool(_DATE.match(cell))


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time of day."""
    return bool(_DATE.fullmatch(cell))


def joined(columns: list[Column]) -> list[Column]:
    """The columns, with a date and a time of day as one."""
    for day, clock in itertools.permutations(columns) if len(columns) == 2 else ():
        is_dated = "dat" in day.title.lower() and ":" in clock.first
        days = list(map(_as_date, day.cells)) if is_dated else day.cells
        if is_date(days[0]) and not has_date(clock.first):
            text = "\n".join(map(" ".join, zip(days, clock.cells, strict=True)))
            titles = f"{day.title} {clock.title}", f"{day.written} + {clock.written}"
            return [Column(*titles, text, day.places + clock.places)]
    return columns


def _as_date(cell: str) -> str:
    """A spreadsheet's day such as 46040, or 20260118, or a date at 00:00, as a plain date."""
    if re.fullmatch(r"\d{5}([.,]0*)?", cell) and SERIALS[0] <= int(cell[:5]) < SERIALS[1]:
        return str(_EPOCH.date() + timedelta(int(cell[:5]) - _EPOCH_SERIAL))
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub("[ T]0?0:00(:00)?$", "", cell))


def spelled_out(column: Column) -> Column:
    """The column, with dates such as 2026013117 written as 2026-01-31 17:00."""
    if not re.fullmatch(rf"(?:(?:19|20){_DIGITS}(?:\n|\Z))++", column.text):
        return column
    cells = (cell.ljust(14, "0") for cell in column.cells)
    stamps = (f"{c[:4]}-{c[4:6]}-{c[6:8]} {c[8:10]}:{c[10:12]}:{c[12:]}" for c in cells)
    return replace(column, text="\n".join(stamps))


def read_stamps(
    table: Table,
    column: Column,
    day_first: bool | None,
    zone: tzinfo | None,
    starts: Stamps | None = None,
) -> Stamps:
    """A column of dates, with or without times of day and offsets. They may end ``starts``."""
    for inside in split_title(column.title)[1]:
        if order := re.match(r"(?i)([dt]|m)\1?\W[dtm]+\W[yj]", inside):
            day_first = order[1].lower() != "m" if day_first is None else day_first
        if inside.lower() in _ZONES:
            zone = zone or timezone(timedelta(hours=_ZONES[inside.lower()]))
        elif not (_FORMAT.fullmatch(ZONE.sub("", inside.lower())) or find_unit(inside, "time")):
            if inside not in available_timezones():
                raise table.error(None, f"The zone or format {inside!r} is unknown. Remove it.")
            zone = zone or ZoneInfo(inside)
    if (local := plain.seconds(column.text)) is not None:
        return _placed(table, column, local, np.full(len(local), np.nan), zone, starts)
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
    return _placed(table, column, midnight + seconds, offsets, zone, starts)


def from_numbers(
    table: Table, column: Column, values: Array, zone: tzinfo | None
) -> tuple[Stamps, str]:
    """Times without a unit that are too large for hours, as dates, and what they count."""
    low, high = values.min(), values.max()
    remedy = "If these count hours, seconds or less, write [h], [s] or [ms] after the title."
    is_digits = re.fullmatch(rf"(?:(?=[2-4]){_DIGITS}(?:\n|\Z))++", column.text)
    if _UNIX[0] < low and high < _UNIX[1] and not is_digits:
        return Stamps(values, zone or UTC), "Unix seconds"
    if low >= SERIALS[1]:
        raise table.error(0, f"{column.first} is no date that is beyond doubt. {remedy}")
    # A counter of hours advances by whole minutes, and days that are an hour apart do not.
    steps = 60 * abs(np.diff(values))
    is_counter = (abs(steps - np.maximum(steps.round(), 1)) < 0.05).all()
    if is_counter and not re.search(r"(?i)dat|stamp|stempel", column.title):
        doubt = (
            f"{column.first} may be a counter of hours or a spreadsheet's count of days. {remedy} "
            "If they are days, add 'date' to the title."
        )
        if not _RECENT[0] <= low < _RECENT[1]:
            raise table.error(0, doubt)
        warn(f"{table.error(0, doubt)} They are read as days.")
    seconds = (values - _EPOCH_SERIAL) * DAY
    minutes = np.round(seconds / 60) * 60
    is_whole = abs(seconds - minutes).max() < _SERIAL_ROUNDING
    local = minutes if is_whole else np.round(seconds)
    return _placed(table, column, local, np.full(len(values), np.nan), zone), "spreadsheet's days"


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
    table: Table,
    column: Column,
    local: Array,
    offsets: Array,
    zone: tzinfo | None,
    starts: Stamps | None = None,
) -> Stamps:
    """Local times, with the offset of their cell, or else of the title, or else of ``zone``."""
    if in_title := ZONE.search(column.title.lower()):
        offsets = np.nan_to_num(offsets, nan=_offset(in_title[0]))
    missing = np.isnan(offsets)
    if zone is None and missing.all():
        return Stamps(local, None)
    if zone is None:
        table.refuse(missing, "This time has no zone, though others do. Pass timezone=.")
        zone = timezone(timedelta(seconds=offsets[np.argmin(local - offsets)]))
    elif missing.any() and starts:
        offsets = np.where(missing, _end_offsets(local, starts.seconds, zone), offsets)
    elif missing.any():
        offsets = np.where(missing, _zone_offsets(table, local, missing, zone), offsets)
    return Stamps(local - offsets, zone)


def _both_offsets(local: Array, zone: tzinfo) -> tuple[Array, Array]:
    """Each local time's offset before and after a change of the clocks that affects it."""
    quarters, index = np.unique(local // _QUARTER * _QUARTER, return_inverse=True)
    clocks = [_EPOCH + timedelta(seconds=seconds) for seconds in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(clock.replace(fold=fold)) for clock in clocks], "m8[s]")[index]
        for fold in (0, 1)
    )
    return before.astype(float), after.astype(float)


def _end_offsets(local: Array, starts: Array, zone: tzinfo) -> Array:
    """The offsets of rows' ends. One at a change of the clocks may show the old time or the new."""
    before, after = _both_offsets(local, zone)
    following = np.append(np.sort(starts), np.nan)[
        np.searchsorted(np.sort(starts), starts, "right")
    ]
    to_meet = local - following
    fits = (to_meet == before) | (to_meet == after) | (to_meet == _both_offsets(local - 1, zone)[0])
    return np.where(fits, to_meet, np.where(local - before > starts, before, after))


def _zone_offsets(table: Table, local: Array, needed: Array, zone: tzinfo) -> Array:
    """The offset of each local time. In an hour that comes twice, the rows' order tells which."""
    before, after = _both_offsets(local, zone)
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
    return before
