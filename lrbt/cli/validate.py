"""``lrbt validate``: cross-check a model's reduction against pyMOR."""

import argparse
from typing import Any

from lrbt.cli.common import add_model_arguments, balancing_options, load_model, sign_advice
from lrbt.parallel import mpi
from lrbt.validation import validate

_STATUS = {"agree": 0, "disagree": 3, "inconclusive": 4}


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "validate",
        help="cross-check a model's reduction against pyMOR",
        description="Get a second opinion: reduce a model with lrbt and with pyMOR, an independent "
        "package, and compare their Hankel singular values (how much each state adds to the "
        "response) and their reduced models. Nothing is saved. The exit status is 0 if they agree, "
        "3 if they disagree, and 4 if pyMOR cannot settle it.",
        epilog="example: lrbt validate model.mat --order 20",
        usage="%(prog)s MODEL [--order N] [options]",
    )
    parser.add_argument(
        "--order",
        type=int,
        metavar="N",
        help="the states of the two reduced models (default: enough for about 99%% of the "
        "singular values' sum)",
    )
    add_model_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    system = load_model(arguments)
    with sign_advice(arguments, system):
        validation = validate(system, arguments.order, **balancing_options(arguments))
    if mpi.is_root():
        print(validation)
    return _STATUS[validation.verdict]
