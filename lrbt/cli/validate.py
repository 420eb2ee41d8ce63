"""``lrbt validate``: cross-check a model's reduction against pyMOR."""

import argparse
from typing import Any

from lrbt.cli.common import add_model_arguments, balancing_options, load_model, sign_advice
from lrbt.solvers import mpi
from lrbt.validation import validate

_STATUS = {"agree": 0, "disagree": 3, "inconclusive": 4}


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "validate",
        help="cross-check a model's reduction against pyMOR",
        description="Reduce a model with lrbt and with pyMOR, and compare the results. The exit "
        "status is 0 if they agree, 3 if they disagree, and 4 if pyMOR cannot settle it.",
    )
    parser.add_argument(
        "--order",
        type=int,
        metavar="N",
        help="of the reduced models that are compared (default: near 99%% energy)",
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
