"""What the subcommands share."""

import argparse
import contextlib
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from lrbt import solvers, tables
from lrbt.balancing import Balancing
from lrbt.errors import UnstableSystemError
from lrbt.io import load
from lrbt.io.atomic import check_writable
from lrbt.lyapunov.options import METHODS
from lrbt.solvers import mpi
from lrbt.system import System

__all__ = [
    "add_model_arguments",
    "balancing_options",
    "check_writable",
    "load_model",
    "orders_table",
    "show_progress",
    "sign_advice",
    "with_negated_names",
]


def show_progress() -> bool:
    """Whether someone is watching: standard error is a terminal, and this is the first rank."""
    return sys.stderr.isatty() and mpi.is_root()


def orders_table(balancing: Balancing) -> str:
    """The smallest orders that capture 90, 95 and 99% of the sum of the singular values."""
    orders = {share: balancing.order_for(energy=share) for share in (0.90, 0.95, 0.99)}
    return tables.columns(
        ("energy", "order", "error bound"),
        (
            (f"{share:.0%}", order, f"{balancing.error_bound(order):.3g}")
            for share, order in orders.items()
        ),
    )


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that `load_model` and `balancing_options` read."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a .mat or .npz file, or a Matrix Market set: its folder, archive, stem or a member",
    )
    add = parser.add_argument_group("balancing").add_argument
    add(
        "--method",
        choices=METHODS,
        default="auto",
        help="how the Gramians are found (default: auto)",
    )
    add(
        "--solver",
        choices=solvers.NAMES,
        default="auto",
        help="the sparse solver (default: auto)",
    )
    add("--threads", type=int, metavar="N", help="the most cores to use (default: all there are)")
    add("--tol", type=float, default=1e-8, help="of the singular values, over σ₁ (default: 1e-8)")
    add(
        "--offset",
        type=float,
        default=0.0,
        metavar="α",
        help="balance A − αE, for a system with poles on or just right of the imaginary axis",
    )
    names = parser.add_argument_group(
        "names of the matrices in MODEL",
        "Needed only if they are not the plain letters. A name may be negated (--A=-K) or "
        "transposed (--C B.T), and 'none' leaves D or E out.",
    )
    for letter in "ABCDE":
        names.add_argument(f"--{letter}", f"-{letter}", default="auto", metavar="NAME")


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
def sign_advice(arguments: argparse.Namespace, system: System) -> Iterator[None]:
    """Where an unstable A looks like a stiffness matrix, add the flag that turns its sign."""
    try:
        yield
    except UnstableSystemError as error:
        if system.A.diagonal().min() <= 0:
            raise
        name = arguments.A
        flag = f"--A {name[1:]}" if name.startswith("-") else f"--A=-{name}"
        if name == "auto":
            flag = "--A=-NAME, with the name that A has in the file"
        raise UnstableSystemError(
            f"{error} To turn the sign, pass {flag}.",
            error.pole,
        ) from error


def load_model(arguments: argparse.Namespace) -> System:
    """The system that the command line names."""
    names = {letter: getattr(arguments, letter) for letter in "ABCDE"}
    names |= {letter: None for letter in "DE" if names[letter].lower() == "none"}
    return load(arguments.model, **names)


def balancing_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `lrbt.balance`."""
    options = {
        name: getattr(arguments, name) for name in ("method", "solver", "tol", "offset", "threads")
    }
    return options | {"progress": show_progress()}
