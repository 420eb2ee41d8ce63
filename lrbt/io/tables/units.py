"""Units, in the spellings that titles and cells give them."""

import functools
import re
import unicodedata
from typing import NamedTuple

from lrbt.linalg.matrices import Array

HOUR = 3600.0
DAY = 24 * HOUR


class Unit(NamedTuple):
    """A unit of some ``kind`` of quantity. A number x in it is ``factor * x + zero`` in SI."""

    kind: str
    symbol: str
    factor: float
    zero: float = 0.0

    def to(self, other: "Unit", x: Array) -> Array:
        """The numbers ``x`` in the ``other`` unit."""
        x = x * (self.factor / other.factor)
        # 277.15 K is 4 °C, and not 3.9999999999999773.
        return x if self.zero == other.zero else (x + self.zero - other.zero).round(10)


#: Each unit's symbol and its other spellings, with its size in SI.
_SIZES: dict[str, dict[str, float]] = {
    "time": {"s sec second seconds": 1, "min minute minutes": 60, "d day days": DAY}
    | {"h hr hrs hour hours hh:mm h:mm hh:mm:ss h:mm:ss": HOUR},
    "temperature": {"K kelvin": 1, "°C ºC degc celsius": 1},
    "power": {"W watt watts": 1, "kW": 1e3, "MW": 1e6},
    "energy": {"J joule": 1, "Wh": HOUR, "kWh": 1e3 * HOUR, "MWh": 1e6 * HOUR},
    "flow": {"m³/s": 1, "m³/h m³/hr cbm/h": 1 / HOUR, "l/s": 1e-3, "l/min lpm": 1e-3 / 60}
    | {"l/h": 1e-3 / HOUR},
    "mass_flow": {"kg/s": 1, "kg/min": 1 / 60, "kg/h": 1 / HOUR},
    "velocity": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3},
    "length": {"m": 1, "cm": 1e-2},
    "pressure": {"Pa pascal": 1, "bar": 1e5},
    "force": {"N newton": 1},
    "torque": {"Nm": 1},
    "acceleration": {"m/s²": 1},
    "current": {"A ampere amperes": 1},
    "voltage": {"V volt volts": 1},
    "heat flux": {"W/m²": 1, "W/cm²": 1e4},
    "power density": {"W/m³": 1},
    "conductance": {"W/K": 1},
    "film coefficient": {"W/(m²K) W/m²/K W/(Km²) W/(m²°C)": 1},
}
#: These may stand before the symbol of an SI unit. Their letter case counts: mW is not MW.
_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
_BRACKETS = re.compile(r"\[([^]]*)]?|\{([^}]*)}?|\(((?:[^()]|\([^()]*\))*)\)?")


def split_title(title: str) -> tuple[str, list[str]]:
    """A title without its brackets, and the text in each."""
    inside = ["".join(match).strip() for match in _BRACKETS.findall(title)]
    return _BRACKETS.sub(" ", title).strip(), list(dict.fromkeys(filter(None, inside)))


def spelled(text: str) -> str:
    """A unit in one spelling: ``m³ h⁻¹`` is ``m3/h``. Digits and signs such as % stay."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?i)(?<![a-z])([a-z]++)\^?-1\b", r"/\1", re.sub(r"(?i)\bper\b", "/", text))
    # Among these is what a wrong code page makes of the degree sign.
    return re.sub(r"[\s_·⋅*^()°Âø¡\u030a\ufffd]|(?<!\d)\.(?!\d)", "", text)


@functools.cache
def _spellings(kind: str) -> tuple[dict[str, Unit], dict[str, Unit]]:
    """The units of a kind: SI's with each prefix, and all by their spellings in lower case."""
    prefixed: dict[str, Unit] = {}
    others: dict[str, Unit] = {}
    for spellings, factor in _SIZES.get(kind, {}).items():
        symbol = spellings.split()[0]
        for text in map(spelled, spellings.split()):
            found = Unit(kind, symbol, factor, 273.15 * (symbol == "°C"))
            others |= dict.fromkeys([text.lower(), text.lower().replace("/", "")], found)
        if symbol == "Wh" or (factor == 1 and symbol not in ("°C", "m³/s")):
            for prefix, size in _PREFIXES.items():
                prefixed[prefix + spelled(symbol)] = Unit(kind, prefix + symbol, size * factor)
    return prefixed, others


@functools.lru_cache
def find_unit(text: str, *kinds: str) -> Unit | None:
    """The unit that ``text`` spells, if it is known and of one of these ``kinds``, or of any."""
    text, known = spelled(text), [_spellings(kind) for kind in kinds or _SIZES]
    found = [prefixed.get(text) for prefixed, _ in known]
    return next(filter(None, found + [others.get(text.lower()) for _, others in known]), None)


def in_si(given: Unit) -> Unit:
    """The SI unit of the same kind. °C counts as one."""
    return given if given.zero else unit(next(iter(_SIZES[given.kind])).split()[0], given.kind)


def unit_at_end(title: str, *kinds: str) -> tuple[str, str]:
    """A title such as ``Q_kW`` or ``V in l/min`` as its stem and its unit, which may be none."""
    for gap in re.finditer(r"[\s_/,-]+(in[\s_]+)?", title):
        if len(title) - gap.end() < 40 and find_unit(title[gap.end() :], *kinds):
            return title[: gap.start()], title[gap.end() :]
    return title, ""


def unit(symbol: str, *kinds: str) -> Unit:
    """A unit that is known to be in the list."""
    found = find_unit(symbol, *kinds)
    assert found, symbol
    return found
