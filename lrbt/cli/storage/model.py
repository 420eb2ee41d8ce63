"""The flags that describe a storage and its grid."""

import argparse
import dataclasses
import re

from lrbt.errors import InputError
from lrbt.geothermal import Model, Storage
from lrbt.geothermal.checks import sizing
from lrbt.geothermal.physics.schemes import SCHEMES
from lrbt.support import memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = ", ".join(f"{field.name}={field.default:g}" for field in dataclasses.fields(Storage))
    add = parser.add_argument_group(
        "the storage",
        "A box of soil on the ground, insulated on the other sides. Each pipe is a layer of fluid "
        "as wide and deep as the box. A TOML file with lines like 'width = 12.5' may set any of "
        f"these, in SI units and °C: {defaults}.",
    ).add_argument
    add("--config", metavar="FILE", help="the storage's parameters, as a TOML file")
    add("--pipes", nargs="+", metavar="N", help="a number of pipes, or their heights in m")
    add(
        "--grid",
        nargs="+",
        default=["100"],
        metavar="NXxNY",
        help="cells along the pipes and in height (default: 100x100)",
    )
    add(
        "--scheme",
        choices=list(SCHEMES),
        default="conservative",
        help="conservative (the default) loses no heat; paper repeats Takam and Wunderlich",
    )


def read(arguments: argparse.Namespace) -> Model:
    """The full model that the command line describes."""
    storage = Storage() if arguments.config is None else Storage.read(arguments.config)
    if arguments.pipes:
        storage = dataclasses.replace(storage, pipes=_pipes(arguments.pipes))
    return _model(storage, *_cells(arguments.grid), arguments.scheme)


def split(values: list[str]) -> list[str]:
    """Values that were separated by spaces or by commas."""
    return " ".join(values).replace(",", " ").split()


def _pipes(values: list[str]) -> int | list[float]:
    words = split(values)
    try:
        is_count = len(words) == 1 and "." not in words[0]
        return int(words[0]) if is_count else [float(word) for word in words]
    except ValueError:
        raise InputError(
            f"--pipes takes a number such as 3, or heights such as 0.4,0.6, not {' '.join(values)}."
        ) from None


def _cells(values: list[str]) -> tuple[int, int]:
    text = " ".join(values)
    if not (match := re.fullmatch(r"(\d{1,12})(?:[ xX×,]+(\d{1,12}))?", text)):
        raise InputError(f"--grid takes numbers of cells such as 100x200, or 100, not {text}.")
    return int(match[1]), int(match[2] or match[1])


def _model(storage: Storage, nx: int, ny: int, scheme: str) -> Model:
    """The model on this grid, unless it is plain at once that the grid cannot work."""
    works = sizing.workable(storage, nx, ny, scheme)
    if works == (nx, ny):
        return storage.discretize(nx, ny, scheme=scheme)
    fault = "is too coarse: it needs 2 cells in x, and room in y for every pipe and layer of soil"
    if (size := sizing.bytes_needed(storage, nx, ny)) > (limit := memory.available()):
        fault = f"needs about {size / 1e9:,.1f} GB, and this process may use {limit / 1e9:,.1f} GB"
    raise InputError(f"--grid {nx}x{ny} {fault}. Try --grid {works[0]}x{works[1]}.")
