"""The physical storage: its geometry, materials and operating temperatures."""

import dataclasses
import itertools
import numbers
import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.support.text import read_text, suggestion

ABSOLUTE_ZERO = -273.15
#: In °C. No storage in the soil gets so hot, and none so cold in kelvin.
_LIKELY_KELVIN = 200.0
#: A gap of this share of the height is rounding, and no layer of soil.
_TOUCHING = 1e-9


def temperature(name: str, value: Any) -> float:
    """``value`` as a temperature in °C."""
    if matrices.real_number(name, value) < ABSOLUTE_ZERO:
        raise InputError(f"{name} is {value} °C, which is below absolute zero.")
    return float(value)


def _conductance(name: str, value: Any) -> float:
    if matrices.real_number(name, value) < 0:
        raise InputError(f"{name} must be positive, or 0 for an insulated bottom, not {value}.")
    return float(value)


def warn_of_kelvin(name: str, highest: float) -> None:
    """Warn if a temperature that is taken as °C was more likely meant in kelvin."""
    if highest > _LIKELY_KELVIN:
        warn(
            f"{name} of {highest:g} is taken as °C. If it is in kelvin, write "
            f"{highest + ABSOLUTE_ZERO:g} instead, and convert the other temperatures too."
        )


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """All that describes a `Storage`, checked. Units are SI and °C."""

    width: float = 10.0
    height: float = 1.0
    depth: float = 1.0
    pipes: int | Sequence[float] = 1
    pipe_diameter: float = 0.02

    medium_density: float = 2000.0
    medium_heat_capacity: float = 800.0
    medium_conductivity: float = 1.59
    fluid_density: float = 998.0
    fluid_heat_capacity: float = 4182.0
    fluid_conductivity: float = 0.6

    velocity: float = 0.01
    heat_transfer: float = 10.0

    initial_temperature: float = 10.0
    charge_temperature: float = 40.0
    discharge_temperature: float = 5.0
    ground_temperature: float = 15.0

    def __post_init__(self) -> None:
        for name in (field.name for field in dataclasses.fields(self) if field.name != "pipes"):
            check = temperature if name.endswith("temperature") else matrices.positive_number
            check = _conductance if name == "heat_transfer" else check
            vars(self)[name] = check(name, getattr(self, name))
        vars(self)["pipes"] = _count_or_heights(self.pipes)
        self._check_pipes()
        hottest = max(
            (n for n in vars(self) if n.endswith("temperature")), key=vars(self).__getitem__
        )
        warn_of_kelvin(f"The {hottest}", getattr(self, hottest))

    def _check_pipes(self) -> None:
        diameter, height = self.pipe_diameter, self.height
        if isinstance(self.pipes, int) and self.pipes * diameter >= height:
            raise InputError(
                f"The pipes overlap or fill the storage: {self.pipes} × {diameter:g} m does not "
                f"fit into a height of {height:g} m. Use fewer or thinner pipes."
            )
        touching = _TOUCHING * height
        for centre in self.pipe_heights:
            if min(centre, height - centre) - diameter / 2 <= touching:
                raise InputError(
                    f"The pipe at {centre:g} m reaches outside the storage or touches its edge. "
                    f"Its centre must lie between {diameter / 2:g} and {height - diameter / 2:g} m."
                )
        for lower, upper in itertools.pairwise(self.pipe_heights):
            if upper - lower - diameter <= touching:
                raise InputError(
                    f"The pipes at {lower:g} m and {upper:g} m overlap or touch. Their centres "
                    f"must be more than the diameter of {diameter:g} m apart."
                )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a storage from a TOML file.

        Parameters
        ----------
        path : str or path
            The file. Its keys are any of this class's parameters, and an unknown key is an error.

        Examples
        --------
        >>> from pathlib import Path
        >>> from lrbt.geothermal import Storage
        >>> _ = Path("storage.toml").write_text("pipes = [0.3, 0.6]")
        >>> Storage.read("storage.toml").pipe_heights
        (0.3, 0.6)
        """
        text = read_text(path, "TOML")
        try:
            parameters = tomllib.loads(text)
            if list(parameters) == ["storage"] and isinstance(parameters["storage"], dict):
                parameters = parameters["storage"]
            if not parameters:
                raise InputError("The file sets no parameter. Write lines such as 'width = 12.5'.")
            known = [field.name for field in dataclasses.fields(cls)]
            for key in parameters:
                if key not in known:
                    raise InputError(f"The key {key!r} is unknown. {suggestion(key, known)}")
            return cls(**{key: _unquoted(value) for key, value in parameters.items()})
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. Write lines such as 'width = 12.5', with a "
                "decimal point and no unit."
            ) from error
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def pipe_heights(self) -> tuple[float, ...]:
        """The heights of the pipes' centres in metres, from the bottom up."""
        if isinstance(self.pipes, int):
            return tuple(self.height * (k + 1) / (self.pipes + 1) for k in range(self.pipes))
        return tuple(self.pipes)

    @property
    def fluid_volume(self) -> float:
        """The fluid in the storage, in m³. Each pipe is a layer as wide and deep as the storage."""
        return len(self.pipe_heights) * self.pipe_diameter * self.depth * self.width

    @property
    def flow(self) -> float:
        """What all pipes together carry at the storage's ``velocity``, in m³/h."""
        return 3600 * self.velocity * self.fluid_volume / self.width


def heat_capacities(storage: Parameters) -> Array:
    """The heat that warms the medium, and the fluid, by one kelvin, in J/K."""
    pipes = len(storage.pipe_heights) * storage.pipe_diameter
    medium = storage.medium_density * storage.medium_heat_capacity * (storage.height - pipes)
    fluid = storage.fluid_density * storage.fluid_heat_capacity * pipes
    return storage.width * storage.depth * np.array([medium, fluid])


def capacity_rate(storage: Parameters) -> float:
    """The power that the pipes bring at 1 m/s, for each kelvin from inlet to outlet, in W."""
    return float(heat_capacities(storage)[1] / storage.width)


def _unquoted(value: Any) -> Any:
    """A file's value, or the number that it has in quotation marks."""
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", value):
        return int(value) if value.isdigit() else float(value)
    return [_unquoted(each) for each in value] if isinstance(value, list) else value


def _count_or_heights(pipes: Any) -> int | tuple[float, ...]:
    if isinstance(pipes, numbers.Integral):
        return matrices.whole_number("pipes", pipes)
    try:
        heights = [] if isinstance(pipes, str) else list(pipes)
    except TypeError:
        heights = []
    if not heights:
        raise InputError(
            "pipes must be a whole number of pipes, or a list of their heights in metres such as "
            f"[0.4, 0.6], not {pipes!r}."
        )
    return tuple(sorted(matrices.real_number("A pipe's height", height) for height in heights))
