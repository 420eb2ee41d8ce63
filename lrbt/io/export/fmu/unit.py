"""What goes into an FMU: the model, its names and its start."""

import re
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.analysis.driving import input_names, output_names, parameter_names
from lrbt.errors import InputError, warn
from lrbt.io.export.model import Reduced, identifier, ranges, reduced, terms_of, typical_sizes
from lrbt.linalg.matrices import Array, real_array

#: XML cannot hold these at all, or FMI forbids them in a name, as it does tabs and line breaks.
_FORBIDDEN = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class Unit:
    """``ports`` has the names from `port_names`. ``nominals`` are the states' usual sizes."""

    rom: Reduced
    name: str
    ports: list[str]
    x0: Array
    nominals: Array

    @classmethod
    def of(cls, rom: Any, name: str, x0: ArrayLike | None) -> "Unit":
        rom = reduced(rom, "An FMU")
        start = np.zeros(rom.order) if x0 is None else real_array("x0", x0).ravel()
        if len(start) != rom.order:
            raise InputError(
                f"x0 must be a vector of {rom.order} states, but has {len(start):,} entries. For a "
                "state x of the full model, pass x0=rom.project(x)."
            )
        ports = port_names(rom)
        for given in _given_names(rom):
            if given not in ports:
                warn(f"FMI forbids control characters in names, so {given!r} is spelled out.")
        nominals = typical_sizes(rom, terms_of(rom), start)
        return cls(rom, _spelled_out(name), ports, start, nominals)

    @property
    def identifier(self) -> str:
        """The name, as far as it is fit for a C function and a file."""
        return identifier(self.name)

    @property
    def constants(self) -> dict[str, tuple[float, str]]:
        """The error bound and its conditions, each with a description."""
        rom: Any = self.rom
        found = {"error_bound": (rom.error_bound, "bounds the gain of the error from u to y")}
        if getattr(rom, "band", None):
            found["band_low"] = (rom.band[0], "the bound holds from this frequency, in rad/s")
            found["band_high"] = (rom.band[1], "the bound holds up to this frequency, in rad/s")
        if getattr(rom, "offset", None):
            found["offset"] = (rom.offset, "the bound holds at this real part of s")
        for side, sizes in (("input", rom.input_scale), ("output", rom.output_scale)):
            for i, size in enumerate(() if sizes is None else sizes, 1):
                found[f"{side}_scale_{i}"] = (size, f"the bound counts {side} {i} in this unit")
        return found

    @property
    def guid(self) -> str:
        """A fingerprint, by which the binary knows its own description."""
        terms = map(np.array, vars(terms_of(self.rom)).values())
        arrays = (*terms, self.rom.D, self.x0, ranges(self.rom))
        facts = (self.name, self.ports, self.constants, [M.tolist() for M in arrays])
        return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr(facts))}}}"


def port_names(model: Any) -> list[str]:
    """The names of the inputs (by default u1, …), the parameters and the outputs (y1, …)."""
    names = [_spelled_out(name) for name in _given_names(model)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two of the FMU's inputs and outputs would be named {twice[0]!r}. Give each its own "
            "name, with input_names and output_names (--input-names, --output-names)."
        )
    return names


def _given_names(model: Any) -> list[str]:
    return input_names(model) + parameter_names(model) + output_names(model)


def _spelled_out(name: str) -> str:
    return _FORBIDDEN.sub(lambda match: ascii(match[0])[1:-1], name)
