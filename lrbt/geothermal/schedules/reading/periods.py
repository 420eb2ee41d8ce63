"""What each row of a file does: its mode, flow, power and temperatures."""

import os
from datetime import datetime

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.geothermal.schedules.measured import Measured
from lrbt.geothermal.schedules.period import HOUR, MODES, SIGNS, Period
from lrbt.geothermal.schedules.reading import titles
from lrbt.geothermal.schedules.reading.layout import Layout, lay_out
from lrbt.geothermal.schedules.reading.timeline import Timeline, read_timeline
from lrbt.io.tables.dates import later
from lrbt.io.tables.options import ReadingOptions
from lrbt.io.tables.reading import Reading
from lrbt.io.tables.table import Column, Table, new_title, read_table
from lrbt.linalg.matrices import Array
from lrbt.support.text import suggestion

_SIGN_OF_WORD = {
    word: SIGNS[mode]
    for mode, words in {
        "charge": "charge charging laden beladen",
        "discharge": "discharge discharging entladen",
        "wait": "wait waiting idle off standby warten",
    }.items()
    for word in words.split()
}
_HEADER = (
    "One of its first lines must name the columns, among them 'mode', 'power', 'heating', "
    "'cooling' or 'flow', as in 'start,end,mode' or 'time,flow,inlet'. Other titles can be "
    "renamed, as in columns={'Q': 'power [kW]'}."
)
_MODE_OF_SIGN = {sign: mode for mode, sign in SIGNS.items()}
#: A meter resolves about this share of its highest value. Less is the noise of a stopped pump.
_NOISE = 0.02
#: A scale from this size on looks like a change of the unit.
_UNIT_SCALE = 100
#: The rises, without any fall, from which a column of heats looks like a meter's total.
_METER_ROWS = 10


def read_plan(
    path: str | os.PathLike[str], options: ReadingOptions
) -> tuple[list[Period], datetime | None, Measured | None, Reading]:
    """The arguments of the `Schedule` in a file. See `Schedule.read`."""
    renamed = {old: new_title(old, new) for old, new in options.columns.items()}
    table = read_table(path, renamed, titles.likeness, _HEADER)
    layout = lay_out(table, options.decimal)
    timeline = read_timeline(layout, options)
    kind = next((name for name in titles.FLOWS if name in layout.columns), "flow")
    inlet, ground, outlet, flow = map(layout.numbers, (*titles.TEMPERATURES, kind))
    power = _power(layout, timeline, options.scale)
    if "mode" in layout.columns:
        sign = _stated_signs(layout, timeline, flow, power)
    else:
        sign = _implied_signs(layout, inlet, flow, power)
    table.refuse((sign > 0) & (flow < 0), "A negative flow discharges, but this row charges.")
    table.refuse((flow == 0) & (abs(power) > 0), "A power needs a flow, but the flow is 0.")
    sign[(flow == 0) | (power == 0)] = 0

    pumped = {"inlet": inlet, "outlet": outlet, kind: abs(flow), "power": abs(power)}
    fields = {name: np.where(sign, x, np.nan) for name, x in pumped.items()} | {"ground": ground}
    for name in titles.TEMPERATURES:
        layout.refuse_codes(name, fields[name])
    fields = {name: x[timeline.rows] for name, x in fields.items()}
    measured = _measured(layout, timeline, fields.pop("outlet"))
    periods = _periods(table, timeline, sign[timeline.rows], fields)
    for name, values in fields.items():
        _warn_of_blanks(table, timeline, name, np.isnan(values), sign[timeline.rows])
    start, seconds = timeline.start, float(timeline.lengths.sum())
    span = (start, later(start, seconds), "") if start else (0.0, seconds / HOUR, "h")
    return periods, start, measured, table.reading(*span)


