"""``lrbt reduce``: from a model on disk to a reduced one."""

import argparse
import dataclasses
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from lrbt.analysis.peak import PeakError, peak_error
from lrbt.balancing import Balancing
from lrbt.balancing.fields.reduction import balance_for_fields, reduce_for_fields
from lrbt.balancing.pipeline import compute
from lrbt.balancing.request import Keywords, check_request
from lrbt.balancing.result import resolved_hsv
from lrbt.balancing.target import Target
from lrbt.cli import channels, parameters, petsc
from lrbt.cli.common import (
    FORMATS,
    add_model_arguments,
    balancing_options,
    check_out,
    load_model,
    orders_table,
    save_all,
    sign_advice,
)
from lrbt.errors import InputError
from lrbt.geothermal.plots import figures
from lrbt.interop import as_system
from lrbt.io import saving
from lrbt.io.atomic import check_writable
from lrbt.io.export import fmu
from lrbt.models.parametric import ParametricSystem
from lrbt.models.reduced import ReducedSystem, described_bound
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.parallel import mpi
from lrbt.plot.overview import Comparison, overview
from lrbt.support import tables
from lrbt.support.extras import require
from lrbt.support.names import renamed

_DEFAULT_ENERGY, _FIELD_ERROR = 0.99, 1e-3
#: The most states that are swept unasked. Beyond, the sweep takes far longer than the reduction.
_MEASURED_UP_TO = 10_000
_PLOT_FORMATS = ("png", "pdf", "svg")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "reduce",
        help="reduce a model from a file, and save it as matrices, an FMU or a SPICE circuit",
        description="Replace a large linear model, E x' = A x + B u, y = C x + D u, or a structure "
        "with mass and stiffness matrices, by one with few states and nearly the same response "
        "from the inputs u to the outputs y. Each state has a Hankel singular value, which tells "
        "how much it adds to that response; those with the largest are kept. The error bound "
        "limits the error's amplitude for a sine input of amplitude 1, at every frequency.",
        epilog="example: lrbt reduce model.mat --error 0.01 -o rom.fmu --plot rom.png",
        usage="%(prog)s MODEL [--order N | --error E | --relative-error R | --energy S] "
        "[-o PATH] [options]",
    )
    group = parser.add_argument_group("the reduced model")
    add = group.add_mutually_exclusive_group().add_argument
    add("--order", type=int, metavar="N", help="keep N states")
    add(
        "--error",
        type=float,
        metavar="E",
        help="keep the fewest states with an error bound of E or less. E is absolute, in the unit "
        "of the outputs per unit of the inputs, such as K/W or m/N; with --input-scale and "
        "--output-scale, those sizes are the units",
    )
    add(
        "--relative-error",
        type=float,
        metavar="R",
        help="the same, with the error as a share R of the model's peak gain, such as 1e-3",
    )
    add(
        "--energy",
        type=float,
        metavar="S",
        help="keep the fewest states that hold the share S of the singular values' sum "
        f"(the default, with S = {_DEFAULT_ENERGY})",
    )
    group.add_argument(
        "--fields",
        action="store_true",
        help="be accurate at every node, and not only in the outputs, so that 'lrbt simulate' "
        f"finds the hot spot and writes fields (default size: --relative-error {_FIELD_ERROR:g})",
    )
    group.add_argument("--match-dc", action="store_true", help="keep the steady state exactly")
    add = parser.add_argument_group("results").add_argument
    add("-o", "--out", action="append", metavar="PATH", help=f"save the model: {FORMATS}")
    for side in ("input", "output"):
        add(f"--{side}-names", nargs="+", metavar="NAME", help=f"a name for each {side}")
    add(
        "--bases",
        action="store_true",
        help="also save the matrices between full and reduced states",
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw both models' gains and step responses, and the error: .png, .pdf or .svg",
    )
    add("--json", action="store_true", help="print JSON in place of the tables")
    add(
        "--measure",
        action=argparse.BooleanOptionalAction,
        help=f"measure the error over frequency (default: up to {_MEASURED_UP_TO:,} states)",
    )
    parameters.add_arguments(parser)
    add_model_arguments(parser, more_solvers=["petsc"])
    parser.set_defaults(run=run, default_of=parser.get_default)


def run(arguments: argparse.Namespace) -> int:
    size = _size(arguments)
    _check_outputs(arguments)
    if arguments.solver == "petsc":
        return _run_on_ranks(arguments, size)
    system = renamed(load_model(arguments), arguments.input_names, arguments.output_names)
    system = parameters.with_parameters(arguments, system)
    options = balancing_options(arguments)
    is_fmu = any(map(saving.is_fmu, arguments.out or []))
    if is_fmu:
        fmu.port_names(system)  # a clash is better found before the long work
    _say(arguments, system)
    if hasattr(system, "error_bound"):
        _say(arguments, "\nThis model is reduced already. 'lrbt export' converts it unchanged.")
    if isinstance(system, ParametricSystem):
        return parameters.run(arguments, system, size)
    given, target, start = Keywords(**options), Target(**size), time.perf_counter()
    with sign_advice(arguments, system):
        if arguments.fields:
            free, balancing = balance_for_fields(system, given, target, match_dc=arguments.match_dc)
        else:
            balancing = compute(check_request(system, given, target))
    seconds = time.perf_counter() - start
    _say_balanced(arguments, balancing, seconds)

    if arguments.fields:
        rom = reduce_for_fields(free, balancing, target, arguments.solver)
    else:
        rom = balancing.truncate(**size, match_dc=arguments.match_dc)
    has_start = is_fmu and rom.x0_bounds is not None and len(rom.x0_bounds) == 1
    x0 = rom.project(options["x0"]) if has_start else None
    save_all(arguments, rom, bases=arguments.bases, x0=x0)  # before the sweep, which can be long
    if not mpi.is_root():
        return 0
    affordable = as_system(system).order <= _MEASURED_UP_TO
    measure = affordable if arguments.measure is None else arguments.measure
    peak = peak_error(system, rom) if measure else None
    _report(arguments, system, balancing, rom, peak, seconds)
    return 0


