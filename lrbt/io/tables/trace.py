"""Reading a trace: a column of times, and columns that are found by their names."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.io.tables import dates, numbers, units
from lrbt.io.tables.options import ReadingOptions
from lrbt.io.tables.reading import Reading
from lrbt.io.tables.table import Column, Table, read_table
from lrbt.io.tables.units import Unit, find_unit, spelled
from lrbt.linalg.matrices import Array

_TIME = re.compile(r"(?i)^t$|(?<![a-z])(time|date|datum|(uhr)?zeit)(stamp|time|stempel)?(?![a-z])")
_LAST_BRACKETS = re.compile(r"(.*?)(\s*)(?:\[([^][]*)]|\(((?:[^()]|\([^()]*\))*)\))\s*")


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """What `read_trace` has read. Printed, it shows how.

    Attributes
    ----------
    t : ndarray
        The increasing times, in s. If the file has dates, they count from the first.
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

    Examples
    --------
    >>> import lrbt, pathlib
    >>> _ = pathlib.Path("load.csv").write_text("CPU [mW];Time [min]\\n250;0\\n1,5 W;2\\n")
    >>> trace = lrbt.read_trace("load.csv", ["cpu"])
    >>> trace.t, trace.values[:, 0]
    (array([  0., 120.]), array([0.25, 1.5 ]))
    """
    options = ReadingOptions(
        columns=columns or {}, decimal=decimal, timezone=timezone, day_first=day_first
    )
    wanted = [split_name(name) for name in ([names] if isinstance(names, str) else names)]
    keys = {_key(stem) for stem, _ in wanted}

    def likeness(header: list[str]) -> tuple[int, ...]:
        found = keys & {_key(stem) for title in header for stem, _ in _splits(title)}
        count = len(found) + any(map(_is_time, header))
        return (count, len(header)) if count else ()

    example = ",".join(["time", *(stem for stem, _ in wanted[:8])])
    advice = f"One of its first lines must name the columns, as in {example!r}."
    table = read_table(path, options.columns, likeness, advice, any_size=True)
    matches = [_find(table, stem, [other for other, _ in wanted]) for stem, _ in wanted]
    used = [column for column, _ in matches]
    clock = _time_column(table, [column for column in table.columns if column not in used])
    marks = numbers.marks_of(
        table, used if dates.has_date(clock.first) else [clock, *used], decimal
    )

    t, stamps = _times(table, clock, marks, options)
    values = np.empty((len(t), len(wanted)))
    for k, (name, (column, given)) in enumerate(zip(wanted, matches, strict=True)):
        values[:, k] = _values(table, column, marks, given, *name)
    if len(t) > 1 and (np.diff(t) < 0).all():  # the newest row comes first
        t, values = t[::-1], values[::-1]
    table.refuse(
        np.diff(t, prepend=-np.inf) <= 0,
        "This time does not come after the one before it. Remove or correct one."
        + dates.clock_hint(stamps),
    )
    _check_units(
        table, [column for column, (_, unit) in zip(used, wanted, strict=True) if not unit]
    )
    for column in table.columns:
        is_used = column in used or column.places[0] in clock.places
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
    if match := _LAST_BRACKETS.fullmatch(name):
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


def _find(table: Table, name: str, names: list[str]) -> tuple[Column, str]:
    """The column of this ``name``, and its unit. Letter case and spaces count only in a tie."""
    others = [other for other in names if other != name]
    for same in (str, _key):
        found = {
            column: unit
            for column in table.columns
            for stem, unit in reversed([*_splits(column.title)])
            if same(stem) == same(name) and not {column.title, stem}.intersection(others)
        }
        if len(found) > 1:
            raise _twice(table, name, [*found])
        for column, unit in found.items():
            return column, unit or (column.title != column.written) * _old_unit(column)
    titles = ", ".join(repr(column.written) for column in table.columns[:20])
    raise table.error(
        None,
        f"There is no column for {name!r}, only {titles}. Add one, or read another as it, with "
        f"columns={{'TITLE': {name!r}}}.",
    )


def _old_unit(column: Column) -> str:
    """The unit in a title such as ``P_mW``, which has been renamed. A single letter is a label."""
    unit = units.unit_at_end(column.written)[1]
    return unit if len(unit) > 1 else ""


def _twice(table: Table, name: str, columns: list[Column]) -> InputError:
    return table.error(
        None,
        f"Both {columns[0].written!r} and {columns[1].written!r} could be {name!r}. Remove one, "
        f"or leave it out with columns={{{columns[1].written!r}: None}}.",
    )


def _time_column(table: Table, columns: list[Column]) -> Column:
    found = dates.joined([column for column in columns if _is_time(column.title)])
    found = found or [c for c in columns if c.title != "note" and dates.has_date(c.first)]
    if len(found) > 1:
        raise _twice(table, "time", found)
    if not found:
        raise table.error(
            None,
            "There is no column 'time'. Add one, or read another as it, with "
            "columns={'TITLE': 'time'}.",
        )
    return found[0] if find_unit(_time_unit(found[0]), "time") else dates.spelled_out(found[0])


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
            if is_large and t.min() < dates.SERIALS[1]:
                raise table.error(
                    0,
                    f"{column.first} may be seconds or a spreadsheet's count of days. Write [s] "
                    "after the title for the one, or add 'date' to it for the other.",
                )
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
