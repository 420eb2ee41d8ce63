"""Reading a schedule from a CSV file, as spreadsheets save it."""

import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from lrbt.errors import InputError, warn
from lrbt.geothermal.period import HOUR, MODES, Period
from lrbt.geothermal.text import read_text, suggestion

_TIMES, _TEMPERATURES = ("start", "end", "duration"), ("inlet", "ground")
_COLUMNS = (*_TIMES, "mode", *_TEMPERATURES)
_SYNONYMS = {"from": "start", "begin": "start", "to": "end", "stop": "end", "hours": "duration"}
#: Columns that may hold numbers and still mean nothing to a run.
_IGNORED = {"note", "notes", "comment", "comments", "id", "no", "nr", "index", "period", "step"}
_MODES = {mode: mode for mode in MODES} | {
    "charging": "charge",
    "discharging": "discharge",
    "waiting": "wait",
}
_SECONDS = {
    unit: seconds
    for units, seconds in [
        ("s sec second seconds", 1.0),
        ("min minute minutes", 60.0),
        ("h hr hrs hour hours", HOUR),
        ("d day days", 24 * HOUR),
    ]
    for unit in units.split()
}
_CELSIUS = {"c", "degc", "celsius"}
_NO_VALUE = {"", "-", "—", "na", "n/a", "nan", "none", "null"}

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?) *[°º˚]? *([a-z]*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: Thousands that cannot be decimals: 1 250, 1'250, 1,250.5 or 1.250,5.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(([ '’]\d{3})+(?!\d)|(,\d{3})+(?=\.)|(\.\d{3})+(?=,))")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")
#: A number with any unit, such as 1.5 m3/h or 50%, and a date or a time of day.
_QUANTITY = re.compile(
    r"[~≈<>]? ?[+-]?[.,]?\d[\d.,'’ ]{0,20}[^\s\d]{0,8}\d?( ?/ ?\S+| ?[cfk]| h-1)?"
)
_MOMENT = re.compile(r"\d[-./]\d\d?[-./]\d|\d:\d\d")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Layout:
    """Where each column is, its unit if the header gives one, and the file's decimal mark."""

    header: list[str]
    position: dict[str, int]
    unit: dict[str, str]
    decimal: str | None


def read_periods(path: str | os.PathLike[str]) -> list[Period]:
    """See `Schedule.read`."""
    delimiter, (line, header), rows = _table(path)
    header, rows = _with_units(header, rows)
    with _at(path, line):
        layout = _layout(header, rows, delimiter)
        if not rows:
            raise InputError("There are no periods below the header.")
    entries = []
    for line, cells in rows:
        with _at(path, line):
            entries.append((*_entry(cells, layout), line))

    if "start" in layout.position:
        entries.sort(key=lambda entry: entry[0])
        reached, before = 0.0, "the plan starts at 0 h"
        for start, period, line in entries:
            if abs(start - reached) > 1e-3:
                fault, remedy = (
                    ("a gap", "Fill it, with a waiting period if the pump is off.")
                    if start > reached
                    else ("an overlap", "Make each period start where the one before it ends.")
                )
                with _at(path, line):
                    raise InputError(
                        f"There is {fault}: this period starts at {start / HOUR:.10g} h, but "
                        f"{before}. {remedy}"
                    )
            reached = start + period.hours * HOUR
            before = f"the one on line {line} ends at {reached / HOUR:.10g} h"
    _warn_of_blanks(path, {line: period for _, period, line in entries})
    return [period for _, period, _ in entries]