def _run_on_ranks(arguments: argparse.Namespace, size: dict[str, Any]) -> int:
    system = petsc.load_model(arguments)
    _say(arguments, system)
    start = time.perf_counter()
    balancing, rom = petsc.reduce_on_ranks(arguments, system, size)
    seconds = time.perf_counter() - start
    if mpi.is_root():
        _say_balanced(arguments, balancing, seconds)
        save_all(arguments, rom, bases=False)
        _report(arguments, system, balancing, rom, None, seconds)
    return 0


def _say(arguments: argparse.Namespace, *lines: object) -> None:
    if mpi.is_root() and not arguments.json:
        print(*lines, sep="\n", flush=True)


def _say_balanced(arguments: argparse.Namespace, balancing: Balancing, seconds: float) -> None:
    _say(
        arguments,
        f"\nBalanced by {balancing.method} in {seconds:.2f} s, with rank {balancing.rank}",
    )
    if len(hsv := resolved_hsv(balancing)):
        leading = " ".join(f"{value:.6g}" for value in hsv[:5])
        _say(arguments, f"  Hankel singular values: {leading}{' …' * (len(hsv) > 5)}")
        _say(arguments, orders_table(balancing))


def _report(
    arguments: argparse.Namespace,
    system: Any,
    balancing: Balancing,
    rom: ReducedSystem,
    peak: PeakError | None,
    seconds: float,
) -> None:
    """Print and plot the result. Without a ``peak``, only the sizes of ``system`` are needed."""
    _say(arguments, "", _result(balancing, rom, peak))
    minimal = channels.minimal_model(balancing)
    each = channels.measure(minimal, rom)
    _say(arguments, "", channels.table(each))
    channels.warn_if_poor(each)
    if arguments.plot:
        reference = Comparison(system, peak, "full model") if peak else None
        if minimal and each and not reference:
            reference = Comparison.standing_in(minimal, rom)
        figures.save(overview(balancing, rom, reference), arguments.plot)
    if written := [str(path) for path in (*(arguments.out or []), arguments.plot) if path]:
        _say(arguments, f"\nWrote {' and '.join(written)}")
    if arguments.json:
        summary = _summary(system, balancing, rom, peak)
        summary["channel_errors"] = each and [
            [None if np.isnan(error) else error for error in row] for row in each.errors.tolist()
        ]
        print(json.dumps(summary | {"match_dc": arguments.match_dc, "seconds": seconds}, indent=2))


def _size(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword for `Balancing.truncate`, checked now and not after the long work."""
    names = (field.name for field in dataclasses.fields(Target))
    size = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    usual = {"relative_error": _FIELD_ERROR} if arguments.fields else {"energy": _DEFAULT_ENERGY}
    size = size or usual
    Target(**size)
    return size


def _check_outputs(arguments: argparse.Namespace) -> None:
    check_out(arguments, bases=arguments.bases)
    if arguments.plot:
        if arguments.plot.suffix.lower()[1:] not in _PLOT_FORMATS:
            raise InputError(f"--plot {arguments.plot} must end in .png, .pdf or .svg.")
        check_writable(arguments.plot)
        require("matplotlib.figure", extra="plot", purpose="--plot")


def _result(balancing: Balancing, rom: ReducedSystem, peak: PeakError | None) -> str:
    measured = "not measured (--measure does that)"
    if peak is not None:
        measured = f"{peak.error:.3g} at {peak.frequency:.3g} rad/s"
    if rom.field_error is None:
        kept = {"share kept": f"{balancing.captured(rom.order):.4%} of the singular values' sum"}
    else:
        kept = {"field error": f"{rom.field_error:.3g} of the largest gain at any node"}
    rows = {
        "states": rom.order,
        **kept,
        "error bound": described_bound(rom),
        "peak error": measured,
    }
    if rom.x0_bounds is not None:
        rows["bounds for x0"] = " ".join(f"{bound:.3g}" for bound in rom.x0_bounds) + " (L2 norm)"
    return tables.fields("Reduced model", rows)


def _summary(
    system: System | SecondOrderSystem,
    balancing: Balancing,
    rom: ReducedSystem,
    peak: PeakError | None,
) -> dict[str, Any]:
    return {
        "states": system.order,
        "inputs": system.n_inputs,
        "outputs": system.n_outputs,
        "method": balancing.method,
        "offset": rom.offset,
        "rank": balancing.rank,
        "hsv": resolved_hsv(balancing).tolist(),
        "order": rom.order,
        "energy": balancing.captured(rom.order) if rom.field_error is None else None,
        "error_bound": rom.error_bound,
        "field_error": rom.field_error,
        "peak_error": None if peak is None else peak.error,
        "peak_frequency": None if peak is None else peak.frequency,
    } | {
        name: None if (value := getattr(rom, name)) is None else list(value)
        for name in ("band", "input_scale", "output_scale", "x0_bounds")
    }
