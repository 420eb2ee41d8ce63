"""NumPy's .npz archives, without pickle.

A sparse matrix ``A`` is stored by columns, as ``A.data``, ``A.indices``, ``A.indptr`` and
``A.shape``. SciPy's ``save_npz`` fills a whole archive with one matrix.
"""

import io
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from lrbt.errors import InputError
from lrbt.io.formats.contents import (
    Contents,
    Entry,
    check_bytes,
    check_shape,
    check_zip,
    compressed_columns,
    reading,
)
from lrbt.linalg.matrices import Array, Matrix

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


def read_arrays(path: str | os.PathLike[str]) -> dict[str, Array]:
    """Every array in an .npz file. A missing, damaged or oversized file is an `InputError`."""
    label = os.fspath(path)
    if not os.path.isfile(path):
        raise InputError(f"There is no file {label}. Check the path.")
    with reading(label), open(path, "rb") as file:
        if not b"PK".startswith(file.read(2)):  # a shorter file is reported as cut short
            raise InputError(f"{label} is not an .npz file. For other formats, use lrbt.load.")
        with zipfile.ZipFile(file) as archive:
            return {name: entry.read() for name, entry in _arrays(archive, label).items()}


def contents(archive: zipfile.ZipFile, label: str) -> Contents:
    """The arrays in an archive, with the parts of each sparse matrix joined."""
    found = _arrays(archive, label)
    if {"format", "shape", "data"} <= found.keys():
        return {"matrix": Entry(partial(_read_scipy, found, label), "sparse")}
    for name in [name.removesuffix(".indptr") for name in found if name.endswith(".indptr")]:
        *parts, size = (found.pop(f"{name}.{part}") for part in _SPARSE_PARTS)
        rows, columns = map(int, size.read())
        read = partial(_read_sparse, f"{name} in {label}", parts, (rows, columns))
        found[name] = Entry.matrix(read, (rows, columns))
    return found


def write(file: IO[bytes], matrices: Mapping[str, Matrix]) -> None:
    """Write dense and ``csc`` matrices as an archive."""
    arrays: dict[str, Any] = {}
    for name, M in matrices.items():
        if sp.issparse(M):
            arrays |= {f"{name}.{part}": getattr(M, part) for part in _SPARSE_PARTS}
        else:
            arrays[name] = M
    with zipfile.ZipFile(file, "w") as archive:  # numpy.savez takes no array named "file"
        for name, M in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(M), allow_pickle=False)


def _arrays(archive: zipfile.ZipFile, label: str) -> Contents:
    check_zip(label, archive)
    return {
        name: array(f"{name} in {label}", partial(archive.open, member), member.file_size)
        for member in archive.infolist()
        if (name := member.filename.removesuffix(".npy")) != member.filename
    }


def array(what: str, opened: Callable[[], Any], length: int | None = None) -> Entry:
    """An .npy file of ``length`` bytes, if that is known."""
    with opened() as stream:
        is_version_1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        start = stream.tell()
    if dtype.hasobject:
        return Entry.unusable(
            "pickled",
            f"{what} is a pickled Python object, and lrbt never unpickles, since that can run "
            "code. Store plain arrays, or write sparse matrices with lrbt.save.",
        )

    def read() -> Array:
        check_bytes(what, math.prod(shape) * max(dtype.itemsize, 8))
        if length not in (None, start + math.prod(shape) * dtype.itemsize):
            raise ValueError(f"{what} does not hold the {shape} array that it declares")
        with opened() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Entry.matrix(read, shape)


def _read_sparse(what: str, parts: list[Entry], shape: tuple[int, int]) -> Matrix:
    data, rows, starts = (part.read() for part in parts)
    check_shape(what, shape, data.size)
    return compressed_columns(data, rows, starts, shape)


def _read_scipy(parts: Contents, label: str) -> Matrix:
    """Let SciPy put the parts together once they are checked, since it trusts them."""
    arrays = {name: part.read() for name, part in parts.items()}
    check_shape(label, tuple(map(int, arrays["shape"])), arrays["data"].size)
    if "indptr" in arrays and (arrays["indptr"][1:] < arrays["indptr"][:-1]).any():
        raise ValueError("its sparse indices are out of order")
    write(checked := io.BytesIO(), arrays)
    checked.seek(0)
    M = sp.load_npz(checked)
    if "indptr" in arrays:
        M.check_format()
    return sp.coo_array(M)
