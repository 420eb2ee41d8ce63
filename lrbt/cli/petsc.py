"""``lrbt reduce --solver petsc``: each MPI rank reads and keeps its own rows."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lrbt.balancing import Balancing
from lrbt.cli.common import matrix_names, show_progress
from lrbt.errors import InputError
from lrbt.io.loading import wishes_of
from lrbt.models.reduced import ReducedSystem
from lrbt.parallel import mpi
from lrbt.support import tables

#: The arguments that work with PETSc. Any other is refused, unless it has its default.
_KNOWN = {"model", "solver", "tol", "order", "error", "relative_error", "energy", *"ABCDE"}
_KNOWN |= {"symmetric", "input_rows", "output_rows", "input_names", "output_names"}
_KNOWN |= {"out", "plot", "json", "default_of"}


class Spread(NamedTuple):
    """The ``matrices`` A, B, C, D and E of a system, as this rank holds them, and its sizes."""

    matrices: tuple[Any, Any, Any, Any, Any]
    order: int
    n_inputs: int
    n_outputs: int

    def __str__(self) -> str:
        sizes = {"states": f"{self.order:,}", "inputs": self.n_inputs, "outputs": self.n_outputs}
        return tables.fields("System", sizes | {"ranks": mpi.join().size})


def split_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """lrbt's own words, and those for PETSc: each ``-lrbt_…``, with its value if one follows."""
    own: list[str] = []
    theirs: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = before.startswith("-lrbt_") and not re.match(r"-[-A-Za-z]", word)
        (theirs if is_value or word.startswith("-lrbt_") else own).append(word)
    return own, theirs


def load_model(arguments: argparse.Namespace) -> Spread:
    """This rank's part of the system that the command line names."""
    from lrbt.petsc import files
    from lrbt.petsc.ranks import Ranks

    for name, value in vars(arguments).items():
        if name not in _KNOWN and value != arguments.default_of(name):
            raise InputError(f"--solver petsc has no --{name.replace('_', '-')}. Leave it out.")
    wishes, ranks = wishes_of(matrix_names(arguments)), Ranks(mpi.join())
    A, B, C, D, E = files.load(Path(arguments.model), wishes, ranks, arguments.symmetric)
    return Spread((A, B, C, D, E), A.size[0], B.shape[1], len(C))


def reduce_on_ranks(
    arguments: argparse.Namespace, system: Spread, size: dict[str, Any]
) -> tuple[Balancing, ReducedSystem]:
    """The reduced model of this ``size``, and the balancing that it comes from."""
    from lrbt.petsc import reduction

    names = arguments.input_names, arguments.output_names
    return reduction.reduce_on_ranks(system.matrices, size, arguments.tol, names, show_progress())
