"""The ``lrbt`` command: arguments and printing only.

Each subcommand is a module with ``add_parser(commands)``, which sets ``run`` as a default.
``run(arguments)`` returns the exit status.
"""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from lrbt.errors import LrbtError

_COMMANDS = ("geothermal", "paper", "reduce", "validate")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lrbt: error: {message} (see '{self.prog} --help')\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lrbt", description="Low-rank balanced truncation.")
    parser.add_argument("--version", action="version", version=f"lrbt {version('lrbt')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        if importlib.util.find_spec(f"lrbt.cli.{name}"):
            importlib.import_module(f"lrbt.cli.{name}").add_parser(commands)
    return parser


def _report(kind: str, message: object) -> None:
    print(f"lrbt: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # σ and °C on a terminal without Unicode
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (LrbtError, OSError) as error:
        _report("error", error)
        return 1
    except MemoryError as error:
        _report("error", f"out of memory. {error}")
        return 1
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    return int(status)
