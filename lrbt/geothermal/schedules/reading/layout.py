"""Giving every column of a file its job, or saying that it has none."""

import re
from dataclasses import dataclass

import numpy as np

from lrbt.errors import warn
from lrbt.geothermal.schedules.reading import titles
from lrbt.io.tables import dates, numbers, units
from lrbt.io.tables.table import Column, Table
from lrbt.linalg.matrices import Array
from lrbt.support.text import suggestion

_MOMENT = re.compile(r"\d[-./]\d\d?[-./]\d|\d:\d\d")
#: In °C. No liquid in a storage and no soil is outside these, unless a whole column is in kelvin.
_COLDEST, _HOTTEST = -70.0, 200.0
#: The °C that one common thermometer gives before it has measured, and the distinct values that a
#: column needs for this to stand out as a code.
_UNMEASURED, _MEASURED_FROM = 85.0, 10


@dataclass(frozen=True)
class Layout:
    """A table's columns by name, and its marks for decimals and thousands.

    ``labels`` are dates or times of day beside rows that have a length of their own, and
    ``demands`` has all the columns of heating and of cooling.
    """

    table: Table
    columns: dict[str, Column]
    labels: list[Column]
    demands: dict[str, list[Column]]
    marks: numbers.Marks

    def numbers(self, name: str, column: Column | None = None) -> Array:
        """A column in seconds, in J or in `Period`'s units, with NaN where it has no value."""
        if not (column := column or self.columns.get(name)):
            return np.full(len(self.table.lines), np.nan)
        (bare, shown), usual = self.units(name, column), titles.UNITS[name]
        wanted = {"time": units.unit("s"), "energy": units.unit("J")}.get(bare.kind, usual)
        rule = f"{name.removeprefix('mass_')} must be {titles.WANTED[usual.kind]}"
        values = numbers.read_numbers(self.table, column, self.marks, bare, wanted, rule)
        given = wanted.to(shown, values)
        self.table.record(column, name, shown.symbol, *numbers.extremes(given))
        if name in (*titles.FLOWS, *titles.POWERS):
            numbers.refuse_codes(self.table, column, given, signed=name == "power")
        # 30 l/min is 1.8 m³/h, and not 1.7999999999999998.
        return np.array([float(f"{value:.15g}") for value in values.tolist()])

    def units(self, name: str, column: Column) -> tuple[units.Unit, units.Unit]:
        """The unit of a column's bare numbers, and the one that its title or its cells state."""
        usual, kinds = titles.UNITS[name], titles.kinds_of(name)
        if not (text := unit_text(name, column)):
            own = units.find_unit(numbers.unit_in_cells(column), *kinds) or usual
            return (usual if own.kind == usual.kind else own), own
        if not (stated := units.find_unit(text, *kinds)):
            given = " ".join(units.split_title(column.written)[1]) or text
            raise self.table.error(
                None,
                f"The unit {given!r} of {column.written!r} is unknown: {name} must be "
                f"{titles.WANTED[usual.kind]}. If that text is no unit, give the true one, as in "
                f"columns={{{column.written!r}: '{name} [{usual.symbol}]'}}.",
            )
        return stated, stated

    def refuse_codes(self, name: str, celsius: Array) -> None:
        """Raise for a failed sensor's code among a column's temperatures."""
        if column := self.columns.get(name):
            is_odd = (celsius < _COLDEST) | ((celsius > _HOTTEST) & (celsius < _HOTTEST).any())
            for row in np.flatnonzero(is_odd)[:1]:
                code = f"{column.cells[row]} in {column.written!r} looks like the code"
                raise self.table.error(row, f"{code} of a failed sensor, or has another unit.")
            given = titles.UNITS[name].to(self.units(name, column)[1], celsius)
            more = [_UNMEASURED] * (len(np.unique(given)) >= _MEASURED_FROM)
            numbers.refuse_codes(self.table, column, given, signed=False, more=more)


def unit_text(name: str, column: Column) -> str:
    """The unit in a column's title, or in the one that it had before it was renamed."""
    old = units.unit_at_end(column.written, *titles.kinds_of(name))[1]
    return titles.meaning(column.title)[1] or old


