"""One period of a charging plan."""

from dataclasses import KW_ONLY, dataclass

from lrbt.errors import InputError
from lrbt.geothermal.physics.parameters import temperature
from lrbt.io.tables.units import HOUR
from lrbt.linalg import matrices

#: In seconds: the shortest period, and the most by which two times may differ and be the same.
SHORTEST = 1e-3
#: Which way each mode is meant to move heat: into the storage is positive.
SIGNS = {"charge": 1.0, "discharge": -1.0, "wait": 0.0}
MODES = tuple(SIGNS)
_RATES = ("velocity", "flow", "mass_flow", "power")


@dataclass(frozen=True)
class Period:
    """A stretch of time in which a storage charges, discharges or waits.

    Parameters
    ----------
    mode : {"charge", "discharge", "wait"}
        While it waits, the pump is off, and there is no inlet, flow or power.
    hours : float
        How long the period lasts.
    inlet, ground : float, optional
        The temperatures of the incoming fluid and of the ground in °C, or else the storage's.
    velocity, flow, mass_flow : float, optional
        One of: the fluid's speed in m/s, or the flow through all pipes in m³/h or in kg/s.
    power : float, optional
        The W to move, in or out as the mode says. The inlet then follows the outlet, and
        ``inlet`` is the limit that it may not pass.

    Examples
    --------
    >>> from lrbt.geothermal import Period
    >>> Period("discharge", hours=8, power=900, inlet=2).power
    900.0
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
