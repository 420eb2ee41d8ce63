"""What every export needs to know of a reduced model, with or without parameters."""

import re
from typing import Any, TypeAlias

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.affine import AffineSystem
from lrbt.linalg.matrices import Array
from lrbt.models.parameter import Parameters, ranges_of
from lrbt.models.parametric import affine
from lrbt.models.reduced import ReducedSystem, described_bound
from lrbt.models.reduced_parametric import ReducedParametricSystem

Reduced: TypeAlias = ReducedSystem | ReducedParametricSystem

#: An identifier also names an FMU's binary, whose path must stay short.
_LONGEST_IDENTIFIER = 60
#: A state whose rate is below this share of the fastest is taken for an integrator.
_STANDING = 1e-13
#: A direction in the complex plane that is off both axes, where poles gather.
OFF_AXES = np.exp(1j)


def reduced(model: Any, what: str) -> Reduced:
    """The model, which must be a reduced one to go into ``what``."""
    if not isinstance(model, Reduced):
        raise InputError(f"{what} holds a reduced model. Save the result of lrbt.reduce.")
    return model


def parameters_of(model: Any) -> Parameters:
    """The model's parameters, if it has any."""
    return getattr(model, "parameters", {})


def terms_of(rom: Reduced) -> AffineSystem:
    """The constant part of A, B, C and E, and each parameter's. A term that it lacks is zero."""
    if isinstance(rom, ReducedSystem):
        return AffineSystem([rom.A], [rom.B], [rom.C], [np.eye(rom.order)])
    letters: Any = vars(affine(rom)).values()
    return AffineSystem(*([0 * Ms[0] if M is None else M for M in Ms] for Ms in letters))


def ranges(rom: Reduced) -> Array:
    """A row for each parameter, with its lowest and its highest value."""
    return ranges_of(parameters_of(rom)).reshape(-1, 2)


def middle(rom: Reduced) -> Array:
    """The middle of each parameter's range, on a logarithmic scale if the range is positive."""
    low, high = ranges(rom).T
    return np.where(low > 0, np.sqrt(abs(low * high)), (low + high) / 2)


def identifier(name: str) -> str:
    """A file's name, as far as it is fit to name a C function or a subcircuit."""
    words = "_".join(re.findall("[A-Za-z0-9]+", name))[:_LONGEST_IDENTIFIER]
    return words if words[:1].isalpha() else f"model{words}"


def summary(rom: Reduced) -> str:
    """One sentence on the model, and one on its error."""
    if isinstance(rom, ReducedSystem):
        bound = described_bound(rom).replace("≥", ">=")  # a circuit is ASCII
    else:
        scaled = "" if rom.input_scale is None and rom.output_scale is None else ", scaled"
        bound = f"{rom.error_bound:.3g} for constant parameters within their ranges{scaled}"
    return f"A linear model, reduced to {rom.order} states. Error bound: {bound}."


def rates(A: Array) -> Array:
    """How fast each state moves, in 1/s. An integrator gets the rate of the slowest other state."""
    found = np.maximum(abs(A).max(axis=0), abs(A).max(axis=1))
    moving = found > _STANDING * found.max()
    return np.where(moving, found, found[moving].min() if moving.any() else 1.0)


def typical_sizes(rom: Reduced, system: AffineSystem, x0: Array) -> Array:
    """How far typical inputs move each state of ``system``, within that state's own time scale.

    Simulators have absolute tolerances, which would otherwise depend on the model's units.
    """
    sizes = abs(x0)
    for values in np.unique([middle(rom), *ranges(rom).T], axis=0):
        A, B, _, E = system.at(values)
        B = B if rom.input_scale is None else B * rom.input_scale
        octaves = np.ceil(np.log2(rates(np.linalg.solve(E, A))))  # like rates share a solve
        for octave in np.unique(octaves):
            moved = abs(np.linalg.solve(2**octave * OFF_AXES * E - A, B)).max(axis=1)
            sizes = np.where(octaves == octave, np.maximum(sizes, moved), sizes)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
