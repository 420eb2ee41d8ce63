"""One period of a charging plan."""

from dataclasses import KW_ONLY, dataclass

from lrbt.errors import InputError
from lrbt.geothermal.parameters import temperature
from lrbt.linalg import matrices

HOUR = 3600.0
#: In seconds: the shortest period, and the most by which two times may differ and be the same.
SHORTEST = 1e-3
#: Which way each mode is meant to move heat: into the storage is positive.
SIGNS = {"charge": 1.0, "discharge": -1.0, "wait": 0.0}
MODES = tuple(SIGNS)
_RATES = ("velocity", "flow", "mass_flow", "power")


@dataclass(frozen=True)
class Period:
    """So many ``hours`` in the mode ``"charge"``, ``"discharge"`` or ``"wait"``.

    ``inlet`` and ``ground`` are in °C. Left out, they are those of the `Storage`, and so is
    the flow, which is a ``velocity`` in m/s, or for all pipes together a ``flow`` in m³/h or a
    ``mass_flow`` in kg/s.

    ``power`` asks for so many W, in or out as the mode says. The inlet then follows the outlet,
    and ``inlet`` is the limit that it may not pass.
    """

    mode: str
    _: KW_ONLY
    hours: float
    inlet: float | None = None
    ground: float | None = None
    velocity: float | None = None
    flow: float | None = None
    mass_flow: float | None = None
    power: float | None = None

    def __post_init__(self) -> None:
        matrices.choice("mode", self.mode, MODES)
        vars(self)["hours"] = matrices.positive_number("hours", self.hours)
        if self.hours * HOUR < SHORTEST:
            raise InputError(f"A period must last a millisecond or more, not {self.hours:g} h.")
        for name in ("inlet", "ground"):
            if getattr(self, name) is not None:
                vars(self)[name] = temperature(name, getattr(self, name))
        if self.mode == "wait":
            self._check_waiting()
        else:
            self._check_pumping()

    def _check_waiting(self) -> None:
        if self.inlet is not None:
            raise InputError(
                "A waiting period has no inlet temperature, since the pump is off. Leave it out."
            )
        for name in _RATES:
            if (value := getattr(self, name)) is not None and matrices.real_number(name, value):
                raise InputError(
                    f"A waiting period has no {name}, since the pump is off. Leave it out."
                )
            vars(self)[name] = None

    def _check_pumping(self) -> None:
        if (self.velocity, self.flow, self.mass_flow).count(None) < 2:
            raise InputError("Give only one of velocity (m/s), flow (m³/h) and mass_flow (kg/s).")
        for name in _RATES:
            if (value := getattr(self, name)) is None:
                continue
            vars(self)[name] = matrices.real_number(name, value)
            if value <= 0:
                raise InputError(
                    f"{name} must be positive, not {value}. The mode says which way the heat "
                    "goes, and 'wait' turns the pump off."
                )
