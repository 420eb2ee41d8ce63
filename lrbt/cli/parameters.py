"""``lrbt reduce --parameter``: one small model for a range of values, from files."""

import argparse
import json
import time
from typing import Any

from lrbt.balancing import reduce
from lrbt.cli.common import balancing_options, matrix_names, save_all, sign_advice
from lrbt.errors import InputError
from lrbt.geothermal.plots import figures
from lrbt.io.terms import read_terms
from lrbt.models.parameter import Parameter
from lrbt.models.parametric import ParametricSystem
from lrbt.models.reduced_parametric import ReducedParametricSystem
from lrbt.models.system import System
from lrbt.parallel import mpi
from lrbt.plot.ranges import error_over_range
from lrbt.support.names import names_of

_DEFAULT_ERROR = 1e-3
_EXAMPLE = "as in --parameter top=1:1e4 A=-face"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("one model for a range of values").add_argument(
        "--parameter",
        action="append",
        nargs="+",
        metavar=("NAME=LOW:HIGH", "A=MATRIX"),
        help="a number with this range, and the matrices in MODEL of which it adds its multiple to "
        f"A, B, C or E, {_EXAMPLE}; repeat it for each parameter (default size: --relative-error "
        f"{_DEFAULT_ERROR:g})",
    )


def with_parameters(arguments: argparse.Namespace, system: Any) -> Any:
    """The family that ``--parameter`` makes of the system, or else the system."""
    if not arguments.parameter:
        return system
    if not isinstance(system, System):
        raise InputError("--parameter needs a first-order model that has no parameters yet.")
    parameters: dict[str, Parameter] = {}
    for words in arguments.parameter:
        name, ends, wishes = _parse(words)
        if name in parameters:
            raise InputError(f"--parameter {name} is given twice. Name all its matrices at once.")
        terms = read_terms(arguments.model, matrix_names(arguments), wishes, arguments.symmetric)
        parameters[name] = Parameter(ends, **terms)
    matrices = (getattr(system, letter) for letter in "ABCDE")
    return ParametricSystem(*matrices, parameters=parameters, **names_of(system))


def _parse(words: list[str]) -> tuple[str, tuple[float, float], dict[str, str]]:
    """The name, the range, and the matrices' names by their letters."""
    name, _, ends = words[0].rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        name = ""
    if not (name := name.strip()):
        raise InputError(f"--parameter starts with NAME=LOW:HIGH, not {words[0]!r}, {_EXAMPLE}.")
    wishes: dict[str, str] = {}
    for word in words[1:] or [""]:
        letter, _, matrix = word.partition("=")
        if letter not in ("A", "B", "C", "E") or not matrix or letter in wishes:
            raise InputError(
                f"--parameter {name} goes on with A=, B=, C= or E= and a matrix's name, each at "
                f"most once, not with {word!r}, {_EXAMPLE}."
            )
        wishes[letter] = matrix
    return name, (low, high), wishes


def run(arguments: argparse.Namespace, family: ParametricSystem, size: dict[str, Any]) -> int:
    """Reduce, save and report. ``size`` has the keyword that says how far."""
    if arguments.measure:
        raise InputError("--measure does not apply to a model with parameters. Try --plot.")
    if "energy" in size and arguments.energy is None:
        size = {"relative_error": _DEFAULT_ERROR}
    options = balancing_options(arguments) | size
    start = time.perf_counter()
    with sign_advice(arguments, family):
        rom = reduce(family, fields=arguments.fields, match_dc=arguments.match_dc, **options)
    seconds = time.perf_counter() - start
    save_all(arguments, rom, bases=arguments.bases)
    if not mpi.is_root():
        return 0
    if arguments.plot:
        figure = figures.load_matplotlib().Figure()
        figures.save(error_over_range(rom, figure=figure), arguments.plot)
    if arguments.json:
        print(json.dumps(_summary(family, rom) | {"seconds": seconds}, indent=2))
        return 0
    print(f"\nReduced in {seconds:.2f} s\n\n{rom}")
    if written := [str(path) for path in (*(arguments.out or []), arguments.plot) if path]:
        print(f"\nWrote {' and '.join(written)}")
    return 0


def _summary(family: ParametricSystem, rom: ReducedParametricSystem) -> dict[str, Any]:
    sizes = {"states": family.order, "inputs": rom.n_inputs, "outputs": rom.n_outputs}
    ranges = {name: parameter.range for name, parameter in rom.parameters.items()}
    members = ["order", "error_bound", "relative_error", "field_error"]
    members += ["is_provably_stable", "bound_is_proved"]
    return sizes | {"parameters": ranges} | {name: getattr(rom, name) for name in members}
