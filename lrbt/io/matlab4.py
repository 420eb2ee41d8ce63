"""MATLAB files of version 4, and the layout in which Dymola saves a linearized model in them.

A variable is five integers (type, rows, columns, whether it is complex, the length of its name),
the name and the values. SciPy decodes one variable at a time, once its size is checked.
"""

import io
import struct
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.contents import Contents, Entry, check_bytes, check_shape
from lrbt.linalg.matrices import Matrix
from lrbt.system import System

_HEADER_BYTES, _LONGEST_NAME = 20, 256
#: The bytes of a number, by the tens of the type. Its units say dense, text or sparse.
_WIDTHS, _TEXT, _SPARSE = (8, 4, 4, 2, 2, 1), 1, 2


class _Variable(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, int]
    length: int


def is_meant(start: bytes) -> bool:
    """Whether a file begins with a variable. The format has no mark of its own."""
    return _variable(memoryview(start)) is not None


def contents(path: Path) -> Contents:
    """The variables in a file. A text is read as an array of its lines."""
    check_bytes(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    found: Contents = {}
    while data:
        variable = _variable(data)
        if variable is None or variable.length > len(data) or variable.name in found:
            raise ValueError("a variable has no header, ends too early or stands twice")
        read = partial(_read, f"{variable.name} in {path}", variable, data[: variable.length])
        if variable.kind == _SPARSE:
            found[variable.name] = Entry.matrix(read, read().shape)
        elif variable.kind == _TEXT:
            found[variable.name] = Entry(read, "char", partial(tuple, variable.shape[:1]))
        else:
            found[variable.name] = Entry.matrix(read, variable.shape)
        data = data[variable.length :]
    return found


def with_blocks(found: Contents, label: str) -> Contents:
    """The contents, with Dymola's ``ABCD = [A B; C D]`` of ``nx`` states taken apart."""
    if not {"ABCD", "nx"} <= found.keys() or "A" in found:
        return found
    whole, nx = cache(found["ABCD"].read), found["nx"].read().item()
    rows, columns = found["ABCD"].shape()
    if nx not in range(1, min(rows, columns)):
        raise InputError(
            f"{label} has nx = {nx} for an ABCD of {rows} × {columns}, which leaves no states, "
            "inputs or outputs. Declare inputs and outputs at the top level, and linearize again."
        )
    n = int(nx)
    states, ports = slice(n), slice(n, None)
    blocks = {
        "A": ((states, states), (n, n)),
        "B": ((states, ports), (n, columns - n)),
        "C": ((ports, states), (rows - n, n)),
        "D": ((ports, ports), (rows - n, columns - n)),
    }
    return found | {
        letter: Entry.matrix(partial(lambda at: whole()[at], at), shape)
        for letter, (at, shape) in blocks.items()
    }


def port_names(found: Contents, system: System) -> dict[str, list[str]]:
    """Dymola's names of the inputs and outputs, which follow those of the states."""
    if "xuyName" not in found or not found["xuyName"].shape():  # later versions' text is not read
        return {}
    names = [str(name).strip(" \0") for name in np.ravel(found["xuyName"].read())]
    inputs, outputs = np.split(names[system.order :], [system.n_inputs])
    return {"input_names": inputs.tolist(), "output_names": outputs.tolist()}


def _variable(data: memoryview) -> _Variable | None:
    for byte_order, thousands in (("<", 0), (">", 1000)) if len(data) > _HEADER_BYTES else ():
        code, rows, columns, is_complex, letters = struct.unpack_from(f"{byte_order}5I", data)
        precision, kind = divmod(code - thousands, 10)
        if precision in range(6) and kind <= _SPARSE and is_complex < 2 <= letters <= _LONGEST_NAME:
            name = bytes(data[_HEADER_BYTES:][:letters]).rstrip(b"\0").decode("latin-1")
            size = rows * columns * _WIDTHS[precision] * (1 + (is_complex and kind != _SPARSE))
            if name.isprintable():
                return _Variable(name, kind, (rows, columns), _HEADER_BYTES + letters + size)
    return None


def _read(what: str, variable: _Variable, data: memoryview) -> Matrix:
    check_shape(what, variable.shape)
    with np.errstate(invalid="raise"):  # where an index is no number
        M = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)[variable.name]
    if sp.issparse(M):
        check_shape(what, M.shape, M.nnz)
    return M
