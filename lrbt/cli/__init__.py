"""The ``lrbt`` command: arguments and printing only.

Each subcommand is a module with ``add_parser(commands)``, which sets ``run`` as a default.
``run(arguments)`` returns the exit status.
"""

import argparse
import contextlib
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import NoReturn

from lrbt.cli import export, petsc, reduce, simulate, validate
from lrbt.cli.common import with_negated_names
from lrbt.cli.storage import geothermal, paper
from lrbt.cli.wording import with_flags
from lrbt.errors import LrbtError
from lrbt.parallel import mpi
from lrbt.parallel.threads import exit_if_busy
from lrbt.support.extras import require_petsc


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if flag := re.fullmatch(r"argument (--[A-E])/.*expected one argument", message):
            message += f"; write a negated name as {flag[1]}=-NAME"
        self.exit(2, f"lrbt: error: {message} (see '{self.prog} --help')\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lrbt",
        description="Turn a large linear model, such as a finite-element model of heat flow or "
        "vibration, into one with few states and a known error, by low-rank balanced truncation.",
        epilog="'lrbt COMMAND --help' explains a command. Try: lrbt reduce model.mat -o rom.mat",
    )
    parser.add_argument("--version", action="version", version=f"lrbt {version('lrbt')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (export, geothermal, paper, reduce, simulate, validate):
        command.add_parser(commands)
    return parser


def _report(kind: str, message: object) -> None:
    print(f"lrbt: {kind}: {with_flags(' '.join(str(message).split()))}", file=sys.stderr)


def _warn(message: object, *_: object, **__: object) -> None:
    if mpi.is_root():
        _report("warning", message)


class _CompilingNotice(logging.Handler):
    """Says once why the first run takes longer."""

    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said and mpi.is_root():
            _report("note", "compiling its loops for this processor. Later runs start at once.")
        self.said = True


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    """Within the block, warnings and the notice of compiling are lines on standard error."""
    logger, notice = logging.getLogger("lrbt.compiled"), _CompilingNotice()
    usual = warnings.showwarning, logger.level
    warnings.showwarning = _warn
    logger.setLevel(logging.INFO)
    logger.addHandler(notice)
    try:
        yield
    finally:
        warnings.showwarning = usual[0]
        logger.setLevel(usual[1])
        logger.removeHandler(notice)


def _fail(message: object) -> int:
    mpi.fail(lambda: _report("error", message))
    return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # σ and °C on a terminal without Unicode
    words, for_petsc = petsc.split_options(sys.argv[1:] if argv is None else argv)
    arguments = _parser().parse_args(with_negated_names(words))
    for flag in ("--out", "--plot"):
        is_repeated = sum(word.partition("=")[0] == flag for word in words) > 1
        if is_repeated and isinstance(path := getattr(arguments, flag[2:], None), os.PathLike):
            _report("warning", f"{flag} takes one path here, so only {path} is written.")
    solver = getattr(arguments, "solver", None)
    if for_petsc and solver != "petsc":
        _parser().error(f"{for_petsc[0]} needs --solver petsc")
    try:
        if solver == "petsc":
            require_petsc(for_petsc)
        if solver in ("mumps", "petsc"):
            mpi.join()  # from here on, only the first rank prints
        with _reporting():
            status = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (LrbtError, OSError) as error:
        return _fail(error)
    except MemoryError as error:
        return _fail(f"out of memory. {error}")
    except KeyboardInterrupt:
        _fail("interrupted")
        exit_if_busy()
        return 130
    return int(status)
