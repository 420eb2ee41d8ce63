"""Saved options, structures in files, and the flags for both."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import lrbt
from lrbt.cli import main

NAMES = ["x.mat", "x.npz", "x.mtx", "x.A", "x/"]
M, K = np.diag([1.0, 2, 3]), np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
B, C = np.eye(3)[:, :1], np.eye(3)[2:]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", NAMES)
def test_everything_comes_back(name):
    heat = lrbt.gallery.heat(5)
    models = [
        lrbt.SecondOrderSystem(M, K, B, C, damping=np.eye(3), C_velocity=B.T),
        lrbt.reduce(heat, 3, x0=np.ones(16), input_scale=3, output_scale=0.1),
        lrbt.SecondOrderSystem(M, K, B, C, rayleigh=(0.1, 1 / 3)),
        lrbt.reduce(heat, 2, band=(1, 10)),
    ]
    for model in models:  # each over the last, so that leftovers would show
        lrbt.save(name, model, bases=isinstance(model, lrbt.System))
        np.testing.assert_equal(vars(lrbt.load(name)), vars(model))


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_files_of_format_2_stay_readable(name):
    rom = lrbt.load(Path(__file__).parent / "format2" / name)
    assert (rom.band, *rom.input_scale, *rom.output_scale, *rom.x0_bounds) == ((1, 2), 3, 4, 5, 6)
    assert rom.project([1, 10]) == [21]


@pytest.mark.parametrize("damping", ["D", "E", "C"])
def test_usual_names_of_the_damping(damping):
    scipy.io.savemat("s.mat", {"M": M, "K": K, damping: 0.1 * K, "B": B, "Cp": C})
    np.testing.assert_equal(lrbt.load("s.mat").damping, 0.1 * K)
    with pytest.raises(lrbt.InputError, match="damping=None"):
        lrbt.load("s.mat", rayleigh=(1, 0))


def test_a_structure_without_ports(capsys):
    scipy.io.savemat("s.mat", {"M": M, "K": K})
    structure = lrbt.load("s.mat", B=B, C=C, rayleigh=(0.1, 0))
    command = "reduce s.mat --rayleigh 0.1 0 --order 6 -o r.mat --output-rows 3 --input-rows"
    assert main([*command.split(), "1"]) == 0
    expected = C @ np.linalg.solve(K - M + 0.1j * M, B)
    for model in (structure, lrbt.load("r.mat")):
        assert model.transfer(1j) == pytest.approx(expected)
    assert main([*command.split(), "0"]) == 1
    assert "count from 1" in capsys.readouterr().err
    with pytest.warns(lrbt.LrbtWarning, match="undamped"):
        lrbt.load("s.mat", B=B, C="B.T")


@pytest.mark.filterwarnings("always")
def test_a_weak_channel_is_reported_and_the_suggestion_mends_it(capsys):
    scipy.io.savemat(
        "m.mat",
        {"A": -np.diag([1.0, 2, 50]), "B": [[1, 0], [1, 0], [0, 1e-3]], "C": np.ones((1, 3))},
    )
    assert main(["reduce", "m.mat", "--order", "2"]) == 0
    flags = capsys.readouterr().err.split("with: ")[1].split()
    assert main(["reduce", "m.mat", "--order", "2", "--json", *flags]) == 0
    assert np.max(json.loads(capsys.readouterr().out)["channel_errors"]) < 0.1


@pytest.mark.parametrize("x0", ["start", "x.txt", "x.npy", "x.mtx"])
def test_initial_states_by_name_or_file(x0, capsys):
    scipy.io.savemat("m.mat", {"A": -K, "B": B, "C": C, "start": C.T})
    np.savetxt("x.txt", C.T), np.save("x.npy", C.T), scipy.io.mmwrite("x.mtx", C.T)
    assert main(["reduce", "m.mat", "--order", "2", "--x0", x0, "--json"]) == 0
    expected = lrbt.reduce(lrbt.System(-K, B, C), 2, x0=C.T).x0_bounds
    assert json.loads(capsys.readouterr().out)["x0_bounds"] == pytest.approx(expected)
    assert main(["validate", "m.mat", "--x0", x0]) == 1
    assert "--x0" in capsys.readouterr().err