def _stop_trickles(table: Table, flow: Array, power: Array, is_idle: Array) -> None:
    """Set what a stopped pump's meters read to zero, in rows whose other cells say ``is_idle``.

    A small flow in any other row may well be meant, and stays.
    """
    sizes = abs(np.nan_to_num([flow, power]))
    is_small = (sizes <= _NOISE * sizes.max(axis=1, keepdims=True)).all(axis=0)
    if len(rows := np.flatnonzero(is_idle & is_small & sizes.any(axis=0))):
        table.notes.append(
            f"Rows at rest, though they read up to {_NOISE:.0%} of the top flow or power: "
            f"{len(rows):,}, from line {table.lines[rows[0]]}."
        )
        flow[rows] = power[rows] = 0


def _measured(layout: Layout, timeline: Timeline, outlet: Array) -> Measured | None:
    """The outlet at each row's time, or in the middle of rows that have lengths of their own."""
    names = layout.columns.keys()
    is_instant = names & {"time", "start"} and not names & {"end", "duration"}
    t = timeline.lengths.cumsum() - timeline.lengths * (1 if is_instant else 0.5)
    given = ~np.isnan(outlet)
    return Measured(t[given], outlet[given]) if given.any() else None


def _power(layout: Layout, timeline: Timeline, scale: float | None) -> Array:
    """W into the storage: a signed power, or the cooling demand less the heating demand."""
    table, names = layout.table, layout.columns.keys() & titles.POWERS
    if scale and not names:
        raise table.error(None, "scale= multiplies powers, but the file has none. Leave it out.")
    if "power" in names and layout.demands:
        raise table.error(None, "Give either 'power', or 'heating' and 'cooling', not both.")
    net, seconds = np.full((2, len(table.lines)), np.nan)
    seconds[timeline.rows] = timeline.lengths
    for name in sorted(names):
        for column in (same := layout.demands.get(name, [layout.columns[name]])):
            values, unit = layout.numbers(name, column), layout.units(name, column)[1]
            if unit.factor > 1 and (scale or 1) >= _UNIT_SCALE:
                warn(
                    f"{table.path}: {column.written!r} is converted from {unit.symbol}, and then "
                    f"scaled by {scale:g} as well. Leave the scale out if it stands for the unit."
                )
            if unit.kind == "energy":
                rises = np.diff(values[timeline.rows])
                if (rises >= 0).all() and (rises > 0).sum() >= _METER_ROWS:
                    warn(
                        f"{table.path}: {column.written!r} never falls, like a meter's total, but "
                        "is read as each row's own heat. If it is a total, write its differences."
                    )
                values = values / np.nan_to_num(seconds, nan=np.inf)
            if name != "power":
                _check_demand(table, name, column, values)
            values = -values if name == "heating" else values
            net = np.where(np.isnan(net), values, net + np.nan_to_num(values))
        if len(same) > 1:
            table.notes.append(f"The {len(same)} columns of {name} are summed.")
    if scale:
        table.notes.append(f"Every power is multiplied by {scale:g}.")
    return net * (scale or 1)


def _check_demand(table: Table, name: str, column: Column, demand: Array) -> None:
    """Heating or cooling. A column that never says 0 may leave its cells blank instead."""
    table.refuse(demand < 0, f"{name} cannot be negative. Name a column with signs 'power'.")
    is_word = np.array([cell[:1].isalpha() for cell in column.cells])
    missing = np.isnan(demand) & (is_word | (demand == 0).any())
    table.refuse(missing, f"The {name} demand is missing. Write 0 if there is none.")


def _sign(mode: str) -> float:
    if not mode:
        raise InputError(f"The mode is missing. Choose from {', '.join(MODES)}.")
    if mode.lower() not in _SIGN_OF_WORD:
        raise InputError(f"The mode {mode!r} is unknown. {suggestion(mode, MODES)}")
    return _SIGN_OF_WORD[mode.lower()]


