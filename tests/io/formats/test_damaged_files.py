import gzip
import io
import shutil
import struct
import subprocess
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import (
    ABAQUS,
    HARWELL_BOEING,
    assert_holds,
    example,
    reduced_example,
    refusal,
    write_mat73,
    write_set,
)

import lrbt
from lrbt.io import load, save
from lrbt.io.formats import contents, npz
from lrbt.io.formats.matlab import matlab73

MATRICES = example()
SPARSE_BANNER = "%%MatrixMarket matrix coordinate real general\n"


def damaged(data, rng):
    """``data`` cut short, or with bytes changed, removed or replaced by an extreme number."""
    data, at = bytearray(data), int(rng.integers(len(data)))
    match rng.integers(4):
        case 0:
            del data[at:]
        case 1:
            for index in rng.integers(len(data), size=rng.integers(1, 4)):
                data[index] = rng.integers(256)
        case 2:
            del data[at : at + rng.integers(1, 17)]
        case 3:
            word = [b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b"99999999"][rng.integers(4)]
            data[at - at % 4 : at - at % 4 + 4] = word
    return data


def sample(kind, folder):
    """A file to damage, and the matrices if the format has the means to notice all damage."""
    path = folder / kind
    if kind == "plain.mat":
        aux = {letter: MATRICES[letter] for letter in "BCDE"}
        cell = np.array([[1], "two"], dtype=object)
        scipy.io.savemat(path, {"Problem": {"A": MATRICES["A"], "aux": aux}, "cell": cell})
        return path, None
    if kind == "v73.mat":
        write_mat73(path, MATRICES)
        return path, None
    if kind.startswith("saved"):
        save(path, lrbt.System(**MATRICES))
        return (folder / "saved.E.mtx" if kind == "saved.mtx" else path), MATRICES
    members = write_set(folder / "set", MATRICES)
    if kind in ("zip", "gztar"):
        return Path(shutil.make_archive(path, kind, members)), MATRICES
    if kind == "gz":
        (members / "E.mtx.gz").write_bytes(gzip.compress((members / "E.mtx").read_bytes(), mtime=0))
        (members / "E.mtx").unlink()
        return members / "E.mtx.gz", MATRICES
    return members / kind, None


@pytest.mark.parametrize(
    ("kind", "trials"),
    [("plain.mat", 400), ("saved.mat", 150), ("saved.npz", 150), ("saved.mtx", 100), ("A.mtx", 100),
     ("B.mtx", 100), ("gz", 60), ("zip", 100), ("gztar", 60), ("v73.mat", 2)],
)  # fmt: skip
@pytest.mark.slow
def test_damage_gives_a_system_or_one_line(tmp_path, kind, trials):
    path, matrices = sample(kind, tmp_path)
    whole, rng, messages = path.read_bytes(), np.random.default_rng(5), []
    for _ in range(trials):
        path.write_bytes(damaged(whole, rng))
        try:
            system = load(path)
        except lrbt.InputError as error:
            messages.append(str(error))
        else:
            if matrices:
                assert_holds(system, matrices)
    assert messages
    assert all(message.isprintable() for message in messages)


