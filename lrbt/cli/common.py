"""What the subcommands share."""

import argparse
import contextlib
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lrbt import solvers
from lrbt.balancing import Balancing
from lrbt.errors import InputError, UnstableSystemError
from lrbt.io import load, save, saving
from lrbt.io.formats.contents import Rows
from lrbt.io.states import read_states
from lrbt.lyapunov.base.options import METHODS
from lrbt.models.second_order import SecondOrderSystem
from lrbt.parallel import mpi
from lrbt.support import tables

FORMATS = ".mat, .npz, .mtx, .A, a folder/, or .fmu or .cir for a simulator; repeat it for several"


def show_progress() -> bool:
    """Whether someone is watching: standard error is a terminal, and this is the first rank."""
    return sys.stderr.isatty() and mpi.is_root()


def orders_table(balancing: Balancing) -> str:
    """The smallest orders that capture 90, 95 and 99% of the sum of the singular values."""
    orders = {share: balancing.order_for(energy=share) for share in (0.90, 0.95, 0.99)}
    return tables.columns(
        ("share of their sum", "order", "error bound"),
        (
            (f"{share:.0%}", order, f"{balancing.error_bound(order):.3g}")
            for share, order in orders.items()
        ),
    )


def check_out(arguments: argparse.Namespace, *, bases: bool = False) -> None:
    """Refuse a path of ``-o`` that cannot be written, and ``bases`` if no path can hold them."""
    paths = arguments.out or []
    if bases and not paths:
        raise InputError("--bases needs a file to save them in. Add -o PATH.")
    for path in paths:
        saving.check_destination(path, bases=bases and all(map(saving.is_for_simulator, paths)))
        if _overwrites(Path(arguments.model), path):
            raise InputError(f"-o {path} would overwrite the model. Choose another path.")


def save_all(arguments: argparse.Namespace, model: Any, *, bases: bool, x0: Any = None) -> None:
    """Write the model to each path, with the ``bases`` and the start ``x0`` where they fit."""
    for path in arguments.out or []:
        with_bases = bases and not saving.is_for_simulator(path)
        save(path, model, bases=with_bases, x0=x0 if saving.is_fmu(path) else None)


def _overwrites(model: Path, out: str) -> bool:
    """Whether ``out`` names the model's own file, or its set of files."""
    source = model.resolve()
    files = [file.resolve() for file in saving.files_of(out)]
    names = list(files)
    if len(files) > 1:  # a set also goes by its folder and its stem
        target = Path(out).resolve()
        names += [files[0].parent, target, target.parent / target.stem]
    return source in names and any(file.exists() for file in files)


