"""What goes into an FMU: the model, its names and its start."""

import re
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError, warn
from lrbt.linalg.matrices import Array, real_array
from lrbt.system import ReducedSystem

#: XML cannot hold these at all, or FMI forbids them in a name, as it does tabs and line breaks.
_FORBIDDEN = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
#: The identifier also names the binary, whose path must stay short.
_LONGEST_IDENTIFIER = 60
#: A state whose rate is below this share of the fastest is taken for an integrator.
_STANDING = 1e-13


@dataclass(frozen=True, eq=False)
class Unit:
    """``ports`` names the inputs and then the outputs. ``nominals`` are the states' usual sizes."""

    rom: ReducedSystem
    name: str
    ports: list[str]
    x0: Array
    nominals: Array

    @classmethod
    def of(cls, rom: Any, name: str, x0: ArrayLike | None) -> "Unit":
        if not isinstance(rom, ReducedSystem):
            raise InputError("An FMU holds a reduced model. Save the result of lrbt.reduce.")
        start = np.zeros(rom.order) if x0 is None else real_array("x0", x0).ravel()
        if len(start) != rom.order:
            raise InputError(
                f"x0 must be a vector of {rom.order} states, but has {len(start):,} entries. For a "
                "state x of the full model, pass x0=rom.project(x)."
            )
        ports = port_names(rom)
        for given in (*(rom.input_names or ()), *(rom.output_names or ())):
            if given not in ports:
                warn(f"FMI forbids control characters in names, so {given!r} is spelled out.")
        return cls(rom, _spelled_out(name), ports, start, _nominals(rom, start))

    @property
    def identifier(self) -> str:
        """The name, as far as it is fit for a C function and a file."""
        words = "_".join(re.findall("[A-Za-z0-9]+", self.name))[:_LONGEST_IDENTIFIER]
        return words if words[:1].isalpha() else f"model{words}"

    @property
    def constants(self) -> dict[str, tuple[float, str]]:
        """The error bound and its conditions, each with a description."""
        rom = self.rom
        found = {"error_bound": (rom.error_bound, "bounds the gain of the error from u to y")}
        if rom.band:
            found["band_low"] = (rom.band[0], "the bound holds from this frequency, in rad/s")
            found["band_high"] = (rom.band[1], "the bound holds up to this frequency, in rad/s")
        if rom.offset:
            found["offset"] = (rom.offset, "the bound holds at this real part of s")
        for side, sizes in (("input", rom.input_scale), ("output", rom.output_scale)):
            for i, size in enumerate(() if sizes is None else sizes, 1):
                found[f"{side}_scale_{i}"] = (size, f"the bound counts {side} {i} in this unit")
        return found

    @property
    def guid(self) -> str:
        """A fingerprint, by which the binary knows its own description."""
        arrays = (self.rom.A, self.rom.B, self.rom.C, self.rom.D, self.x0)
        facts = (self.name, self.ports, self.constants, [M.tolist() for M in arrays])
        return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr(facts))}}}"


def port_names(model: Any) -> list[str]:
    """The names of the inputs and then the outputs, which are u1, … and y1, … by default."""
    inputs = model.input_names or [f"u{i + 1}" for i in range(model.n_inputs)]
    outputs = model.output_names or [f"y{i + 1}" for i in range(model.n_outputs)]
    names = [_spelled_out(name) for name in (*inputs, *outputs)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two of the FMU's inputs and outputs would be named {twice[0]!r}. Give each its own "
            "name, with input_names and output_names (--input-names, --output-names)."
        )
    return names


def _spelled_out(name: str) -> str:
    return _FORBIDDEN.sub(lambda match: ascii(match[0])[1:-1], name)


def _nominals(rom: ReducedSystem, x0: Array) -> Array:
    """How far typical inputs move each state, within that state's own time scale.

    A simulator takes its absolute tolerances from these. Its default, 1, would depend on the units.
    """
    rates = np.maximum(abs(rom.A).max(axis=0), abs(rom.A).max(axis=1))
    moving = rates > _STANDING * rates.max()
    rates[~moving] = rates[moving].min() if moving.any() else 1.0
    B = rom.B if rom.input_scale is None else rom.B * rom.input_scale
    sizes = abs(x0)
    octaves = np.ceil(np.log2(rates))  # states of like rates share a solve
    for octave in np.unique(octaves):
        s = 2**octave * np.exp(1j)  # off both axes, where poles gather
        moved = abs(np.linalg.solve(s * np.eye(rom.order) - rom.A, B)).max(axis=1)
        sizes = np.where(octaves == octave, np.maximum(sizes, moved), sizes)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
