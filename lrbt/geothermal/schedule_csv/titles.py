"""What a column's title says: its name and its unit."""

import re

from lrbt.geothermal.period import HOUR

TIMES = ("start", "end", "duration")
TEMPERATURES = ("inlet", "ground")
FLOWS = ("flow", "mass_flow", "velocity")
POWERS = ("power", "heating", "cooling")
NAMES = ("time", *TIMES, "mode", *TEMPERATURES, *FLOWS, *POWERS)
#: Columns that may hold anything and still mean nothing to a run.
NOTES = {"note", "notes", "comment", "comments", "remark", "remarks"}
NOTES |= {"id", "no", "nr", "index", "period", "step"}


def _spellings(table: dict[str, float]) -> dict[str, float]:
    return {unit: factor for units, factor in table.items() for unit in units.split()}


_SECONDS = _spellings(
    {
        "s sec second seconds": 1.0,
        "min minute minutes": 60.0,
        "h hr hrs hour hours": HOUR,
        "d day days": 24 * HOUR,
    }
)
KELVIN = ("k", "kelvin")
#: For each name, the factor from each unit, as `unit` spells it, to seconds or to `Period`'s unit.
UNITS = {
    **dict.fromkeys(("time", *TIMES), _SECONDS | {"": HOUR}),
    **dict.fromkeys(TEMPERATURES, dict.fromkeys(("", "c", "degc", "celsius", *KELVIN), 1.0)),
    **dict.fromkeys(POWERS, _spellings({"w watt watts": 1.0, "kw": 1e3, "mw": 1e6}) | {"": 1.0}),
    "flow": {"": 1.0}
    | _spellings({"cbmh cbmhr": 1.0, "cbms": HOUR, "lh": 1e-3, "lmin lpm": 0.06, "ls": 3.6}),
    "mass_flow": {"": 1.0, "kgs": 1.0, "kgmin": 1 / 60, "kgh": 1 / HOUR},
    "velocity": {"": 1.0, "ms": 1.0, "cms": 1e-2, "mms": 1e-3},
}
#: The same, for a message.
USUAL_UNITS = {
    **dict.fromkeys(("time", *TIMES), "s, min, h or d"),
    **dict.fromkeys(TEMPERATURES, "°C or K"),
    **dict.fromkeys(POWERS, "W, kW or MW"),
    **dict.fromkeys(FLOWS, "m³/h, l/min, l/s, kg/s or m/s"),
}

_SYNONYMS = {
    word: name
    for name, words in {
        "start": "from begin",
        "end": "to stop",
        "duration": "hours dauer",
        "mode": "modus betriebsart",
        "inlet": "vorlauf vorlauftemperatur",
        "flow": "flowrate durchfluss volumenstrom",
        "mass_flow": "mass massflow massenstrom",
        "power": "leistung",
    }.items()
    for word in words.split()
}
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "stamp", "zeitstempel"}
_TIME_WORDS |= {"zeit", "datum", "uhrzeit"}
_TEMPERATURE_WORDS = {"temperature", "temp"}
#: Words that add nothing to a name: "volume flow in l/min" is "flow l/min".
_PADDING = {"in", "volume", "volumetric", "thermal", "local"}
_PADDING |= _TIME_WORDS | _TEMPERATURE_WORDS
#: The same, after the name of a flow or a power.
_RATE_WORDS = {"flow", "power", "rate", "demand", "load", "per"}
#: The zone that a title may give its stamps.
ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])")


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"m\^?[3³]", " cbm ", text.lower()))


def unit(text: str) -> str:
    """A unit's letters: ``l/min`` is ``lmin``, and ``m³/h`` is ``cbmh``."""
    return "".join(_words(text))


def meaning(title: str) -> tuple[str, str]:
    """A title such as ``Inlet temperature [°C]``, as the column's name and its unit."""
    words = _words(ZONE.sub("", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))
    first, *rest = [word for word in words if word not in _PADDING] or [""]
    name = _SYNONYMS.get(first, first)
    if name not in NAMES and _TIME_WORDS.intersection(words) and first in UNITS["time"]:
        return "time", "".join([first, *rest])
    if words == ["hour"]:
        return "time", "h"
    if name in (*FLOWS, *POWERS):
        if _TEMPERATURE_WORDS.intersection(words):  # a "flow temperature" is no flow
            return f"{name} temperature", ""
        rest = [word for word in rest if word not in _RATE_WORDS]
    return name, "".join(rest)