def add_model_arguments(parser: argparse.ArgumentParser, more_solvers: Sequence[str] = ()) -> None:
    """The arguments that `load_model` and `balancing_options` read."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a .mat or .npz file, or a set of matrix files: its folder, archive, stem or a member",
    )
    add = parser.add_argument_group("how it is computed").add_argument
    add(
        "--method",
        choices=METHODS,
        default="auto",
        help="adi (alternating direction implicit) and krylov suit large sparse models, sign and "
        "bartels-stewart small ones (default: auto, which chooses)",
    )
    add(
        "--solver",
        choices=[*solvers.NAMES, *more_solvers],
        default="auto",
        help="the sparse solver (default: auto)",
    )
    add("--threads", type=int, metavar="N", help="the most cores to use (default: all there are)")
    add(
        "--tol",
        type=float,
        help="the accuracy of the singular values, relative to the largest (default: 1e-8, or "
        "what --error or --relative-error needs)",
    )
    add(
        "--offset",
        type=float,
        default=0.0,
        metavar="α",
        help="for a model that drifts or grows more slowly than exp(αt): reduce A − αE, and "
        "shift back; α is in 1/s",
    )
    _add_variants(parser)
    names = parser.add_argument_group(
        "names of the matrices in MODEL",
        "Needed only if they are not the plain letters. In a folder, a file's name stands for its "
        "matrix. A name may be negated (--A=-K) or transposed (--C B.T), and 'none' leaves D, E or "
        "the damping out.",
    )
    for letter in "ABCDE":
        joined: dict[str, Any] = {"action": "append", "help": "repeat it to join several"}
        usage = joined if letter in "BC" else {"default": "auto"}
        names.add_argument(f"--{letter}", f"-{letter}", metavar="NAME", **usage)
    for name in ("M", "K", "damping", "C-velocity"):
        names.add_argument(f"--{name}", default="auto", metavar="NAME", help="of a structure")
    _add_missing(parser)


def _add_missing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what MODEL may lack")
    add, damping = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add(
        "--symmetric",
        action=argparse.BooleanOptionalAction,
        help="whether to mirror a matrix of which a file holds one triangle without saying so",
    )
    add("--time-increment", type=float, metavar="DT", help="of CalculiX's heat export, in s")
    damping(
        "--damping-ratio",
        type=float,
        nargs=3,
        metavar=("RATIO", "W1", "W2"),
        help="Rayleigh damping with this ratio (0.01 for 1%%) at two frequencies, in rad/s",
    )
    damping(
        "--rayleigh",
        type=float,
        nargs=2,
        metavar=("ALPHA", "BETA"),
        help="damp a structure by ALPHA·M + BETA·K",
    )
    for side, letter in (("input", "B"), ("output", "C")):
        add(
            f"--{side}-rows",
            type=int,
            nargs="+",
            metavar="ROW",
            help=f"in place of {letter}: an {side} at each of these rows, counted from one",
        )


def _add_variants(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the model is for").add_argument
    for side in ("input", "output"):
        add(
            f"--{side}-scale",
            type=float,
            nargs="+",
            metavar="SIZE",
            help=f"the typical size of each {side}, in its own unit, so that all count alike",
        )
    add("--x0", metavar="FILE|NAME", help="initial states as columns: a file, or a matrix in MODEL")
    add(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="be accurate only between these frequencies, in rad/s (2π times Hz)",
    )
    add(
        "--unstable",
        choices=("raise", "keep"),
        help="keep the modes that do not decay, and reduce the rest (default: raise an error)",
    )


def with_negated_names(words: Sequence[str]) -> list[str]:
    """The words with ``--A -K`` joined to ``--A=-K``, since argparse takes ``-K`` for a flag."""
    joined: list[str] = []
    for word in words:
        flag = re.fullmatch(r"--?([A-E])", joined[-1]) if joined else None
        is_name = re.fullmatch(r"-[^-].*", word) and not re.fullmatch(r"-[A-Eoh]", word)
        if flag and (is_name or word == f"-{flag[1]}"):
            joined[-1] = f"--{flag[1]}={word}"
        else:
            joined.append(word)
    return joined


@contextlib.contextmanager
def sign_advice(arguments: argparse.Namespace, system: Any) -> Iterator[None]:
    """Where an unstable A looks like a stiffness matrix, add the flag that turns its sign."""
    try:
        yield
    except UnstableSystemError as error:
        if isinstance(system, SecondOrderSystem) or system.A.diagonal().min() <= 0:
            raise
        name = arguments.A
        flag = f"--A {name[1:]}" if name.startswith("-") else f"--A=-{name}"
        if name == "auto":
            flag = "--A=-NAME, with the name that A has in the file"
        raise UnstableSystemError(
            f"{error} To turn the sign, pass {flag}.",
            error.pole,
        ) from error


def matrix_names(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `lrbt.load` that name the matrices."""
    optional = ("D", "E", "damping", "C_velocity")
    names = {name: getattr(arguments, name) for name in (*"AMK", *optional)}
    names |= {letter: getattr(arguments, letter) or "auto" for letter in "BC"}
    names |= {name: None for name in optional if names[name].lower() == "none"}
    for side, letter in (("input", "B"), ("output", "C")):
        if rows := getattr(arguments, f"{side}_rows"):
            if names[letter] != "auto":
                raise InputError(f"--{side}-rows stands in place of --{letter}. Give only one.")
            names[letter] = Rows(tuple(rows))
    return names


def load_model(arguments: argparse.Namespace) -> Any:
    """The system that the command line names."""
    names = matrix_names(arguments) | {"time_increment": arguments.time_increment}
    ratio = arguments.damping_ratio
    rayleigh = _rayleigh(*ratio) if ratio else arguments.rayleigh
    return load(arguments.model, rayleigh=rayleigh, symmetric=arguments.symmetric, **names)


def _rayleigh(ratio: float, first: float, second: float) -> tuple[float, float]:
    """α and β for which (α/ω + βω)/2 is ``ratio`` at both frequencies."""
    if not (0 < ratio < 1 and first > 0 and second > 0):
        raise InputError(
            "--damping-ratio takes a ratio between 0 and 1, such as 0.01 for 1%, and then two "
            "positive frequencies in rad/s."
        )
    beta = 2 * ratio / (first + second)
    return beta * first * second, beta


def balancing_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `lrbt.balance`."""
    names = ["method", "solver", "tol", "offset", "threads"]
    names += ["input_scale", "output_scale", "band", "unstable"]
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.x0 is not None:
        options["x0"] = read_states(arguments.x0, arguments.model)
    return options | {"progress": show_progress()}
