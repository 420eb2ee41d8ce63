"""``lrbt export``: a saved model, unchanged, in other formats."""

import argparse
from typing import Any

from lrbt.cli.common import FORMATS, check_out, save_all
from lrbt.io import load


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a saved model unchanged as matrices, an FMU or a SPICE circuit",
        description="Write a saved model in other formats, with all its states and its error "
        "bound. An FMU or a SPICE circuit takes only a reduced model.",
        epilog="example: lrbt export rom.npz -o rom.cir -o rom.fmu",
    )
    parser.add_argument("model", metavar="MODEL", help="a reduced, parametric or full model")
    parser.add_argument("-o", "--out", action="append", required=True, metavar="PATH", help=FORMATS)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    check_out(arguments)
    model = load(arguments.model)
    save_all(arguments, model, bases=getattr(model, "W", None) is not None)
    print(f"{model}\n\nWrote {' and '.join(arguments.out)}")
    return 0
