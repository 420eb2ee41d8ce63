"""Putting a file's rows in time: their order, their lengths and the first instant."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lrbt.errors import InputError, warn
from lrbt.geothermal.schedules.period import HOUR, SHORTEST
from lrbt.geothermal.schedules.reading.layout import Layout, unit_text
from lrbt.io.tables import dates
from lrbt.io.tables.dates import Stamps
from lrbt.io.tables.options import ReadingOptions
from lrbt.io.tables.table import Column, Table
from lrbt.io.tables.units import DAY
from lrbt.linalg.matrices import Array

#: In steps: how far a logger's clock may jitter, and the distance at which a row is missing.
_JITTER, _GAP = 0.1, 1.5
#: The mode of a last row that only says when the plan ends.
_END = "end"


class Timeline(NamedTuple):
    """The ``rows`` that are periods, in order, their lengths in seconds, and when they start."""

    rows: NDArray[np.intp]
    lengths: Array
    start: datetime | None = None


def read_timeline(layout: Layout, options: ReadingOptions) -> Timeline:
    """From lengths or ends, or else from one column of times, or else from the option ``step``."""
    table, names = layout.table, layout.columns.keys()
    if names >= {"start", "time"}:
        raise table.error(None, "There are two columns for 'start', as 'time' is one. Remove one.")
    start = next((name for name in ("start", "time") if name in names), None)
    if "end" in names and not start:
        raise table.error(None, "The column 'end' needs a column 'start'.")
    if not names & {"end", "duration"}:
        return _from_log(layout, start, options) if start else _from_step(table, options.step)
    if options.step or options.max_gap:
        raise table.error(None, "The rows have their own lengths. Leave step= and max_gap= out.")
    timeline = _from_spans(layout, start, options)
    starts = [_check_label(table, label, timeline, options) for label in layout.labels]
    return timeline._replace(start=next(filter(None, [timeline.start, *starts]), None))


def _times(
    layout: Layout, name: str, options: ReadingOptions, starts: Stamps | None = None
) -> tuple[Array, Stamps | None]:
    """A column in seconds, and its stamps if it holds dates."""
    table, column, zone = layout.table, layout.columns[name], options.zone()
    if dates.has_date(column.first):
        stamps, form = dates.read_stamps(table, column, options.day_first, zone, starts), "date"
    else:
        seconds = layout.numbers(name)
        has_unit = unit_text(name, column) or not column.first[-1].isdigit()
        if has_unit or seconds.min() / HOUR < dates.SERIALS[0]:
            return seconds, None
        stamps, form = dates.from_numbers(table, column, seconds / HOUR, zone)
    table.record(column, name, form, *stamps.span())
    return stamps.seconds, stamps


def _from_step(table: Table, step: float | None) -> Timeline:
    if step is None:
        raise table.error(
            None,
            "The header needs a column 'time' or 'duration', or 'start' and 'end'. If all rows "
            "last equally long, pass their hours instead, as in step=1.",
        )
    table.warn_of_skips()
    return Timeline(np.arange(len(table.lines)), np.full(len(table.lines), step * HOUR))


def _from_spans(layout: Layout, name: str | None, options: ReadingOptions) -> Timeline:
    """Rows with a duration, or with a start and an end or a duration."""
    table, lengths = layout.table, layout.numbers("duration")
    starts, stamps = _times(layout, name, options) if name else (lengths.cumsum() - lengths, None)
    if "end" in layout.columns:
        is_dated = stamps or dates.has_date(layout.columns["end"].first)
        ends, end_stamps = (
            _times(layout, "end", options, stamps) if is_dated else (layout.numbers("end"), None)
        )
        if _kind(stamps) != _kind(end_stamps):
            raise table.error(0, f"The start is {_kind(stamps)}, but the end {_kind(end_stamps)}.")
        table.refuse(
            abs(ends - starts - lengths) > SHORTEST,
            "The duration is not the time from start to end. Correct one.",
        )
        lengths = ends - starts
    hint = dates.clock_hint(stamps) if stamps else " Times count on past midnight: 22 to 30, say."
    table.refuse(lengths <= 0, f"The period must end after it starts.{hint}")
    rows = np.argsort(starts, kind="stable")
    origin = starts.min() if stamps or name == "time" else 0.0
    reached = np.append(origin, (starts + lengths)[rows[:-1]])
    for k in np.flatnonzero(abs(starts[rows] - reached) > SHORTEST)[:1]:
        row, jump = rows[k], starts[rows[k]] - reached[k]
        before = f"the one on line {table.lines[rows[k - 1]]} ends" if k else "the plan starts"
        when = f"at {starts[row] / HOUR:.10g} h, but {before} at {reached[k] / HOUR:.10g} h"
        if stamps:
            when = f"{abs(jump) / HOUR:g} h {'after' if jump > 0 else 'before'} {before}"
        raise table.error(row, _misfit(jump, f"this period starts {when}", stamps))
    return Timeline(rows, lengths[rows], stamps.first() if stamps else None)


def _kind(stamps: Stamps | None) -> str:
    if stamps is None:
        return "a number of hours"
    return "a date with a zone" if stamps.zone else "a date without a zone"


def _misfit(jump: float, finding: str, stamps: Stamps | None) -> str:
    fault, remedy = "an overlap", "Make each period start where the one before it ends."
    if jump > 0:
        fault, remedy = "a gap", "Fill it, with a waiting period if the pump is off."
    return f"There is {fault}: {finding}. {remedy}{dates.clock_hint(stamps)}"


def _from_log(layout: Layout, name: str, options: ReadingOptions) -> Timeline:
    """Rows that each hold until the next."""
    table, cells = layout.table, layout.columns[name].cells
    times, stamps = _times(layout, name, options)
    rows = np.argsort(times, kind="stable") if stamps else np.arange(len(times))
    if name == "start" and not stamps and times[0]:
        raise table.error(0, _misfit(times[0], f"the plan starts at 0 h, not {cells[0]}", None))
    lengths, start = np.diff(times[rows]), stamps.first() if stamps else None
    for k in np.flatnonzero(lengths <= 0)[:1]:
        hint = dates.clock_hint(stamps) if stamps else " Times count on past midnight: 23, 24, 25."
        raise table.error(
            rows[k + 1],
            f"The time {cells[rows[k + 1]]} does not come after that of line "
            f"{table.lines[rows[k]]}. Remove or correct one.{hint}",
        )
    mode = layout.columns.get("mode")
    if mode and len(lengths) and mode.cells[rows[-1]].lower() == _END:
        return Timeline(rows[:-1], lengths, start)
    if not options.step and not len(lengths):
        raise table.error(0, "A single time does not say how long the row lasts. Pass step=.")
    step = options.step * HOUR if options.step else np.quantile(lengths, 0.5, method="lower")
    longest = max(_GAP * step, (options.max_gap or 0) * HOUR + SHORTEST)
    for k in np.flatnonzero(lengths > longest)[:1]:
        raise table.error(
            rows[k + 1],
            f"There is a gap: this row comes {lengths[k] / HOUR:g} h after line "
            f"{table.lines[rows[k]]}, but the step is {step / HOUR:g} h. Fill it, or pass "
            f"max_gap= with the hours for which a row may hold.{dates.clock_hint(stamps)} "
            f"In a list of switching times, add a last row with the mode {_END!r}.",
        )
    if not options.step and np.mean(abs(lengths / step - 1) > _JITTER) >= 0.5:
        warn(
            f"{table.path}: The rows are unevenly spaced, and the last is taken to last "
            f"{step / HOUR:g} h. Pass step=, or add a last row with the mode {_END!r}."
        )
    return Timeline(rows, np.append(lengths, step), start)


def _check_label(
    table: Table, label: Column, timeline: Timeline, options: ReadingOptions
) -> datetime | None:
    """Check that dates or times of day keep pace with the rows. Give the start, if they show it.

    They may mark the rows' starts or their ends, and the lengths may settle the day's place.
    """
    readings, zone = [], options.zone()
    is_daily, is_dated = dates.is_date(label.first), dates.has_date(label.first)
    for day_first in (True, False) if options.day_first is None else (options.day_first,):
        try:
            if is_dated:
                readings.append(dates.read_stamps(table, label, day_first, zone))
            else:
                clocks = np.array(table.parse(label.cells, dates.time_of_day))[:, 0]
                readings.append(Stamps(np.where(np.array(label.cells) == "", np.nan, clocks), None))
        except InputError as error:
            failure = error
    if not readings:
        warn(f"{failure} The column {label.title!r} is not used.")
        return None
    table.record(label, "label")

    ends = np.cumsum(timeline.lengths)
    starts, misfits = set(), []
    for elapsed in (ends - timeline.lengths, ends):
        for stamps in readings:
            drift = stamps.seconds[timeline.rows] - elapsed
            drift -= drift[np.isfinite(drift)][0]
            if not is_dated:
                drift = (drift + DAY / 2) % DAY - DAY / 2
            spread = np.fmax.accumulate(drift) - np.fmin.accumulate(drift)
            # A label is cut off at the day, or at the minute.
            if len(off := np.flatnonzero(spread >= (DAY if is_daily else 60))):
                misfits.append((off[0], drift[off[0]], stamps))
            else:
                starts.add(stamps.first(-elapsed[0]) if is_dated and not is_daily else None)
        if starts:
            return starts.pop() if len(starts) == 1 else None
    k, jump, stamps = max(misfits, key=lambda misfit: misfit[0])
    row = timeline.rows[k]
    finding = f"{label.cells[row]} is {abs(jump) / HOUR:g} h off the lengths of the rows before it"
    raise table.error(row, _misfit(jump, finding, stamps if is_dated else None))