def _stated_signs(layout: Layout, timeline: Timeline, flow: Array, power: Array) -> Array:
    """The sign of each row's mode, which its flow and power may not contradict."""
    table, column = layout.table, layout.columns["mode"]
    is_period = np.isin(np.arange(len(flow)), timeline.rows)
    modes = np.where(is_period, np.array(column.cells, dtype=object), "wait")
    sign = np.array(table.parse(modes.tolist(), _sign))
    table.record(column, "mode")
    _stop_trickles(table, flow, power, is_period & (sign == 0))
    table.refuse(
        is_period & (sign == 0) & ((abs(flow) > 0) | (abs(power) > 0)),
        "A waiting period has no flow and no power, since the pump is off. Write 0 or nothing.",
    )
    table.refuse((sign > 0) & (power < 0), "This row charges, but its power takes heat out.")
    if "cooling" in layout.columns:
        table.refuse((sign < 0) & (power > 0), "This row discharges, but cooling puts heat in.")
    return sign


def _implied_signs(layout: Layout, inlet: Array, flow: Array, power: Array) -> Array:
    """The sign of each row's power, or else of its flow, or else of its inlet over the soil's."""
    table = layout.table
    if layout.columns.keys() & titles.POWERS:
        _stop_trickles(table, flow, power, np.isnan(power) | (flow == 0))
        table.refuse(np.isnan(power) & (flow != 0), "The power is missing. Write 0 for a rest.")
        return np.sign(np.nan_to_num(power))
    if not layout.columns.keys() & titles.FLOWS:
        if "inlet" not in layout.columns:
            found = ", ".join(repr(column.written) for column in table.columns)
            raise table.error(None, f"The columns {found} give no mode, power, flow or inlet.")
        table.notes.append("There is no flow, so the pump runs throughout, at the storage's own.")
        table.refuse(np.isnan(inlet), "The inlet is missing. For a rest, add a 'mode' or a 'flow'.")
        flow = np.ones(len(inlet))
    table.refuse(np.isnan(flow), "The flow is missing. Write 0 for a rest.")
    if (flow < 0).any():
        return np.sign(flow)
    _stop_trickles(table, flow, power, np.isnan(inlet))
    table.refuse(
        (flow > 0) & np.isnan(inlet),
        "A flow alone does not say whether this row charges. Give its inlet, a 'mode' or a "
        "'power', or make the flows that discharge negative.",
    )
    return np.sign(flow) * np.where(inlet > Parameters.ground_temperature, 1, -1)


def _periods(
    table: Table, timeline: Timeline, sign: Array, fields: dict[str, Array]
) -> list[Period]:
    """A period for each row. Rows that are the same share one."""
    given = {name: x for name, x in fields.items() if not np.isnan(x).all()}
    columns = [np.where(np.isnan(x), np.array(None), x).tolist() for x in given.values()]
    rows = list(zip(sign.tolist(), (timeline.lengths / HOUR).tolist(), *columns, strict=True))
    periods = {}
    for row in dict.fromkeys(rows):
        try:
            values = dict(zip(given, row[2:], strict=True))
            periods[row] = Period(_MODE_OF_SIGN[row[0]], hours=row[1], **values)
        except InputError as error:
            raise table.error(timeline.rows[rows.index(row)], str(error)) from None
    return [periods[row] for row in rows]


def _warn_of_blanks(table: Table, timeline: Timeline, name: str, blank: Array, sign: Array) -> None:
    """Warn of empty cells that look like holes in a measured series."""
    given = np.flatnonzero(~blank)
    if not len(given):
        return
    blanks = np.flatnonzero(blank if name == "ground" else blank & (sign != 0))
    holes = blanks[(given[0] < blanks) & (blanks < given[-1])]
    if name != "ground" and (len(blanks) > 1 or not len(holes)):  # a whole mode may be left blank
        holes = blanks[np.isin(sign[blanks], sign[given])]
    if len(holes):
        more = f" and on {len(holes) - 1:,} more" if len(holes) > 1 else ""
        meaning = "asks for no set power" if name == "power" else "takes the storage's default"
        warn(
            f"{table.path}: {name} is blank on line {table.lines[timeline.rows[holes[0]]]}{more}, "
            f"though other lines give it. A blank {meaning}, not a neighbour's value. Fill it in."
        )
