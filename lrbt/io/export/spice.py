"""A reduced model as a SPICE subcircuit.

Each state is the voltage of a capacitor, and each entry of a matrix is a controlled current source.
The states are the model's modes, so that A has one or two entries in a row. With parameters, they
are the modes at the middle of the ranges. There, with q for each parameter's distance from it,

    x' = A x + B u + Σ qᵢ (Aᵢ x + Bᵢ u − Eᵢ x'),    y = C x + D u + Σ qᵢ Cᵢ x.

A simulator starts its search for the operating point with all voltages at zero, and so with q = 0.
It would start at p = 0 otherwise, where a model without cooling has no steady state.
"""

import contextlib
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la

from lrbt.errors import LrbtError
from lrbt.io.atomic import replacing
from lrbt.io.export import model
from lrbt.linalg.affine import AffineSystem
from lrbt.linalg.matrices import Array
from lrbt.models.system import System

#: The modes must give the model's response to this share of each channel's peak. That is far below
#: a simulator's tolerances, and is missed where modes are so nearly dependent that they cancel.
_MODAL_TOL = 1e-8
#: The most that PSpice reads of a line.
_LINE_CHARACTERS = 132
#: ngspice gives these words its own meaning, even where they name a subcircuit.
_RESERVED = ("gnd", "temper")


def write(path: Path, rom: Any) -> None:
    """Write the subcircuit, which is named after the file."""
    rom, name = model.reduced(rom, "A SPICE subcircuit"), model.identifier(path.stem)
    name, pins = f"model_{name}" if name.lower() in _RESERVED else name, _pins(rom)
    lines = [f"* {model.summary(rom)}", "* Written by lrbt. Time is in seconds. The pins are:"]
    lines += [f"* {pin:4} {meaning}" for pin, meaning in pins.items()]
    lines += [f".SUBCKT {name} {' '.join(pins)}", *_elements(rom), f".ENDS {name}", ""]
    with replacing(path) as file:
        file.write("\n".join(map(_wrap, lines)).encode("ascii"))


def _wrap(line: str) -> str:
    """A comment that is too long goes on as a comment, and any other line behind a plus."""
    indent = "*      " if line.startswith("*") else "+ "
    return textwrap.fill(line, _LINE_CHARACTERS, subsequent_indent=indent, break_on_hyphens=False)


def _pins(rom: model.Reduced) -> dict[str, str]:
    """Each pin's meaning. A user's name stands only in this comment, quoted and in ASCII."""
    pins = {}
    for letter, meaning, count, names in (
        ("u", "the current into it is input", rom.n_inputs, rom.input_names),
        ("y", "its voltage is output", rom.n_outputs, rom.output_names),
    ):
        for i, name in enumerate(names or range(1, count + 1), 1):
            pins[f"{letter}{i}"] = f"{meaning} {name!a}"
    for i, (name, each) in enumerate(model.parameters_of(rom).items(), 1):
        pins[f"p{i}"] = "its voltage is parameter {!a}, from {:g} to {:g}".format(name, *each.range)
    return pins | {"ref": "takes the inputs' currents, and is the zero of the voltages"}


