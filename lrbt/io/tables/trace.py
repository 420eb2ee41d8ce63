"""Reading a trace: a column of times, and columns that are found by their names."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from lrbt.errors import warn
from lrbt.io.tables import dates, numbers, units
from lrbt.io.tables.options import ReadingOptions
from lrbt.io.tables.reading import Reading
from lrbt.io.tables.table import Column, Table, new_title, read_table
from lrbt.io.tables.units import DAY, HOUR, Unit, find_unit, spelled
from lrbt.linalg.matrices import Array

_TIME = re.compile(
    r"(?i)^[%# ]*t$|(?<![a-z])(time|date|datum|(uhr)?zeit)(stamp|time|stempel)?(?![a-z])"
)
#: A circuit's voltage or current at a node or a part: V(d) and I(R1), but not V(mV) or V(lpm).
_PROBE = re.compile(r"(?i)^(?:v\((?![nuμmk]?v\)|[lg]pm|m[3³p]h)|i\((?![nuμmk]?a\)))([\w.:#,]+)\)")
_LAST_BRACKETS = re.compile(r"(.*?)(?<!\s)(\s*+)(?:\[([^][]*)]|\(((?:[^()]|\([^()]*\))*)\))\s*")


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """What `read_trace` has read. Printed, it shows how.

    Attributes
    ----------
    t : ndarray
        The increasing times, in s. If the file has dates, they count from the first. Where
        it gives a time twice, as a jump, the first is the floating-point number just below.
    values : ndarray
        A row for each time, and a column for each name.
    start : datetime or None
        The first date, if the file has dates.
    reading : Reading
        What lrbt made of each column.

    Examples
    --------
    >>> from pathlib import Path
    >>> import lrbt
    >>> _ = Path("load.csv").write_text("time [min],cpu\\n0,2\\n1,15\\n")
    >>> trace = lrbt.read_trace("load.csv", ["cpu"])
    >>> trace.t.tolist(), trace.values.tolist()
    ([0.0, 60.0], [[2.0], [15.0]])
    """

    t: Array
    values: Array
    start: datetime | None
    reading: Reading

    def __repr__(self) -> str:
        return repr(self.reading)


def read_trace(
    path: str | os.PathLike[str],
    names: Sequence[str],
    *,
    columns: Mapping[str, str | None] | None = None,
    decimal: str | None = None,
    timezone: str | tzinfo | None = None,
    day_first: bool | None = None,
    step: float | None = None,
) -> Trace:
    """The times in a CSV file, and the columns with these ``names``.

    Parameters
    ----------
    path : str or path
        A table with a column ``time``, in seconds unless it has a unit or holds dates.
    names : sequence of str
        The titles to look for, such as a model's ``input_names``. A name like ``"cpu [mW]"``
        asks for that unit. Under a name without one, a column that has a unit is converted to
        SI, but for °C, which stays.
    columns : mapping, optional
        New titles, or None to leave a column out, as in ``{"P1": "cpu", "fan": None}``.
    decimal : {".", ","}, optional
        The decimal mark, where 1.500 could be 1.5 or 1500.
    timezone : str or datetime.tzinfo, optional
        The zone of local times, such as ``"Europe/Berlin"``.
    day_first : bool, optional
        Whether 01/02/2026 is in February.
    step : float, optional
        The seconds from one row to the next, in a file without times.

    Examples
    --------
    >>> import lrbt, pathlib
    >>> _ = pathlib.Path("load.csv").write_text("CPU [mW];Time [min]\\n250;0\\n1,5 W;2\\n")
    >>> trace = lrbt.read_trace("load.csv", ["cpu"])
    >>> trace.t, trace.values[:, 0]
    (array([  0., 120.]), array([0.25, 1.5 ]))
    """
    options = ReadingOptions(
        columns=columns or {}, decimal=decimal, timezone=timezone, day_first=day_first, step=step
    )
    wanted = [split_name(name) for name in ([names] if isinstance(names, str) else names)]
    keys = {_key(stem) for stem, _ in wanted}

    def likeness(header: list[str]) -> tuple[int, ...]:
        found = keys & {_key(stem) for title in header for stem, _ in _splits(title)}
        count = len(found) + (not step and any(map(_is_time, header)))
        return (count, len(header)) if count else ()

    example = ",".join(["time", *(stem for stem, _ in wanted[:8])])
    advice = f"One of its first lines must name the columns, as in {example!r}."
    untimed = {_key(stem) for stem, unit in wanted if not find_unit(unit, "time")}
    renamed = {
        old: new_title(old, new, _labels(old) * (_key(split_name(new or "")[0]) in untimed))
        for old, new in options.columns.items()
    }
    table = read_table(path, renamed, likeness, advice, trace=True)
    matches = list(_find(table, [stem for stem, _ in wanted], untimed))
    used = [column for column, _ in matches]
    clocks = _time_columns(table, [column for column in table.columns if column not in used], step)
    numeric = [clock for clock in clocks[:1] if not dates.has_date(clock.first)]
    marks = numbers.marks_of(table, numeric + used, decimal)

    if step:
        t, stamps = step * np.arange(len(table.lines), dtype=float), None
        table.notes.append(f"The rows are {step:g} s apart.")
        table.warn_of_skips()
    else:
        t, stamps = _times(table, clocks[0], marks, options)
    values = np.empty((len(t), len(wanted)))
    for k, (name, (column, given)) in enumerate(zip(wanted, matches, strict=True)):
        values[:, k] = _values(table, column, marks, given, *name)
    t, values = _in_order(table, t, values, stamps)
    _check_units(
        table, [column for column, (_, unit) in zip(used, wanted, strict=True) if not unit]
    )
    places = {place for column in used + clocks for place in column.places}
    for column in table.columns:
        is_used = column.places[0] in places
        if not is_used and column.title not in ("", "note") and numbers.has_numbers(column):
            warn(
                f"{path}: The column {column.written!r} is not used. Pass "
                f"columns={{{column.written!r}: None}} to leave it out."
            )
    if stamps:
        return Trace(t, values, stamps.first(), table.reading(*stamps.span(), ""))
    return Trace(t, values, None, table.reading(t.item(0), t.item(-1), "s"))


def split_name(name: str) -> tuple[str, str]:
    """``cpu [W]`` as its stem and its unit. The brackets of ``u[1]`` are part of the stem."""
    if not _PROBE.fullmatch(name) and (match := _LAST_BRACKETS.fullmatch(name)):
        inside = match[3] or match[4] or ""
        if match[1] and (find_unit(inside) or (match[2] and match[3] and not inside.isdigit())):
            return match[1], inside
    return name, ""


def _key(stem: str) -> str:
    return re.sub(r"[\s_]", "", stem).casefold()


def _splits(title: str) -> Iterator[tuple[str, str]]:
    """The ways to take a title as a name and a unit."""
    yield title, ""
    if match := _LAST_BRACKETS.fullmatch(title):
        yield match[1], match[3] or match[4] or ""
    yield units.unit_at_end(title)


def _is_time(title: str) -> bool:
    stem = units.unit_at_end(units.split_title(title)[0], "time")[0]
    return bool(_TIME.search(stem) or find_unit(stem, "time"))


def _labels(title: str) -> list[str]:
    """What looks like a unit in a title, but is part of a name, as in ``V(d)`` and ``P_min``."""
    texts = [*units.split_title(title)[1], units.unit_at_end(title)[1]]
    long = [text for text in texts if (unit := find_unit(text, "time")) and unit.factor > 1]
    return [text for text in long + _PROBE.findall(title) if f"[{text}]" not in title]


def _find(table: Table, names: list[str], untimed: set[str]) -> Iterator[tuple[Column, str]]:
    """The column of each name, and its unit. Letter case and spaces count only in a tie."""
    by_key: dict[str, list[tuple[Column, str, str]]] = {}
    for column in table.columns:
        # A renamed P_mW keeps its unit. A single letter there is a label.
        old = units.unit_at_end(column.written)[1] * (column.title != column.written)
        for stem, unit in reversed([*_splits(column.title)]):
            labels = _labels(column.written) if _key(stem) in untimed else []
            if unit not in labels or column.title != column.written:
                unit = unit or old * (len(old) > 1 and old not in labels)
                by_key.setdefault(_key(stem), []).append((column, stem, unit))
    known = set(names)
    for name in names:
        like = [x for x in by_key.get(_key(name), []) if {x[0].title, x[1]} & known <= {name}]
        found = {c: unit for c, stem, unit in like if stem == name} or {c: u for c, _, u in like}
        if len(found) > 1:
            raise table.twice(name, [*found])
        if not found:
            titles = ", ".join(repr(column.written) for column in table.columns[:20])
            raise table.error(
                None,
                f"There is no column for {name!r}, only {titles}. Add one, or read another as it, "
                f"with columns={{'TITLE': {name!r}}}.",
            )
        yield found.popitem()


def _time_columns(table: Table, columns: list[Column], step: float | None) -> list[Column]:
    """The column of times and its copies, which ngspice writes. With a ``step``, there is none."""
    found = dates.joined([column for column in columns if _is_time(column.title)])
    found = found or [c for c in columns if c.title != "note" and dates.has_date(c.first)]
    if others := [c for c in found if (c.title, c.text) != (found[0].title, found[0].text)]:
        raise table.twice("time", [found[0], *others], dates.JOIN_HINT)
    if found and step:
        raise table.error(None, f"The column {found[0].written!r} has the times. Leave step= out.")
    if not found and not step:
        raise table.error(
            None,
            "There is no column 'time'. Add one, or read another as it, with "
            "columns={'TITLE': 'time'}, or pass the seconds between the rows, as in step=0.1.",
        )
    return [c if find_unit(_time_unit(c), "time") else dates.spelled_out(c) for c in found]


def _in_order(
    table: Table, t: Array, values: Array, stamps: dates.Stamps | None
) -> tuple[Array, Array]:
    """The rows with increasing times. A repeated row counts once, and a repeated time is a jump."""
    order = -1 if t[0] > t[-1] and (np.diff(t) <= 0).all() else 1  # the newest may come first
    t, values = t[::order], values[::order]
    steps = np.diff(t, prepend=-np.inf)
    is_wrong = steps < 0
    if stamps and not stamps.zone:  # hourly rows repeat a time in the night that clocks go back
        is_night = (stamps.seconds[::order] + HOUR) % DAY <= 4 * HOUR
        is_wrong |= is_night & (steps == 0) & (np.roll(steps, 1) == HOUR)
    fault = "This time does not come after the one before it. Remove or correct one."
    table.refuse(is_wrong[::order], fault + dates.clock_hint(stamps))
    jumps = np.flatnonzero((steps[1:] == 0) & np.diff(values, axis=0).any(axis=1))
    is_third = np.isin(np.arange(len(t)) - 1, jumps[1:][np.diff(t[jumps]) == 0])
    table.refuse(is_third[::order], "This is a third value for one time. Give times more digits.")
    if len(jumps):
        table.notes.append(f"Times that are given twice, and read as jumps: {len(jumps):,}.")
        t = t.copy()
        t[jumps] = np.nextafter(t[jumps], t[0])
    t, last = np.unique(t[::-1], return_index=True)
    return t, values[::-1][last]


def _time_unit(column: Column) -> str:
    stem, inside = units.split_title(column.title)
    outside = stem if find_unit(stem, "time") else units.unit_at_end(stem, "time")[1]
    old = units.unit_at_end(column.written, "time")[1]
    rest = re.sub(r"^[\W_]*(in\b)?[\W_]*", "", _TIME.split(stem)[-1]) * bool(_TIME.search(stem))
    return " ".join(inside) or outside or old or rest


def _times(
    table: Table, column: Column, marks: numbers.Marks, options: ReadingOptions
) -> tuple[Array, dates.Stamps | None]:
    """The rows' times in seconds, and their stamps if they are dates."""
    if dates.has_date(column.first):
        stamps, form = dates.read_stamps(table, column, options.day_first, options.zone()), "date"
    else:
        text = _time_unit(column)
        if not (unit := find_unit(text or ("h" if ":" in column.first else "s"), "time")):
            raise table.error(
                None, f"The unit {text!r} of {column.written!r} is unknown. Use s, ms, min, h or d."
            )
        second, rule = units.unit("s"), "The time must be a number in s, ms, min, h or d"
        t = numbers.read_numbers(table, column, marks, unit, second, rule)
        is_bare = not text and column.first[-1].isdigit() and unit == second
        is_large = is_bare and t.min() >= dates.SERIALS[0]
        if not (is_large and re.search("(?i)dat", column.title)):
            if is_large and not dates.SERIALS[1] <= t.min() < 1e11:  # 1e11 ms was in 1973
                other = "a spreadsheet's count of days, for which add 'date' to the title"
                if t.min() >= dates.SERIALS[1]:
                    other = "Unix time in a smaller unit, for which write [ms], [us] or [ns] there"
                remedy = "For seconds, write [s] after the title."
                raise table.error(0, f"{column.first} may be seconds or {other}. {remedy}")
            table.record(column, "time", unit.symbol, *numbers.extremes(second.to(unit, t)))
            return t, None
        stamps, form = dates.from_numbers(table, column, t, options.zone())
    table.record(column, "time", form, *stamps.span())
    # Seconds since 1970 are rounded to a quarter of a microsecond.
    return (stamps.seconds - stamps.seconds.min()).round(6), stamps


