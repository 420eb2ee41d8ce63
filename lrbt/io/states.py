"""Reading initial states: from a file of their own, or by name from the model's."""

import os

from lrbt.io.formats.contents import as_path, reading
from lrbt.io.formats.single import read_matrix
from lrbt.io.matching.sets import opened
from lrbt.linalg.matrices import Matrix


def read_states(name: str, model: str) -> Matrix:
    """The matrix ``name`` in ``model``, or else x0 or the only matrix in the file ``name``."""
    path = as_path(name)
    with reading(model), opened(as_path(model)) as source:
        if name in source.contents:
            return source.contents[name].read()
        if not os.path.isfile(path):
            raise source.refusal(f"has no {name!r}, nor is that a file", "Check the name of x0.")
    if path.suffix.lower() in (".mat", ".npz"):
        with reading(name), opened(path) as source:
            if "x0" in source.contents:
                return source.contents["x0"].read()
    M = read_matrix(path, symmetric=False)
    return M.T if M.shape[:-1] == (1,) else M  # one state may be written as a row