def _elements(rom: model.Reduced) -> Iterator[str]:
    """The subcircuit's lines. Its inner nodes refer to the global ground, whatever ``ref`` is."""
    centres, widths = model.middle(rom), np.ptp(model.ranges(rom), axis=1)
    system, times = _modal_terms(rom, centres)
    (A, B, C, _), *terms = zip(*vars(system).values(), strict=True)
    inputs, outputs = _numbered("u", rom.n_inputs), _numbered("y", rom.n_outputs)
    states, sums = _numbered("x", rom.order), _numbered("s", rom.n_outputs)
    # A matrix's columns: the voltages x, and the currents u and τ x' through sources of 0 V.
    controls = [f"{x} 0" for x in states] + [f"V{node}" for node in inputs + states]
    needs_rates = any(E.any() for *_, E in terms)
    # A mode that does not decay gets a resistor too, as a path to ground. A source undoes it.
    conductances = np.where(A.diagonal() < 0, -A.diagonal(), 1.0)

    yield from (f"V{u} {u} ref 0" for u in inputs)
    for x, time, conductance in zip(states, times, conductances, strict=True):
        yield f"R{x} {x} 0 {1 / conductance:.17g}"
        yield f"C{x} {x} {f'c{x}' if needs_rates else 0} {time:.17g}"
        if needs_rates:
            yield f"V{x} c{x} 0 0"
    for y, total in zip(outputs, sums, strict=True):
        yield from (f"R{total} {total} 0 1", f"E{y} {y} ref {total} 0 1")
    gains = np.block([[A + np.diag(conductances), B], [C, rom.D]])
    yield from _sources(states + sums, controls, gains)

    for i, ((A, B, C, E), centre, width) in enumerate(zip(terms, centres, widths, strict=True), 1):
        yield f"* q{i} is the distance of p{i} from {centre:g}, as a share of its range"
        yield from (f"Rq{i} q{i} 0 1", f"Gq{i} 0 q{i} p{i} ref {1 / width:.17g}")
        yield f"Iq{i} q{i} 0 {centre / width:.17g}"
        gains = width * np.block([[A, B, -E / times], [C, 0 * rom.D, 0 * C]])
        yield from _products(f"q{i}", states + sums, controls, gains)


def _products(factor: str, nodes: list[str], controls: list[str], gains: Array) -> Iterator[str]:
    """As `_sources`, with each node's total current multiplied by the voltage at ``factor``."""
    for node, row in zip(nodes, gains, strict=True):
        if row.any():
            total = node + factor
            yield f"R{total} {total} 0 1"
            yield from _sources([total], controls, row[None])
            yield f"G{total} 0 {node} VALUE={{V({factor})*V({total})}}"


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(1, count + 1)]


def _sources(nodes: list[str], controls: list[str], gains: Array) -> Iterator[str]:
    """A current into each node for each control: a pair of nodes, or the current of a source."""
    for i, j in zip(*gains.nonzero(), strict=True):
        kind = "F" if controls[j].startswith("V") else "G"
        yield f"{kind}{nodes[i]}_{j + 1} 0 {nodes[i]} {controls[j]} {gains[i, j]:.17g}"


def _modal_terms(rom: model.Reduced, centres: Array) -> tuple[AffineSystem, Array]:
    """The terms around ``centres`` for modes of about 1 V, and the times τ in E = diag(τ)."""
    given = model.terms_of(rom)
    A, B, C, E = given.at(centres)
    T, poles = _modes(np.linalg.solve(E, A), np.linalg.solve(E, B), C)
    left, times = np.linalg.inv(E @ T), 1 / model.rates(poles)
    sizes = model.typical_sizes(rom, given.projected(T, left.T), np.zeros(rom.order))
    centred = AffineSystem(
        *([M, *terms[1:]] for M, terms in zip((A, B, C, E), vars(given).values(), strict=True))
    )
    system = centred.projected(T * sizes, left.T * times / sizes)
    # The projection would fill the zeros of A with rounding errors.
    return replace(system, A=[(times / sizes)[:, None] * poles * sizes, *system.A[1:]]), times


def _modes(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Real modes T and T⁻¹ A T, with blocks of one or two states; or else the identity and A."""
    balanced, (units, _) = la.matrix_balance(A, permute=False, separate=True)
    poles, modes = la.cdf2rdf(*np.linalg.eig(balanced))
    T = units[:, None] * modes
    points = model.OFF_AXES * 4 ** np.unique(np.ceil(np.log2(model.rates(poles)) / 2))
    with contextlib.suppress(np.linalg.LinAlgError, LrbtError), np.errstate(all="ignore"):
        G = System(A, B, C).transfer(points)
        modal = System(poles, np.linalg.solve(T, B), C @ T)
        errors = abs(modal.transfer(points) - G).max(axis=0)
        peaks = np.minimum.outer(abs(G).max(axis=(0, 2)), abs(G).max(axis=(0, 1)))
        if (errors <= _MODAL_TOL * peaks).all() and np.linalg.cond(modes) < 1 / _MODAL_TOL:
            return T, poles
    return np.eye(len(A)), A
