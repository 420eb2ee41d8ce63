"""``lrbt reduce``: from a model on disk to a reduced one."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from lrbt import tables
from lrbt.balancing import Balancing, PeakError, balance, peak_error
from lrbt.balancing.result import resolved_hsv
from lrbt.cli import channels
from lrbt.cli.common import (
    add_model_arguments,
    balancing_options,
    load_model,
    orders_table,
    sign_advice,
)
from lrbt.errors import InputError
from lrbt.extras import require
from lrbt.interop import as_system
from lrbt.io import fmu, save, saving
from lrbt.io.atomic import check_writable, replacing
from lrbt.linalg import matrices
from lrbt.names import renamed
from lrbt.overview import Reference, overview
from lrbt.second_order import SecondOrderSystem
from lrbt.solvers import mpi
from lrbt.system import ReducedSystem, System, described_bound

_DEFAULT_ENERGY = 0.99
#: Above so many states the sweep takes far longer than the reduction, and is run on request only.
_MEASURED_UP_TO = 10_000
_PLOT_FORMATS = ("png", "pdf", "svg")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "reduce",
        help="reduce a model from a file, and save it as matrices or as an FMU",
        description="Replace a large linear model, E x' = A x + B u, y = C x + D u, or a structure "
        "with mass and stiffness matrices, by one with few states and nearly the same response "
        "from the inputs u to the outputs y. Each state has a Hankel singular value, which tells "
        "how much it adds to that response; those with the largest are kept. The error bound "
        "limits the error's amplitude for a sine input of amplitude 1, at every frequency.",
        epilog="example: lrbt reduce model.mat --error 0.01 -o rom.fmu --plot rom.png",
        usage="%(prog)s MODEL [--order N | --error E | --energy S] [-o PATH] [options]",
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
        "--energy",
        type=float,
        metavar="S",
        help="keep the fewest states that hold the share S of the singular values' sum "
        f"(the default, with S = {_DEFAULT_ENERGY})",
    )
    group.add_argument("--match-dc", action="store_true", help="keep the steady state exactly")
    add = parser.add_argument_group("results").add_argument
    add(
        "-o",
        "--out",
        metavar="PATH",
        help="save the model: .mat, .npz, .mtx, .A, a folder/, or .fmu for a simulator",
    )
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
    add_model_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    size = _size(arguments)
    _check_outputs(arguments)
    system = renamed(load_model(arguments), arguments.input_names, arguments.output_names)
    options = balancing_options(arguments)
    is_fmu = arguments.out is not None and saving.is_fmu(arguments.out)
    if is_fmu:
        fmu.port_names(system)  # a clash is better found before the long work

    def say(*lines: object) -> None:
        if mpi.is_root() and not arguments.json:
            print(*lines, sep="\n", flush=True)

    say(system)
    start = time.perf_counter()
    with sign_advice(arguments, system):
        balancing = balance(system, **options)
    seconds = time.perf_counter() - start
    say(f"\nBalanced by {balancing.method} in {seconds:.2f} s, with rank {balancing.rank}")
    if len(hsv := resolved_hsv(balancing)):
        leading = " ".join(f"{value:.6g}" for value in hsv[:5])
        say(f"  Hankel singular values: {leading}{' …' * (len(hsv) > 5)}")
        say(orders_table(balancing))

    rom = balancing.truncate(**size, match_dc=arguments.match_dc)
    if arguments.out is not None:  # before the sweep, which the user may not care to wait for
        has_start = is_fmu and rom.x0_bounds is not None and len(rom.x0_bounds) == 1
        x0 = rom.project(options["x0"]) if has_start else None
        save(arguments.out, rom, bases=arguments.bases, x0=x0)
    if not mpi.is_root():
        return 0
    affordable = as_system(system).order <= _MEASURED_UP_TO
    measure = affordable if arguments.measure is None else arguments.measure
    peak = peak_error(system, rom) if measure else None
    say("", _result(balancing, rom, peak))
    minimal = channels.minimal_model(balancing)
    each = channels.measured(minimal, rom)
    say("", channels.table(each))
    channels.warn_if_poor(each)
    if arguments.plot:
        reference = Reference(system, peak, "full model") if peak else None
        if minimal and each and not reference:
            reference = Reference.standing_in(minimal, rom)
        figure = overview(balancing, rom, reference)
        with replacing(arguments.plot) as file:
            figure.savefig(file, format=arguments.plot.suffix.lower()[1:], dpi=110)
    if written := [str(path) for path in (arguments.out, arguments.plot) if path]:
        say(f"\nWrote {' and '.join(written)}")
    if arguments.json:
        summary = _summary(system, balancing, rom, peak)
        summary["channel_errors"] = each and [
            [None if np.isnan(error) else error for error in row] for row in each.errors.tolist()
        ]
        print(json.dumps(summary | {"match_dc": arguments.match_dc, "seconds": seconds}, indent=2))
    return 0


def _size(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword for `Balancing.truncate`, checked now and not after the long work."""
    if arguments.order is not None:
        return {"order": matrices.whole_number("--order", arguments.order)}
    if arguments.error is not None:
        return {"error": matrices.positive_number("--error", arguments.error)}
    energy = _DEFAULT_ENERGY if arguments.energy is None else arguments.energy
    if not 0 < energy <= 1:
        raise InputError(f"--energy is a share above 0 and up to 1, such as 0.99, not {energy:g}.")
    return {"energy": energy}


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.out is not None:
        saving.check_destination(arguments.out, bases=arguments.bases)
        if _overwrites(Path(arguments.model), arguments.out):
            raise InputError(f"-o {arguments.out} would overwrite the model. Choose another path.")
    elif arguments.bases:
        raise InputError("--bases needs a file to save them in. Add -o PATH.")
    if arguments.plot:
        if arguments.plot.suffix.lower()[1:] not in _PLOT_FORMATS:
            raise InputError(f"--plot {arguments.plot} must end in .png, .pdf or .svg.")
        check_writable(arguments.plot)
        require("matplotlib.figure", extra="plot", purpose="--plot")


def _overwrites(model: Path, out: str) -> bool:
    """Whether ``out`` names the model's own file, or its set of files."""
    source = model.resolve()
    files = [file.resolve() for file in saving.files_of(out)]
    names = list(files)
    if len(files) > 1:  # a set also goes by its folder and its stem
        target = Path(out).resolve()
        names += [files[0].parent, target, target.parent / target.stem]
    return source in names and any(file.exists() for file in files)


def _result(balancing: Balancing, rom: ReducedSystem, peak: PeakError | None) -> str:
    measured = "not measured (--measure does that)"
    if peak is not None:
        measured = f"{peak.error:.3g} at {peak.frequency:.3g} rad/s"
    rows = {
        "states": rom.order,
        "share kept": f"{balancing.captured(rom.order):.4%} of the singular values' sum",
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
        "energy": balancing.captured(rom.order),
        "error_bound": rom.error_bound,
        "peak_error": None if peak is None else peak.error,
        "peak_frequency": None if peak is None else peak.frequency,
    } | {
        name: None if (value := getattr(rom, name)) is None else list(value)
        for name in ("band", "input_scale", "output_scale", "x0_bounds")
    }
