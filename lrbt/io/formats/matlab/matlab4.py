"""MATLAB files of version 4, and the layout in which Dymola saves a linearized model in them.

SciPy's reader of this version is plain Python, so a damaged file cannot crash it.
"""

import io
import struct
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.formats.contents import Contents, Entry, check_bytes, check_shape
from lrbt.models.system import System

#: A variable's type: the tens tell the kind of number, and the units dense, text or sparse.
_TYPES = {10 * number + storage for number in range(6) for storage in range(3)}
_LONGEST_NAME = 256


def is_meant(start: bytes) -> bool:
    """Whether a file begins with a variable. The format has no mark of its own.

    A variable is five integers (type, rows, columns, whether it is complex, the length of its
    name), the name and the values. A big-endian file adds 1000 to the type.
    """
    for byte_order, added in (("<", 0), (">", 1000)):
        code, _, _, is_complex, letters = struct.unpack_from(f"{byte_order}5I", start.ljust(20))
        if code - added in _TYPES and is_complex < 2 <= letters <= _LONGEST_NAME:
            return True
    return False


def contents(path: Path) -> Contents:
    """The variables in a file. A text is read as an array of its lines."""
    check_bytes(path, path.stat().st_size)
    data = io.BytesIO(path.read_bytes())  # unlike a file, this takes no memory for a false size
    with np.errstate(invalid="raise"):  # where an index is no number
        variables = scipy.io.loadmat(data, spmatrix=False)
    if len(scipy.io.whosmat(data)) != len(variables) or not "".join(variables).isprintable():
        raise ValueError("a name stands twice, or holds control characters")
    for name, M in variables.items():
        check_shape(f"{name} in {path}", M.shape, M.nnz if sp.issparse(M) else None)
    return {name: Entry.of(M) for name, M in variables.items()}


def with_blocks(found: Contents, label: str) -> Contents:
    """The contents, with Dymola's ``ABCD = [A B; C D]`` of ``nx`` states taken apart."""
    if not {"ABCD", "nx"} <= found.keys() or "A" in found:
        return found
    whole, nx = found["ABCD"].read(), found["nx"].read().item()
    if nx not in range(1, min(whole.shape)):
        raise InputError(
            f"{label} has nx = {nx} for an ABCD of shape {whole.shape}, which leaves no states, "
            "inputs or outputs. Declare inputs and outputs at the top level, and linearize again."
        )
    n = int(nx)
    blocks = {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
    return found | {letter: Entry.of(M) for letter, M in blocks.items()}


def port_names(found: Contents, system: System) -> dict[str, list[str]]:
    """Dymola's names of the inputs and outputs, which follow those of the states."""
    if "xuyName" not in found or not found["xuyName"].shape():  # later versions' text is not read
        return {}
    names = [str(name).strip(" \0") for name in np.ravel(found["xuyName"].read())]
    inputs, outputs = np.split(names[system.order :], [system.n_inputs])
    return {"input_names": inputs.tolist(), "output_names": outputs.tolist()}
