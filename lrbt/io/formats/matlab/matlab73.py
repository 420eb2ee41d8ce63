"""MATLAB files of version 7.3, which are HDF5.

The HDF5 library can corrupt memory on a damaged file, so h5py runs in a child process. The child
answers with an .npz archive, in which a string stands for each variable that is no matrix.
"""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats import npz
from lrbt.io.formats.contents import Contents, check_bytes, not_a_matrix, reading
from lrbt.linalg.matrices import Array, Matrix
from lrbt.support.extras import require

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
#: The child's exit status when its output is a message for the user.
_REFUSED = 65
#: The child gets this long, and a second more for each megabyte of the file.
_PATIENCE_SECONDS = 60


def contents(path: Path) -> Contents:
    """The variables in a file, and the fields of its structs."""
    require("h5py", extra="hdf5", purpose="Reading a MATLAB 7.3 file")
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"import {__name__} as m; m.answer()", path],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_SECONDS + path.stat().st_size / 1e6,
        )
    except subprocess.TimeoutExpired as error:
        raise ValueError("the HDF5 library does not finish reading it") from error
    if child.returncode == _REFUSED:
        raise InputError(os.fsdecode(child.stdout))
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(f"the HDF5 reader ended with status {child.returncode} {last_words}")
    found = npz.contents(zipfile.ZipFile(io.BytesIO(child.stdout)), str(path))
    return {
        name: entry if entry.summary else not_a_matrix(name, str(path), str(entry.read()))
        for name, entry in found.items()
    }


def answer() -> None:
    """The child's main function."""
    path = sys.argv[1]
    try:
        with reading(path):
            variables = _read_variables(path)
    except InputError as error:
        sys.stdout.buffer.write(os.fsencode(str(error)))
        sys.exit(_REFUSED)
    archive = io.BytesIO()  # zipfile would seek in a pipe that claims it can, as on Windows
    npz.write(archive, variables)
    sys.stdout.buffer.write(archive.getbuffer())


def _read_variables(path: str) -> dict[str, Matrix]:
    import h5py

    variables: dict[str, Matrix] = {}
    total = 0

    def array(dataset: Any) -> Array:
        nonlocal total
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} points to another file")
        total += dataset.size * max(dataset.dtype.itemsize, 8)
        check_bytes(f"Unpacked, {path}", total)
        values = dataset[()]
        return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def visit(group: Any, prefix: str) -> None:
        for key in group:
            if key.startswith("#"):  # what cells and objects refer to
                continue
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                raise ValueError(f"{key} is a link")
            name, item = prefix + key, group[key]
            kind = item.attrs.get("MATLAB_class", "cell")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            if item.attrs.get("MATLAB_empty"):
                variables[name] = np.zeros((0, 0))
            elif kind == "struct":
                visit(item, f"{name}.")
            elif kind not in _NUMERIC:
                variables[name] = np.array(kind)
            elif "MATLAB_sparse" in item.attrs:
                starts = variables[f"{name}.indptr"] = array(item["jc"])
                variables[f"{name}.shape"] = [int(item.attrs["MATLAB_sparse"]), len(starts) - 1]
                for part, stored in (("data", "data"), ("indices", "ir")):  # absent if all are 0
                    variables[f"{name}.{part}"] = (
                        array(item[stored]) if starts.any() else starts[:0]
                    )
            else:
                variables[name] = np.atleast_2d(array(item)).T  # MATLAB stores by columns

    with h5py.File(path, "r", locking=False) as file:
        visit(file, "")
    return variables