def lay_out(table: Table, decimal: str | None) -> Layout:
    """Name the columns. One without a job is an error if it holds numbers, else a warning."""
    named = [(titles.meaning(column.title)[0], column) for column in table.columns]
    named = [(name, dates.spelled_out(c) if _may_be_dates(name, c) else c) for name, c in named]
    is_timed = _has_lengths({name for name, column in named if "date" not in column.title.lower()})
    has_mode = "mode" in dict(named)
    found: dict[str, list[Column]] = {}
    for name, column in named:
        if job := _job(table, name, column, has_mode=has_mode, is_timed=is_timed):
            found.setdefault(job, []).append(column)
    found = {name: dates.joined(columns) for name, columns in found.items()}
    labels = []
    if _has_lengths(set(found)):
        labels = [column for column in found.get("time", []) if _holds_moments(column)]
        found["time"] = [column for column in found.get("time", []) if column not in labels]
    for name, same in found.items():
        has_total = any(
            re.search(r"(?i)total|\bsum\b|summe\b|gesamt", column.written) for column in same
        )
        if len(same) > 1 and (has_total or name not in ("heating", "cooling")):
            raise table.twice(name, same, dates.JOIN_HINT * (name in ("time", "start", "end")))
    columns = {name: same[0] for name, same in found.items() if same}
    if flow := columns.pop("flow", None):
        columns[_kind_of_flow(flow)] = flow
    numeric = (c for same in found.values() for c in same if not dates.has_date(c.first))
    demands = {name: same for name, same in found.items() if name in ("heating", "cooling")}
    return Layout(table, columns, labels, demands, numbers.marks_of(table, numeric, decimal))


def _may_be_dates(name: str, column: Column) -> bool:
    is_time = name in ("time", "start", "end", "")
    return is_time and not units.find_unit(titles.meaning(column.title)[1], "time")


def _has_lengths(names: set[str]) -> bool:
    return "duration" in names or names >= {"start", "end"}


def _job(table: Table, name: str, column: Column, *, has_mode: bool, is_timed: bool) -> str | None:
    """The name under which a column is read, or None if it is not."""
    if name == "duration" and not has_mode and re.match(r"(?i)time\W+(in )?hours", column.title):
        return "time"  # beside a mode, this title means how long that mode lasts
    if name in titles.TIMES and column.title.lower().startswith("date") and is_timed:
        name = "time"  # "date from" is only a label, where other columns give the hours
    if name in ("mode", *titles.TIMES, "inlet", "ground"):
        return name
    if name in titles.POWERS and not has_mode:
        return name  # even if it is empty, since it stands for the mode
    if name in titles.NOTES or all(cell.lower() in numbers.NO_VALUE for cell in column.cells):
        return None
    if _holds_moments(column):
        return "time"
    has_numbers = numbers.has_numbers(column)
    has_dates = name == "time" and dates.has_date(column.first)
    if name in titles.NAMES and (has_numbers or has_dates or not (has_mode or name == "outlet")):
        return "flow" if name in titles.FLOWS else name
    if column.title in ("", "#") and all(cell.isdigit() or not cell for cell in column.cells):
        return None  # the rows' numbers
    remedy = f"Name it 'note', or pass columns={{{column.written!r}: None}}, to leave it out."
    if has_numbers and column.title:
        raise table.error(
            None,
            f"The column {column.title!r} holds numbers, but its name is unknown. "
            f"{suggestion(name, titles.NAMES)} {remedy}",
        )
    warn(f"{table.path}: The column {column.title!r} is not used. {remedy}")
    return None


def _holds_moments(column: Column) -> bool:
    filled = (cell for cell in column.cells if cell.lower() not in numbers.NO_VALUE)
    return all(_MOMENT.search(cell) or dates.has_date(cell) for cell in filled)


def _kind_of_flow(column: Column) -> str:
    """Whether a flow is by volume, by mass or by speed: its unit tells, or else its title."""
    text = unit_text("flow", column) or numbers.unit_in_cells(column)
    unit = units.find_unit(text, *titles.FLOWS)
    return unit.kind if unit else titles.meaning(column.title)[0]