def _values(
    table: Table, column: Column, marks: numbers.Marks, in_title: str, name: str, asked: str
) -> Array:
    """A column in the unit that is ``asked`` for, or else in SI."""
    given = in_title or numbers.unit_in_cells(column) or asked
    unit, wanted = find_unit(given), find_unit(asked)
    if given and not (in_title or asked) and (cell := re.search(r"(?m)^.*\d[nmkM]$", column.text)):
        fault = f"The letter in {cell[0]!r} may be a unit or a prefix. Write it as 0.5 or 500 mW."
        raise table.error(column.cells.index(cell[0]), fault)
    if spelled(given) == spelled(asked):
        unit = wanted = unit or Unit("other", given, 1.0)
    elif unit and not asked:
        wanted = find_unit(units.unit_at_end(name, unit.kind)[1]) or units.in_si(unit)
    if not unit or not wanted or unit.kind != wanted.kind:
        fault = f"cannot be converted to {asked!r}" if asked else "is unknown"
        raise table.error(
            None,
            f"The unit {given!r} of {column.written!r} {fault}. Convert the column, or if the "
            f"model takes that unit, say so by the name '{name} [{given}]'.",
        )
    if unit.factor >= 1e6 and spelled(given).islower():
        raise table.error(
            None, f"The unit of {column.written!r} may be milli or mega. Write mW or MW."
        )
    rule = f"{name} must be a number" + f" in {unit.symbol}" * bool(unit.symbol)
    values = numbers.read_numbers(table, column, marks, unit if in_title else wanted, wanted, rule)
    table.refuse(np.isnan(values), f"The value of {name} is missing. Fill it in.")
    in_file = wanted.to(unit, values)
    numbers.refuse_codes(table, column, in_file, signed=False)
    meaning = name + f", in {wanted.symbol}" * (wanted != unit)
    table.record(column, meaning, unit.symbol, *numbers.extremes(in_file))
    return values


def _check_units(table: Table, columns: list[Column]) -> None:
    """Say what was assumed of the ``columns`` for which no unit was asked."""
    found = {table.used[column.places].unit for column in columns} - {""}
    if found >= {"°C", "K"}:
        raise table.error(
            None,
            "Some columns are in °C and some in K, and the model does not name its units. Say "
            "what it takes, by a name such as 'ambient [K]'.",
        )
    if found:
        celsius = ", with temperatures in °C" * ("°C" in found)
        table.notes.append(f"Where the model names no unit, it is taken to be in SI{celsius}.")