def _warn_of_blanks(path: str | os.PathLike[str], periods: dict[int, Period]) -> None:
    """Warn of empty cells that look like holes in a series of temperatures."""
    for name in _TEMPERATURES:
        rows = [(n, p) for n, p in periods.items() if name == "ground" or p.mode != "wait"]
        given = [k for k, (_, p) in enumerate(rows) if getattr(p, name) is not None]
        blank = [k for k, (_, p) in enumerate(rows) if getattr(p, name) is None]
        holes = [k for k in blank if given and given[0] < k < given[-1]]
        if name == "inlet" and (len(blank) > 1 or not holes):  # a whole mode may be left blank
            measured = {rows[k][1].mode for k in given}
            holes = [k for k in blank if rows[k][1].mode in measured]
        if holes:
            more = f" and on {len(holes) - 1:,} more" if len(holes) > 1 else ""
            warn(
                f"{path}: {name} is blank on line {rows[holes[0]][0]}{more}, though other lines "
                "give it. A blank takes the storage's default, not a neighbour's value. Fill it in."
            )


@contextlib.contextmanager
def _at(path: str | os.PathLike[str], line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}, line {line}: {error}") from None


def _table(path: str | os.PathLike[str]) -> tuple[str, _Row, list[_Row]]:
    """The delimiter, the header, and the rows below it that are not blank or comments."""
    lines = read_text(path, "CSV").split("\n")
    for (number, line), delimiter in itertools.product(enumerate(lines[:100], 1), ",;\t|"):
        names = {_name(cell.strip('" '))[0] for cell in line.split(delimiter)}
        if "mode" in names and names & {*_TIMES}:
            header, *rows = _rows(path, lines, number, delimiter)
            return delimiter, header, [row for row in rows if not _is_filler(row[1], header[1])]
    raise InputError(
        f"{path} has no header. One of its first lines must name the columns, as in "
        "'start,end,mode' or 'duration,mode', and may add 'inlet' and 'ground'."
    )


def _rows(path: str | os.PathLike[str], lines: list[str], first: int, delimiter: str) -> list[_Row]:
    # Spaces after a closing quote are harmless, but a quote left open would swallow periods.
    text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', "\n".join(lines[first - 1 :]))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], first
    try:
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: Check the quotation marks ({error}).") from error
    return rows


def _is_filler(cells: list[str], header: list[str]) -> bool:
    """Whether a row is blank or dashes, a repeated header or a remark. ``#REF!,8,wait`` is not."""
    is_data = any(_NUMBER.fullmatch(cell) or cell.lower() in _MODES for cell in cells)
    is_blank = not any(cell.strip("-—") for cell in cells)
    return is_blank or cells == header or (cells[0].startswith("#") and not is_data)