WRITERS = {
    "ansys": lambda path: path.write_text(HARWELL_BOEING),
    "abaqus": lambda path: path.write_text(ABAQUS),
    "triplets": lambda path: path.write_text("1 1 4\n2 1 -1.5\n1 2 5\n3 2 -2\n3 3 6\n"),
    "hypre": lambda path: path.write_text("0 1 0 1\n0 0 4.0\n1 0 -1.5\n0 1 5.0\n"),
    "petsc.m": lambda path: path.write_text("% Size = 2 2\nzzz = [\n1 1 4\n2 2 5\n];\n"),
    "petsc": lambda path: path.write_bytes(
        struct.pack(">8i2d", 1211216, 2, 2, 2, 1, 1, 0, 1, 4, 5)
    ),
    "dense.csv": lambda path: np.savetxt(path, MATRICES["B"], "%.2f", ","),
    "x.npy": lambda path: np.save(path, MATRICES["B"]),
    "x.npz": lambda path: sp.save_npz(path, MATRICES["A"]),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"A": MATRICES["A"]}, format="4"),
    "dymola.mat": lambda path: scipy.io.savemat(
        path, {"nx": 1, "xuyName": ["x1", "u1", "y1"], "ABCD": -np.ones((2, 2))}, format="4"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_damage_to_an_export_gives_a_result_or_one_line(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    read = load if name == "dymola.mat" else lrbt.read_matrix
    read(path)
    whole, rng, messages = path.read_bytes(), np.random.default_rng(5), []
    for _ in range(100):
        path.write_bytes(damaged(whole, rng))
        try:
            read(path)
        except lrbt.InputError as error:
            messages.append(str(error))
    assert len(messages) > 20
    assert all(message.isprintable() for message in messages)


def test_absurd_exports(tmp_path):
    (tmp_path / "B.txt").write_text("1.0\n")
    for data in (
        b"# triplets\n90000000 90000000 1\n",
        HARWELL_BOEING.replace("F     1", "F     9999999999").encode(),
        gzip.compress(HARWELL_BOEING.encode() + b"\n" * 10**5),
        gzip.compress(b"1.0\n" + b"\n" * 2 * 10**6),
        struct.pack("<5I2s3d", 2, 1, 3, 0, 2, b"A", 2e9, 2e9, 0),
    ):
        (tmp_path / "A.dat").write_bytes(data)
        assert "above the limit" in lean_refusal(tmp_path)
    (tmp_path / "A.dat").unlink()
    np.savez(tmp_path / "A.npz", format="coo", shape=[10**9] * 2, data=[1], row=[0], col=[0])
    assert "above the limit" in lean_refusal(tmp_path)
    with (tmp_path / "A.npz").open("wb") as file:
        fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, fields)
    assert "above the limit" in lean_refusal(tmp_path)


@pytest.mark.slow
def test_a_saved_matlab_file_cut_anywhere_is_refused(tmp_path):
    save(tmp_path / "x.mat", reduced_example())
    whole = (tmp_path / "x.mat").read_bytes()
    for length in range(len(whole)):
        (tmp_path / "x.mat").write_bytes(whole[:length])
        assert "x.mat" in refusal(tmp_path / "x.mat")


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("x.mat", b"", "is empty"),
        ("x.npz", b"", "is empty"),
        ("A.mtx", b"", "is empty"),
        ("x.mat", b"MATLAB 5.0 MAT", "cut short"),
        ("x.npz", b"PK\3\4", "cut short"),
        ("A.mtx", SPARSE_BANNER.encode() + b"2 2 2\n1 1 1\n", "declares 2 entries and holds 1"),
        ("x.mat", b"\x89PNG" + bytes(200), "is not a MATLAB file"),
        ("x.mat", b"\n<!DOCTYPE html>", "web page"),
        ("x.mat", b"# Created by Octave 9", "save -v7"),
        ("A.mtx", b"1,2\n3,4\n", "may be decimal commas"),
    ],
)
def test_empty_short_and_foreign_files(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    assert cause in refusal(tmp_path / name)


def test_missing_paths(tmp_path):
    assert "There is no file" in refusal(tmp_path / "nothing.mat")
    assert "There is no file" in refusal(tmp_path / "no" / "such")
    assert "no set of matrices" in refusal(tmp_path)
    assert "must be a path" in refusal(reduced_example())


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.savez(tmp_path / "x.npz", A=np.array(Trap()), B=[1], C=[1])
    assert "never unpickles" in refusal(tmp_path / "x.npz")
    with pytest.raises(lrbt.InputError, match="never unpickles"):
        npz.read_arrays(tmp_path / "x.npz")
    assert not (tmp_path / "sprung").exists()


def lean_refusal(path):
    """The refusal of a file, which must not have cost memory."""
    tracemalloc.start()
    try:
        message = refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    return message


@pytest.mark.parametrize(
    "header",
    [
        SPARSE_BANNER + "2000000000 2000000000 1",
        SPARSE_BANNER + "90000000 90000000 1",
        SPARSE_BANNER + "4 4 99999999999",
        SPARSE_BANNER.replace("coordinate", "array") + "100000 100000",
    ],
)
def test_absurd_matrix_market_headers(tmp_path, header):
    (write_set(tmp_path, MATRICES) / "A.mtx").write_text(header + "\n1 1 1\n")
    assert "above the limit" in lean_refusal(tmp_path)


def test_ports_that_are_absurd_when_dense(tmp_path):
    identity = sp.eye_array(50_000, format="csc")
    scipy.io.savemat(tmp_path / "x.mat", {"A": -identity, "B": identity, "C": identity})
    assert "B, as a dense 50,000 × 50,000 matrix" in lean_refusal(tmp_path / "x.mat")
    np.savez(tmp_path / "x.npz", A=[[-1]], B=np.ones((1, 50_000)), C=np.ones((50_000, 1)))
    assert "D, as a dense 50,000 × 50,000 matrix" in lean_refusal(tmp_path / "x.npz")


@pytest.mark.slow
def test_absurd_binary_headers(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    assert "above the limit" in lean_refusal(tmp_path / "x.npz")

    scipy.io.savemat(tmp_path / "x.mat", {"A": sp.csc_array((2_000_000_000, 1))})
    assert "above the limit" in lean_refusal(tmp_path / "x.mat")

    packed = zlib.compress(struct.pack("<2I", 14, 4_000_000_000))
    variable = struct.pack("<2I", 15, len(packed)) + packed
    (tmp_path / "x.mat").write_bytes(b"MATLAB".ljust(124) + b"\0\1IM" + 2 * variable)
    assert "above the limit" in lean_refusal(tmp_path / "x.mat")

    write_mat73(tmp_path / "x.mat", {}, amend=lambda file: file.create_dataset(
        "A", (10**6, 10**6), "f8", chunks=(9, 9)).attrs.create("MATLAB_class", b"double")
    )  # fmt: skip
    assert "above the limit" in refusal(tmp_path / "x.mat")


def test_archives_that_unpack_beyond_the_limit(tmp_path, monkeypatch):
    folder = write_set(tmp_path / "set", MATRICES)
    padded = (folder / "A.mtx").read_bytes() + b"\n" * 10**7
    (folder / "A.mtx").write_bytes(gzip.compress(padded, 1))
    assert "far longer than" in lean_refusal(folder)
    monkeypatch.setattr(contents, "MAX_BYTES", 10_000)
    for kind in ("zip", "gztar"):
        assert "above the limit" in refusal(shutil.make_archive(tmp_path / "x", kind, folder))


def test_a_crash_or_hang_of_the_hdf5_library_is_a_message(tmp_path, monkeypatch):
    write_mat73(tmp_path / "x.mat", MATRICES)
    run = subprocess.run
    monkeypatch.setattr(matlab73, "_PATIENCE_SECONDS", 0)
    assert "does not finish" in refusal(tmp_path / "x.mat")
    killed = "import os; os.kill(os.getpid(), 9)"
    monkeypatch.setattr(matlab73, "_PATIENCE_SECONDS", 60)
    monkeypatch.setattr(subprocess, "run", lambda call, **kw: run([call[0], "-c", killed], **kw))
    assert "is damaged" in refusal(tmp_path / "x.mat")
