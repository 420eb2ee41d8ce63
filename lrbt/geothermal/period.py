"""One period of a charging plan."""

from dataclasses import KW_ONLY, dataclass

from lrbt.errors import InputError
from lrbt.geothermal.parameters import temperature
from lrbt.linalg import matrices

HOUR = 3600.0
MODES = ("charge", "discharge", "wait")


@dataclass(frozen=True)
class Period:
    """So many ``hours`` in the mode ``"charge"``, ``"discharge"`` or ``"wait"``.

    ``inlet`` and ``ground`` are in °C. Left out, they are those of the `Storage`.
    """

    mode: str
    _: KW_ONLY
    hours: float
    inlet: float | None = None
    ground: float | None = None

    def __post_init__(self) -> None:
        matrices.choice("mode", self.mode, MODES)
        vars(self)["hours"] = matrices.positive_number("hours", self.hours)
        if self.hours * HOUR < 1e-3:
            raise InputError(f"A period must last a millisecond or more, not {self.hours:g} h.")
        for name in ("inlet", "ground"):
            if getattr(self, name) is not None:
                vars(self)[name] = temperature(name, getattr(self, name))
        if self.mode == "wait" and self.inlet is not None:
            raise InputError(
                "A waiting period has no inlet temperature, since the pump is off. Leave it out."
            )