def _with_units(header: list[str], rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The header and the periods, with a row of units below the header joined to it."""
    cells = rows[0][1] if rows else []
    units = {cell.lower().strip("[]()°º -") for cell in cells} - {""}
    if not units or not units <= {*_SECONDS, *_CELSIUS}:
        return header, rows
    return [
        " ".join(both).strip() for both in itertools.zip_longest(header, cells, fillvalue="")
    ], rows[1:]


def _name(title: str) -> tuple[str, str]:
    """A header cell such as ``Inlet temperature [°C]``, as the column's name and its unit."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
    name, *unit = [w for w in words if w not in ("time", "temperature", "temp", "in")] or [""]
    return _SYNONYMS.get(name, name), "".join(unit)


def _layout(header: list[str], rows: list[_Row], delimiter: str) -> _Layout:
    position: dict[str, int] = {}
    units = {}
    for index, title in enumerate(header):
        name, unit = _name(title)
        if name not in _COLUMNS:
            cells = [cells[index].lower() for _, cells in rows if index < len(cells)]
            if title and name not in _IGNORED and (kind := _kind_of_data(cells)):
                raise InputError(
                    f"The column {title!r} holds {kind}, but its name is unknown. "
                    f"{suggestion(name, _COLUMNS)} A column named 'note' is ignored."
                )
            continue
        if name in position:
            raise InputError(f"There are two columns for {name!r}. Remove one.")
        if unit and name != "mode" and unit not in (_SECONDS if name in _TIMES else _CELSIUS):
            raise InputError(f"The unit of {title!r} is unknown. Use s, min, h or d, and °C.")
        position[name], units[name] = index, unit
    if "duration" not in position and not {"start", "end"} <= position.keys():
        raise InputError("The header needs the columns 'start' and 'end', or 'duration'.")
    if "end" in position and "start" not in position:
        raise InputError("The column 'end' needs a column 'start'.")

    numbers = (cells[i] for _, cells in rows for i in position.values() if i < len(cells))
    matches = filter(None, (_NUMBER.fullmatch(cell.lower()) for cell in numbers))
    marks = {c for m in matches if not _GROUPED.fullmatch(m[1]) for c in m[1] if c in ".,"}
    if not marks and delimiter == ",":
        marks = {"."}
    return _Layout(header, position, units, marks.pop() if len(marks) == 1 else None)


def _kind_of_data(cells: list[str]) -> str | None:
    """What a column holds, unless it is plain text."""
    filled = [cell for cell in cells if cell not in _NO_VALUE]
    if filled and all(map(_MOMENT.search, filled)):
        return "dates or times"
    is_numeric = any(_NUMBER.fullmatch(cell) or _QUANTITY.fullmatch(cell) for cell in filled)
    return "numbers" if is_numeric else None


def _entry(cells: list[str], layout: _Layout) -> tuple[float, Period]:
    """A row's start in seconds, and its period."""
    titles = itertools.chain(layout.header, itertools.repeat(""))
    for index, (cell, title) in enumerate(zip(cells, titles, strict=False)):
        if cell and not title and (index >= len(layout.header) or (index and cell[0].isdigit())):
            raise InputError(
                f"{cell!r} stands in a column without a name. If it belongs to a number with a "
                "decimal comma, write a decimal point."
            )
    found = {name: cells[i] if i < len(cells) else "" for name, i in layout.position.items()}
    mode = found.pop("mode")
    if not mode:
        raise InputError(f"The mode is missing. Choose from {', '.join(MODES)}.")
    if mode.lower() not in _MODES:
        raise InputError(f"The mode {mode!r} is unknown. {suggestion(mode, MODES)}")
    values = {name: _value(name, cell, layout) for name, cell in found.items()}
    start = values.get("start") or 0.0
    duration = values.get("duration")
    if (end := values.get("end")) is not None:
        if duration is not None and abs(end - start - duration) > 1e-3:
            raise InputError("The duration is not the time from start to end. Correct one.")
        duration = end - start
    if duration is None or duration <= 0:
        raise InputError(
            "The period must end after it starts. Times count on past midnight: 22 to 30, say."
        )
    inlet, ground = values.get("inlet"), values.get("ground")
    return start, Period(_MODES[mode.lower()], hours=duration / HOUR, inlet=inlet, ground=ground)


def _value(name: str, cell: str, layout: _Layout) -> float | None:
    """A time in seconds, or a temperature in °C or None."""
    if name in _TEMPERATURES and cell.lower() in _NO_VALUE:
        return None
    unit = layout.unit[name] or "h"
    if name in _TIMES and _SECONDS[unit] == HOUR and (clock := _CLOCK.fullmatch(cell)):
        hours, minutes, seconds = map(int, clock.groups("0"))
        return HOUR * hours + 60 * minutes + seconds
    if grouped := _THOUSANDS.match(cell):
        cell = re.sub(r"\D", "", grouped[0]) + cell[grouped.end() :]
    match = _NUMBER.fullmatch(cell.lower())
    if not match or match[2] not in {"", *(_SECONDS if name in _TIMES else _CELSIUS)}:
        wanted = "a time such as 4, 4.5 or 4:30" if name in _TIMES else "a temperature in °C"
        raise InputError(f"{name} must be {wanted}, not {cell!r}.")
    digits = match[1]
    if _GROUPED.fullmatch(digits) and digits[-4] != layout.decimal:
        raise InputError(
            f"{name} = {digits} is ambiguous: its {digits[-4]!r} may mark decimals or thousands. "
            f"Write {digits}0 for the one, or {digits[:-4] + digits[-3:]} for the other."
        )
    return float(digits.replace(",", ".")) * (_SECONDS[match[2] or unit] if name in _TIMES else 1)
