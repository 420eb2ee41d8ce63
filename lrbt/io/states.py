"""Reading initial states: from a file of their own, or by name from the model's."""

import os
from pathlib import Path

import numpy as np

from lrbt.errors import InputError
from lrbt.io import matrix_market
from lrbt.io.contents import as_path, reading
from lrbt.io.loading import opened
from lrbt.linalg.matrices import Matrix


def read_states(name: str, model: str) -> Matrix:
    """The matrix ``name`` in ``model``, or else the only one in the file ``name``."""
    with reading(model), opened(as_path(model)) as source:
        if name in source.contents:
            return source.contents[name].read()
        if not os.path.isfile(as_path(name)):
            raise source.refusal(f"has no {name!r}, nor is that a file", "Check the name of x0.")
    with reading(name):
        return _only_matrix(as_path(name))


def _only_matrix(path: Path) -> Matrix:
    with path.open("rb") as file:
        start = file.read(64)
        file.seek(0)
        if start.startswith(b"\x93NUMPY"):
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        if b"matrixmarket" in start.lower():
            return matrix_market.read(file, str(path))
    if path.suffix.lower() not in (".mat", ".npz"):
        return _table(path)
    with opened(path) as source:
        names = ["x0"] if "x0" in source.contents else list(source.contents)
        if len(names) != 1:
            raise source.refusal("has no x0, and not just one matrix", "Name the states x0.")
        return source.contents[names[0]].read()


def _table(path: Path) -> Matrix:
    """Numbers in plain text. Commas are refused, since 1,5 may be one number or two."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    try:
        if not any(line.partition("#")[0].strip() for line in lines):
            raise ValueError("it has no numbers")
        return np.loadtxt(lines)
    except ValueError as error:
        raise InputError(
            f"{path} is no table of states ({str(error)[:100].rstrip('.')}). Write one line for "
            "each entry of the state, with decimal points, and blanks between several states."
        ) from error
