"""Small models, and writers of foreign files that share no code with lrbt."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lrbt
from lrbt.io import load
from lrbt.linalg.matrices import dense

#: One symmetric matrix, as ANSYS writes it with a right-hand side, and as Abaqus does.
HARWELL_BOEING = (
    "Stiffness\n    17     4     5     5     3\nRSA     3     3     5     0\n"
    "(I14)           (I14)           (d25.15)            (d25.15)\nF     1     3\n"
    + "".join(f"{number:14}\n" for number in (1, 3, 5, 6, 1, 2, 2, 3, 3))
    + "".join(f"{value / 10:21.15f}D+01\n" for value in (4, -1.5, 5, -2, 6, 0, 7, 0))
)
ABAQUS = """\
** Assembled operator Stiffness - 3 by 3, entries 5, symmetric
5,1, 5,1,  4.0e+00
5,2, 5,1, -1.5e+00
5,2, 5,2,  5.0e+00
70,1, 5,2, -2.0e+00
70,1, 70,1,  6.0e+00
"""


def example(seed=0, order=4):
    """The matrices of a system with two inputs and three outputs."""
    rng = np.random.default_rng(seed)
    pattern = rng.random((order, order)) < 0.5
    return {
        "A": sp.csc_array(pattern * rng.normal(size=(order, order)) - 5 * np.eye(order)),
        "B": rng.normal(size=(order, 2)),
        "C": rng.normal(size=(3, order)),
        "D": rng.normal(size=(3, 2)),
        "E": sp.csc_array(np.eye(order) + 0.1 * np.eye(order, k=1)),
    }


def reduced_example(seed=0):
    rng = np.random.default_rng(seed)
    A, B, C, D, _ = example(seed).values()
    V, W = rng.normal(size=(2, 7, 4))
    hsv = np.sort(rng.random(6))[::-1]
    return lrbt.ReducedSystem(A, B, C, D, error_bound=rng.random(), hsv=hsv, offset=0.1, V=V, W=W)


def assert_holds(system, matrices):
    for letter in "ABC":
        np.testing.assert_array_equal(dense(getattr(system, letter)), dense(matrices[letter]))
    np.testing.assert_array_equal(system.D, dense(matrices.get("D", 0)))
    assert (system.E is None) == ("E" not in matrices)
    if system.E is not None:
        np.testing.assert_array_equal(dense(system.E), dense(matrices["E"]))


def refusal(path, **names):
    """The message with which a file is refused, which must be one line."""
    with pytest.raises(lrbt.InputError) as caught:
        load(path, **names)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def write_set(folder, matrices, pattern="{}.mtx"):
    folder.mkdir(exist_ok=True)
    for letter, M in matrices.items():
        with open(folder / pattern.format(letter), "wb") as file:
            scipy.io.mmwrite(file, M)
    return folder


def write_big_endian_mat(path, matrices):
    """Dense int16 matrices, byte by byte as in MathWorks' "MAT-File Format"."""

    def element(code, data):
        return struct.pack(">2I", code, len(data)) + data + bytes(-len(data) % 8)

    variables = [
        element(6, struct.pack(">2I", 6, 0))
        + element(5, struct.pack(">2i", *M.shape))
        + element(1, name.encode())
        + element(3, M.astype(">i2").tobytes("F"))
        for name, M in matrices.items()
    ]
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    path.write_bytes(header + b"".join(element(14, variable) for variable in variables))


def write_mat73(path, variables, amend=None):
    """HDF5 in MATLAB's layout. Dictionaries become structs."""

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field in value.items():
                put(item, *field)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif sp.issparse(value):
            item = group.create_group(name)
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["jc"] = value.indptr.astype("u8")
            if value.nnz:
                item["data"], item["ir"] = value.data, value.indices.astype("u8")
        else:
            item = group.create_dataset(name, data=value.T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            put(file, *variable)
        if amend:
            amend(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def parametric_example(letters="ABCE"):
    """A reduced model in which a film enters A and B, and a second parameter these matrices."""

    def family(order):
        chain = 2 * np.eye(order) - np.eye(order, k=1) - np.eye(order, k=-1)
        chain[0, 0] = chain[-1, -1] = 1  # without the film, no heat leaves
        first, last = np.eye(order)[[0, -1]]
        terms = {"A": np.eye(order, k=-1) - np.eye(order), "B": np.outer(last, [0.5, 0])}
        terms |= {"C": np.outer([0, 0.2], first), "E": np.diag(np.arange(order) / 4)}
        parameters = {
            "film": lrbt.Parameter((0.1, 100), A=-np.diag(last), B=np.outer(last, [0, 1])),
            "other": lrbt.Parameter((0, 2), **{letter: terms[letter] for letter in letters}),
        }
        E = np.eye(order) + 0.1 * chain if "E" in letters else None
        matrices = (-chain, np.outer(first, [1, 0]), [first, last], [[0, 0], [0.1, 0]], E)
        return matrices, parameters

    (small, parameters), (large, same) = family(3), family(4)
    reference = lrbt.ParametricSystem(*large, parameters=same)
    facts = {"error_bound": 2.5, "relative_error": 0.25, "reference_error": 0.125}
    V = np.eye(5, 3)
    return lrbt.ReducedParametricSystem(
        *small, parameters=parameters, reference=reference, V=V, W=V, projector=V.T, **facts
    )
