"""``lrbt simulate --inputs``, against closed forms."""

import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp

import lrbt
from lrbt.cli import main
from lrbt.geothermal.plots import figures

NAMES = {"input_names": ["cpu [W]"], "output_names": ["die"]}
SAVE = figures.save
#: x' = −x + u with u = 2 up to t = 1, and 0 from then on.
PULSE = [0, 2 - 2 / np.e, (2 - 2 / np.e) / np.e**2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "save", lambda figure, path: None)
    lrbt.save("full.npz", lrbt.System(-1, 1, 1, **NAMES))
    Path("pulse.csv").write_text("Time [ms];CPU [mW]\n0;2000\n1000;0\n3000;0\n")


def run(command):
    assert main(["simulate", *command.split(), "--out", "out"]) == 0
    return np.loadtxt("out/run.csv", delimiter=",", skiprows=1, encoding="utf-8").T


@pytest.mark.parametrize("model", ["full.npz", "rom.mat"])
def test_held_values(model, capsys):
    lrbt.save("rom.mat", lrbt.reduce(lrbt.load("full.npz"), order=1))
    np.testing.assert_allclose(run(f"{model} --inputs pulse.csv"), [[0, 1, 3], PULSE])
    out = capsys.readouterr().out
    assert out.startswith("Read pulse.csv: 3 rows, from 0 to 3 s")
    assert re.search(r"die +1.26424 +1 s +0.171096", out)
    assert Path("out/run.csv").read_text().startswith("time [s],die\n")


def test_interpolated_values_and_further_times():
    t, y = run("full.npz --inputs pulse.csv --between interpolate --interval 0.1")
    np.testing.assert_allclose(t, np.arange(31) / 10)
    np.testing.assert_allclose(y[:11], 4 - 2 * t[:11] - 4 * np.exp(-t[:11]), atol=1e-8)


@pytest.mark.parametrize("between", ["hold", "interpolate"])
@pytest.mark.parametrize("start", [0, -1])
@pytest.mark.parametrize("states", [1, 401])
def test_a_jump_in_an_input(between, start, states):
    B = np.ones(states)
    lrbt.save("lags.npz", lrbt.System(-sp.eye_array(states), B, B / states, **NAMES))
    rows = (f"{start + t},{u}\n" for t, u in [(0, 2), (1, 2), (1, 0), (3, 0), (3, 0)])
    Path("jump.csv").write_text("time,cpu\n" + "".join(rows))
    t, y = run(f"lags.npz --inputs jump.csv --between {between}")
    np.testing.assert_allclose(t - start, [0, 1, 1, 3])
    np.testing.assert_allclose(y, np.take(PULSE, [0, 1, 1, 2]), rtol=1e-5)


@pytest.mark.parametrize("between", ["hold", "interpolate"])
def test_a_jump_in_a_parameter(between):
    fan = lrbt.Parameter((0, 5), A=-1)
    lrbt.save("family.npz", lrbt.ParametricSystem(-0.5, 1, 1, parameters={"fan": fan}, **NAMES))
    Path("fan.csv").write_text("time,fan,cpu\n0,0.5,2\n1,0.5,2\n1,1.5,0\n3,1.5,0\n")
    y = run(f"family.npz --inputs fan.csv --between {between}")[1]
    np.testing.assert_allclose(y[2:], np.multiply(PULSE[1:], [1, np.e**-2]), rtol=1e-5)


def test_each_row_of_a_file_without_times_lasts_a_step():
    Path("rows.csv").write_text("cpu\n2\n2\n0\n0\n0\n0\n")
    t, y = run("full.npz --inputs rows.csv --step 0.5")
    np.testing.assert_allclose([t[[0, 2, -1]], y[[0, 2, -1]]], [[0, 1, 3], PULSE])
    assert run("full.npz --inputs rows.csv --step 0.5 --between interpolate")[0][-1] == 2.5


def test_a_structure_has_its_peak_between_two_rows(capsys):
    lrbt.save("spring.npz", lrbt.SecondOrderSystem(M=1, K=np.pi**2, B=1, C=1))
    Path("force.csv").write_text("t,u1 [kN]\n0,-1\n2,0\n")
    t, y = run("spring.npz --inputs force.csv --interval 0.25")
    np.testing.assert_allclose(y, 1000 * (np.cos(np.pi * t) - 1) / np.pi**2, atol=1e-6)
    assert re.search(r"y1 +-202.642 +1 s", capsys.readouterr().out)


