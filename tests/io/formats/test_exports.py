"""Files as other programs write them, and loading beside other threads."""

import io
import struct
import sys
import warnings
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import assert_holds, example, refusal, write_mat73, write_set

from lrbt import LrbtWarning
from lrbt.io import load
from lrbt.io.formats.matlab import matlab73
from lrbt.io.formats.text import matrix_market

K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(5, 5)).tocsc()
M = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(5, 5)).tocsc()
PORTS = {"B": np.ones((5, 1)), "C": np.ones((1, 5))}


@pytest.mark.parametrize("half", [sp.tril, sp.triu])
@pytest.mark.parametrize("mass", ["half", "whole", "lumped"])
def test_lone_triangles_draw_advice_that_works(tmp_path, half, mass):
    E = {"half": half(M), "whole": M, "lumped": 6 * sp.eye_array(5)}[mass]
    write_set(tmp_path, {"K": half(K), "M": E} | PORTS)
    names = "K and M" if mass == "half" else "K"
    with pytest.warns(LrbtWarning, match=f"only one triangle of {names},"):
        load(tmp_path, A="-K", E="M")
    for file in (tmp_path / "K.mtx", tmp_path / "M.mtx"):
        file.write_text(file.read_text().replace("general", "symmetric"))
    whole = {"A": -K, "E": E if mass == "lumped" else M}
    assert_holds(load(tmp_path, A="-K", E="M"), whole | PORTS)


def test_upwind_transport_is_no_lone_triangle(tmp_path):
    matrices = {"A": sp.eye_array(5, k=-1) - sp.eye_array(5)} | PORTS
    assert_holds(load(write_set(tmp_path, matrices)), matrices)


@pytest.mark.parametrize("name", ["Mc", "capacity"])
@pytest.mark.parametrize("form", ["mat", "npz", "mat73", "set"])
@pytest.mark.slow
def test_unused_mass_matrix_draws_a_warning(tmp_path, name, form):
    held = {"MA": -K.toarray(), "MB": PORTS["B"], "C": PORTS["C"], name: M.toarray()}
    path = tmp_path / f"x.{form}"
    write = {"mat": scipy.io.savemat, "mat73": write_mat73, "set": write_set}
    write.get(form, lambda path, held: np.savez(path, **held))(path, held)
    names = {"A": "MA", "B": "MB", "C": "C"}
    with pytest.warns(LrbtWarning, match=f'E="{name}"'):
        load(path, **names)
    if form == "mat":
        assert_holds(load(path, **names, E=None), {"A": -K} | PORTS)
        assert_holds(load(path, **names, E=name), {"A": -K, "E": M} | PORTS)


def test_comsols_mass_matrix_is_not_taken_for_C(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"MA": -K, "MB": PORTS["B"], "C": PORTS["C"], "Mc": M})
    assert "more than one C (C, Mc)" in refusal(tmp_path / "x.mat", A="MA", B="MB")


def test_other_systems_and_identities_are_no_mass_matrices(tmp_path):
    one = {"A": -K} | PORTS
    scipy.io.savemat(tmp_path / "x.mat", {"a": one, "b": one | {"E": M}, "I": np.eye(5), "J": -K})
    assert_holds(load(tmp_path / "x.mat", A="a.A"), one)


def test_loading_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    write_set(tmp_path, example())
    monkeypatch.setattr("lrbt.io.formats.text.lines._CHUNK_CHARACTERS", 7)
    with (tmp_path / "A.mtx").open("a") as file:
        file.write("% only comments\n \n" * 3)
    warnings.simplefilter("error")
    before, seen, loadtxt = list(warnings.filters), [], np.loadtxt

    def watched(*arguments, **options):
        seen.append(list(warnings.filters))
        return loadtxt(*arguments, **options)

    monkeypatch.setattr(np, "loadtxt", watched)
    with ThreadPoolExecutor(2) as pool:
        for system in pool.map(load, [tmp_path] * 8):
            assert_holds(system, example())
    assert seen
    assert all(filters == before for filters in [*seen, warnings.filters])


def test_hdf5_answer_survives_a_pipe_that_claims_to_seek(tmp_path, monkeypatch):
    class Pipe(io.BytesIO):
        def seek(self, *_):
            return 0

    write_mat73(tmp_path / "x.mat", PORTS)
    pipe = Pipe()
    monkeypatch.setattr(sys, "argv", ["-c", str(tmp_path / "x.mat")])
    monkeypatch.setattr(sys, "stdout", SimpleNamespace(buffer=pipe))
    matlab73.answer()
    with zipfile.ZipFile(io.BytesIO(pipe.getvalue())) as archive:
        np.testing.assert_array_equal(np.load(archive.open("B.npy")), PORTS["B"])


def test_unsigned_integers():
    text = b"%%MatrixMarket matrix array unsigned-integer general\n2 1\n3\n4000000000\n"
    assert matrix_market.read(io.BytesIO(text), "x").tolist() == [[3], [4e9]]


def octave_variable(value, name=""):
    """A variable's bytes, and the excess in its declared size: four for each short text."""

    def element(code, data):
        return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)

    if isinstance(value, str):
        kind, shape, excess = 4, (len(value), 1), 4
        body = struct.pack("<2H4s", 16, len(value), value.encode())
    elif isinstance(value, np.ndarray):
        kind, shape, excess, body = 6, value.shape, 0, element(9, value.tobytes("F"))
    else:
        kind, shape, body = 1, (1, len(value)), b""
        if isinstance(value, dict):
            names = b"".join(key.encode().ljust(64, b"\0") for key in value)
            kind, shape, body = 2, (1, 1), struct.pack("<2HI", 5, 4, 64) + element(1, names)
            value = value.values()
        parts, excesses = zip(*map(octave_variable, value), strict=True)
        body, excess = body + b"".join(parts), sum(excesses)
    head = element(6, struct.pack("<2I", kind, 1)) + element(5, struct.pack("<2i", *shape))
    body = head + element(1, name.encode()) + body
    return struct.pack("<2I", 14, len(body) + excess) + body, excess


@pytest.mark.parametrize("units", ["KWs", ["KWs", "abcd"], {"u": "KWs", "y": "KWs"}])
def test_octaves_short_texts(tmp_path, units):
    matrices = {"A": -K.toarray()} | PORTS
    packed = zlib.compress(octave_variable({"units": units} | matrices | {"z": units}, "sys")[0])
    header = b"MATLAB 5.0 MAT-file, written by Octave 9.2.0".ljust(124) + b"\0\1IM"
    (tmp_path / "x.mat").write_bytes(header + struct.pack("<2I", 15, len(packed)) + packed)
    assert_holds(load(tmp_path / "x.mat"), matrices)
