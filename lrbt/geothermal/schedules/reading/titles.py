"""What a column's title says: its name and its unit."""

import re

from lrbt.io.tables.dates import ZONE
from lrbt.io.tables.units import find_unit, spelled, split_title, unit

TIMES = ("start", "end", "duration")
TEMPERATURES = ("inlet", "ground", "outlet")
FLOWS = ("flow", "mass_flow", "velocity")
POWERS = ("power", "heating", "cooling")
NAMES = ("time", *TIMES, "mode", *TEMPERATURES, *FLOWS, *POWERS)
#: Columns that may hold anything and still mean nothing to a run.
NOTES = {"note", "notes", "comment", "comments", "remark", "remarks"}
NOTES |= {"id", "no", "nr", "index", "period", "step"}

#: The unit of a column that names none, which is also that of a `Period`.
UNITS = dict.fromkeys(("time", *TIMES), unit("h")) | dict.fromkeys(TEMPERATURES, unit("°C"))
UNITS |= dict.fromkeys(POWERS, unit("W"))
UNITS |= {"flow": unit("m³/h"), "mass_flow": unit("kg/s"), "velocity": unit("m/s")}
#: What a message asks for, by the kind of unit.
WANTED = {
    "time": "a time in s, min, h or d, such as 4, 4.5 or 4:30",
    "temperature": "a temperature in °C or K",
    "power": "a power in W, kW or MW, or each row's heat in kWh",
} | dict.fromkeys(FLOWS, "in m³/h, l/min, l/s, kg/s or m/s, all by volume, by mass or by speed")

_SYNONYMS = {
    word: name
    for name, synonyms in {
        "start": "from begin",
        "end": "to stop",
        "duration": "hours dauer",
        "mode": "modus betriebsart",
        "inlet": "vorlauf vorlauftemperatur",
        "outlet": "rücklauf rücklauftemperatur ruecklauf",
        "flow": "flowrate durchfluss volumenstrom",
        "mass_flow": "mass massflow massenstrom",
        "power": "leistung",
        "heating": "heizung heizlast",
        "cooling": "kühlung kühllast",
    }.items()
    for word in synonyms.split()
}
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "stamp", "zeitstempel"}
_TIME_WORDS |= {"zeit", "datum", "uhrzeit"}
_TEMPERATURE_WORDS = {"temperature", "temp"}
#: Words that add nothing to a name: "volume flow in l/min" is "flow l/min".
_PADDING = {"in", "volume", "volumetric", "thermal", "local", "total", "measured"}
_PADDING |= _TIME_WORDS | _TEMPERATURE_WORDS
#: The same, after the name of a flow or a power.
_RATE_WORDS = {"flow", "power", "rate", "demand", "load", "energy"}
_WORD = re.compile(r"[^\W\d_]+")


def meaning(title: str) -> tuple[str, str]:
    """A title such as ``Inlet temperature [°C]``, as the column's name and the text of its unit."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    title = re.sub(r"(?i)\bheat(?=[\W_]+(demand|load))", "heating", ZONE.sub("", title))
    words, (outside, inside) = _WORD.findall(title.lower()), split_title(title)
    first = next((word for word in words if word not in _PADDING), "")
    name, padding = _SYNONYMS.get(first, first), {*_PADDING, first}
    is_named = first in _WORD.findall(outside.lower()) and not find_unit(first, "time")
    if words == ["hour"] or (name not in NAMES and _TIME_WORDS & {*words} and not is_named):
        name, padding = "time", _PADDING
    if name in (*FLOWS, *POWERS):
        if _TEMPERATURE_WORDS.intersection(words):  # a "flow temperature" is no flow
            return f"{name} temperature", ""
        padding = padding | _RATE_WORDS

    outside, *inside = (
        spelled(_WORD.sub(lambda word: "" if word[0].lower() in padding else word[0], text))
        for text in (outside, *inside)
    )
    demands = {"heating", "cooling"} & {*words}
    if len(demands) == 1 and find_unit("".join(inside), "power", "energy"):
        return demands.pop(), "".join(inside)  # such as "Floor heating north [kW]"
    # "Heating 2" has an index, but "power 100 W" and "inlet 0.1 °C" have a factor.
    outside = re.sub(r"^\W*?(?!10+[^\W\d])\d+(?![.,]?\d)|^[^\w%]+|[^\w%]+$", "", outside)
    return name, "".join(dict.fromkeys([outside.lstrip("-/,:"), *inside]))


def kinds_of(name: str) -> tuple[str, ...]:
    """The kinds of unit that a column of this name may have."""
    return (
        FLOWS if name in FLOWS else ("power", "energy") if name in POWERS else (UNITS[name].kind,)
    )


def likeness(header: list[str]) -> tuple[int, ...]:
    """How much a line looks like a plan's header. One with a mode and its times surely is it."""
    found = dict(map(meaning, header))
    if "mode" in found and found.keys() & TIMES:
        return (2,)
    units = [text for name, text in found.items() if name in NAMES]
    score = len(units), all(map(find_unit, filter(None, units)))
    return (bool(found.keys() & {"mode", *FLOWS, *POWERS}), *score) if units else ()
