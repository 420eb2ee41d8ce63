"""Giving every column of a file its job, or saying that it has none."""

import functools
import itertools
import re
from dataclasses import dataclass

import numpy as np

from lrbt.errors import warn
from lrbt.geothermal.schedule_csv import dates, quantities, titles
from lrbt.geothermal.schedule_csv.table import Column, Table
from lrbt.geothermal.text import suggestion
from lrbt.linalg.matrices import Array

_MOMENT = re.compile(r"\d[-./]\d\d?[-./]\d|\d:\d\d")


@dataclass(frozen=True)
class Layout:
    """A table's columns by name, and its marks for decimals and, if stated, for thousands.

    ``labels`` are dates or times of day beside rows that have a length of their own.
    """

    table: Table
    columns: dict[str, Column]
    labels: list[Column]
    decimal: str | None
    thousands: str | None

    def unit(self, name: str) -> str:
        """The unit in a column's title."""
        column = self.columns[name]
        return "" if dates.has_date(column.cells[0]) else titles.meaning(column.title)[1]

    def numbers(self, name: str) -> Array:
        """A column in seconds or in `Period`'s units, with NaN where it has no value."""
        if name not in self.columns:
            return np.full(len(self.table.lines), np.nan)
        parser = functools.partial(
            quantities.quantity,
            name=name,
            unit=self.unit(name),
            decimal=self.decimal,
            thousands=self.thousands,
        )
        return np.array(self.table.parse(self.columns[name].cells, parser))


def lay_out(table: Table, decimal: str | None) -> Layout:
    """Name the columns. One without a job is an error if it holds numbers, else a warning."""
    names = [titles.meaning(column.title)[0] for column in table.columns]
    undated = {
        name
        for name, column in zip(names, table.columns, strict=True)
        if "date" not in column.title.lower()
    }
    is_timed = _has_lengths(undated)
    found: dict[str, list[Column]] = {}
    for name, column in zip(names, table.columns, strict=True):
        if job := _job(table, name, column, has_mode="mode" in names, is_timed=is_timed):
            found.setdefault(job, []).append(column)
    found = {name: _joined(columns) for name, columns in found.items()}
    labels = []
    if _has_lengths(set(found)):
        labels = [column for column in found.get("time", []) if _holds_moments(column)]
        found["time"] = [column for column in found.get("time", []) if column not in labels]
    for name, same in found.items():
        if len(same) > 1:
            raise table.error(
                None,
                f"There are two columns for {name!r}. Remove one, or leave it out with "
                f"columns={{{same[1].title!r}: None}}.",
            )
    columns = {name: same[0] for name, same in found.items() if same}
    if "flow" in columns:
        flow = columns.pop("flow")
        columns[_kind_of_flow(flow)] = flow
    thousands = {".": ",", ",": ".", None: None}[decimal]
    layout = Layout(table, columns, labels, decimal or _decimal_mark(table, columns), thousands)
    for name in columns:
        if name != "mode" and layout.unit(name) not in titles.UNITS[name]:
            raise table.error(
                None,
                f"The unit of {columns[name].title!r} is unknown. Use {titles.USUAL_UNITS[name]}.",
            )
    return layout


def _has_lengths(names: set[str]) -> bool:
    return "duration" in names or names >= {"start", "end"}


def _job(table: Table, name: str, column: Column, *, has_mode: bool, is_timed: bool) -> str | None:
    """The name under which a column is read, or None if it is not."""
    if name == "duration" and not has_mode and re.match(r"(?i)time\W+(in )?hours", column.title):
        return "time"  # beside a mode, this title means how long that mode lasts
    if name in titles.TIMES and column.title.lower().startswith("date") and is_timed:
        name = "time"  # "date from" is only a label, where other columns give the hours
    if name in ("mode", *titles.TIMES, *titles.TEMPERATURES):
        return name
    if name in titles.POWERS and not has_mode:
        return name  # even if it is empty, since it stands for the mode
    if name in titles.NOTES or all(cell.lower() in quantities.NO_VALUE for cell in column.cells):
        return None
    if _holds_moments(column):
        return "time"
    has_numbers = any(map(quantities.is_quantity, column.cells))
    has_dates = name == "time" and dates.has_date(column.cells[0])
    if name in titles.NAMES and (has_numbers or has_dates or not has_mode):
        return "flow" if name in titles.FLOWS else name
    if column.title in ("", "#") and all(cell.isdigit() or not cell for cell in column.cells):
        return None  # the rows' numbers
    remedy = f"Name it 'note', or pass columns={{{column.title!r}: None}}, to leave it out."
    if has_numbers and column.title:
        raise table.error(
            None,
            f"The column {column.title!r} holds numbers, but its name is unknown. "
            f"{suggestion(name, titles.NAMES)} {remedy}",
        )
    warn(f"{table.path}: The column {column.title!r} is not used. {remedy}")
    return None


def _holds_moments(column: Column) -> bool:
    filled = (cell for cell in column.cells if cell.lower() not in quantities.NO_VALUE)
    return all(_MOMENT.search(cell) or dates.has_date(cell) for cell in filled)


def _joined(columns: list[Column]) -> list[Column]:
    """The columns, with a date and a time of day as one."""
    if len(columns) == 2:
        for day, clock in itertools.permutations(columns):
            if dates.is_date(day.cells[0]) and not dates.has_date(clock.cells[0]):
                cells = [f"{a} {b}" for a, b in zip(day.cells, clock.cells, strict=True)]
                return [Column(f"{day.title} {clock.title}", cells)]
    return columns


def _kind_of_flow(column: Column) -> str:
    """Whether a flow is by volume, by mass or by speed: its unit tells, or else its title."""
    name, unit = titles.meaning(column.title)
    unit = unit or next(filter(None, map(quantities.unit_of, dict.fromkeys(column.cells))), "")
    return next((kind for kind in titles.FLOWS if unit and unit in titles.UNITS[kind]), name)


def _decimal_mark(table: Table, columns: dict[str, Column]) -> str | None:
    numeric = (column.cells for column in columns.values() if not dates.has_date(column.cells[0]))
    return quantities.decimal_mark(set().union(*numeric), table.delimiter)