def test_parameters_from_a_column_or_a_flag():
    fan = lrbt.Parameter((0, 5), A=-1)
    lrbt.save("family.npz", lrbt.ParametricSystem(-0.5, 1, 1, parameters={"fan": fan}, **NAMES))
    np.testing.assert_allclose(run("family.npz --inputs pulse.csv --set fan 0.5")[1], PULSE)
    Path("fan.csv").write_text("time,fan,cpu\n0,0.5,2\n1,1.5,0\n3,0,0\n")
    expected = np.multiply(PULSE, [1, 1, np.e**-2])
    np.testing.assert_allclose(run("family.npz --inputs fan.csv")[1], expected, rtol=1e-5)


def test_the_models_unit_can_be_stated():
    y = run("full.npz --inputs pulse.csv --unit cpu mW")[1]
    np.testing.assert_allclose(y, np.multiply(PULSE, 1000))


def test_names_stay_text(monkeypatch, capsys):
    monkeypatch.setattr(figures, "save", SAVE)
    names = ["=1+1", "a\n9,9", ' @b,"c";-2', "$x^$", "_d\x1b[2J"]
    lrbt.save("odd.npz", lrbt.System(-1, 1, np.ones((5, 1)), input_names="cpu", output_names=names))
    assert run("odd.npz --inputs pulse.csv").shape == (6, 3)
    with open("out/run.csv", newline="", encoding="utf-8") as file:
        header = next(csv.reader(file))
    assert header == ["time [s]", "'=1+1", "a 9,9", "' @b,\"c\";'-2", "$x^$", "_d [2J"]
    assert "\x1b" not in capsys.readouterr().out
    assert Path("out/run.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.parametrize("fixed", ["0 3", "0,3", "fixed.txt"])
def test_fields_and_the_hottest_node(fixed, capsys):
    meshio = pytest.importorskip("meshio")
    rod = lrbt.System([[-2, 1], [1, -2]], [0, 3], [1, 0])  # between two ends that are held
    lrbt.save("rod.npz", lrbt.reduce(rod, order=2, fields=True))
    meshio.write_points_cells("rod.vtu", np.outer(range(4), [1.0, 0, 0]), {"line": [[0, 3]]})
    Path("fixed.txt").write_text("0\n3\n")
    Path("step.csv").write_text("time,u1\n0,1\n40,0\n50,0\n")
    run(f"rod.npz --inputs step.csv --mesh rod.vtu --fixed {fixed} --base 20")
    assert re.search(
        r"node +2,.*\n +place +\(2, 0, 0\)\n +peak +22\n +at +40 s", capsys.readouterr().out
    )
    steps = {
        x.get("timestep"): x.get("file") for x in ElementTree.parse("out/run.pvd").iter("DataSet")
    }
    field = meshio.read(Path("out", steps["40.0"])).point_data["temperature"]
    np.testing.assert_allclose(field, [20, 21, 22, 20])
    assert main(["simulate", "rod.npz", "--inputs", "step.csv", "--mesh", "rod.vtu"]) == 1
    assert "The mesh has 4 nodes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set gpu 1", "no input or parameter 'gpu'"),
        ("--set cpu lots", "--set takes a number"),
        ("--unit cpu A", "cannot be converted to 'A'. .* --unit 'cpu' 'mW'"),
        ("--rename CPU_[mW] gpu", "--set 'cpu' VALUE, or .* --rename 'TITLE' 'cpu'"),
        ("--interval 1e-9", "more than 20,000,000 samples"),
        ("--inputs one.csv", "has one row"),
        ("--fixed 1", "--fixed needs a mesh"),
        ("--mesh a.vtu", "Fields come from a reduced model"),
    ],
)
def test_mistakes_name_a_flag(flags, message, capsys):
    Path("one.csv").write_text("time,cpu\n0,1")
    words = [word.replace("_", " ") for word in flags.split()]
    assert main(["simulate", "full.npz", "--inputs", "pulse.csv", *words]) == 1
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    "flags", ["", "--inputs a --schedule b", "--inputs a --scale 2", "--schedule a --between hold"]
)
def test_no_flag_is_ignored(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", "full.npz", *flags.split()])
