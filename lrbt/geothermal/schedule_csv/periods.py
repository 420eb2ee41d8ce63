"""What each row of a file does: its mode, flow, power and temperatures."""

import os
from datetime import datetime

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.geothermal.parameters import Parameters
from lrbt.geothermal.period import HOUR, MODES, SIGNS, Period
from lrbt.geothermal.schedule_csv import titles
from lrbt.geothermal.schedule_csv.layout import Layout, lay_out
from lrbt.geothermal.schedule_csv.options import Options
from lrbt.geothermal.schedule_csv.table import Table, read_table
from lrbt.geothermal.schedule_csv.timeline import Timeline, read_timeline
from lrbt.geothermal.text import suggestion
from lrbt.linalg.matrices import Array

_SIGN_OF_WORD = {
    word: SIGNS[mode]
    for mode, words in {
        "charge": "charge charging laden beladen",
        "discharge": "discharge discharging entladen",
        "wait": "wait waiting idle off standby warten",
    }.items()
    for word in words.split()
}
_MODE_OF_SIGN = {sign: mode for mode, sign in SIGNS.items()}


def read_periods(
    path: str | os.PathLike[str], options: Options
) -> tuple[list[Period], datetime | None]:
    """The periods in a file, and their first instant if it has dates. See `Schedule.read`."""
    table = read_table(path, options.columns)
    layout = lay_out(table, options.decimal)
    timeline = read_timeline(layout, options)
    kind = next((name for name in titles.FLOWS if name in layout.columns), "flow")
    inlet, ground, flow = map(layout.numbers, ("inlet", "ground", kind))
    power = _power(layout, options.scale)
    if "mode" in layout.columns:
        sign = _stated_signs(layout, timeline, flow, power)
    else:
        sign = _implied_signs(layout, inlet, flow, power)
    table.refuse((sign > 0) & (flow < 0), "A negative flow discharges, but this row charges.")
    table.refuse((flow == 0) & (abs(power) > 0), "A power needs a flow, but the flow is 0.")
    sign[(flow == 0) | (power == 0)] = 0

    pumped = {"inlet": inlet, kind: abs(flow), "power": abs(power)}
    fields = {name: np.where(sign, values, np.nan) for name, values in pumped.items()}
    fields = {name: x[timeline.rows] for name, x in (fields | {"ground": ground}).items()}
    periods = _periods(table, timeline, sign[timeline.rows], fields)
    for name, values in fields.items():
        _warn_of_blanks(table, timeline, name, np.isnan(values), sign[timeline.rows])
    return periods, timeline.start


def _power(layout: Layout, scale: float | None) -> Array:
    """W into the storage: a signed power, or the cooling demand less the heating demand."""
    table, names = layout.table, layout.columns.keys() & titles.POWERS
    if scale and not names:
        raise table.error(None, "scale= multiplies powers, but the file has none. Leave it out.")
    if names <= {"power"}:
        return layout.numbers("power") * (scale or 1)
    if "power" in names:
        raise table.error(None, "Give either 'power', or 'heating' and 'cooling', not both.")
    heating, cooling = _demand(layout, "heating"), _demand(layout, "cooling")
    net = np.nan_to_num(cooling) - np.nan_to_num(heating)
    return np.where(np.isnan(heating) & np.isnan(cooling), np.nan, net * (scale or 1))


def _demand(layout: Layout, name: str) -> Array:
    """Heating or cooling. A column that never says 0 may leave its cells blank instead."""
    table, demand = layout.table, layout.numbers(name)
    table.refuse(demand < 0, f"{name} cannot be negative. Name a column with signs 'power'.")
    if name in layout.columns:
        is_word = np.array([cell[:1].isalpha() for cell in layout.columns[name].cells])
        missing = np.isnan(demand) & (is_word | (demand == 0).any())
        table.refuse(missing, f"The {name} demand is missing. Write 0 if there is none.")
    return demand


def _sign(mode: str) -> float:
    if not mode:
        raise InputError(f"The mode is missing. Choose from {', '.join(MODES)}.")
    if mode.lower() not in _SIGN_OF_WORD:
        raise InputError(f"The mode {mode!r} is unknown. {suggestion(mode, MODES)}")
    return _SIGN_OF_WORD[mode.lower()]


def _stated_signs(layout: Layout, timeline: Timeline, flow: Array, power: Array) -> Array:
    """The sign of each row's mode, which its flow and power may not contradict."""
    table, modes = layout.table, np.array(layout.columns["mode"].cells, dtype=object)
    is_period = np.isin(np.arange(len(modes)), timeline.rows)
    sign = np.array(table.parse(np.where(is_period, modes, "wait").tolist(), _sign))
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
        table.refuse(np.isnan(power) & (flow != 0), "The power is missing. Write 0 for a rest.")
        return np.sign(np.nan_to_num(power))
    if not layout.columns.keys() & titles.FLOWS:
        raise table.error(None, "The file needs values for 'mode', 'power' or 'flow'.")
    table.refuse(np.isnan(flow), "The flow is missing. Write 0 for a rest.")
    if (flow < 0).any():
        return np.sign(flow)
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
