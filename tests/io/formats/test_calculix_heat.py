"""CalculiX's export of heat transfer, whose .con file holds K + E/Δt."""

import shutil
import subprocess

import numpy as np
import pytest
from model_files import assert_holds, refusal

import lrbt
from lrbt.cli import main
from lrbt.linalg.matrices import dense

K = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 2]])
E = np.array([[2, 1, 0], [1, 4, 1], [0, 1, 4]])
PORTS = {"B": [[1], [0], [0]], "C": [[1, 0, 0]]}


def export(folder, increment, job="job"):
    for ending, M in (("con", K + E / increment), ("sph", E)):
        lines = (f"{i + 1} {j + 1} {M[i, j]:20.13e}\n" for j in range(3) for i in range(j + 1))
        (folder / f"{job}.{ending}").write_text("".join(lines))
    (folder / f"{job}.dof").write_text("1.0\n2.0\n3.0\n")
    return folder


@pytest.mark.parametrize("increment", [0.25, 8, 1e30])
def test_the_capacity_is_taken_out_of_the_conductivity(tmp_path, increment):
    (folder := tmp_path / "run").mkdir()
    (export(folder, increment) / "B.txt").write_text("1.\n0.\n0.\n")
    archive = shutil.make_archive(tmp_path / "run", "zip", folder)
    for path in (folder, folder / "job.con", folder / "job.sph", archive):
        assert_holds(lrbt.load(path, C="B.T", time_increment=increment), {"A": -K, "E": E} | PORTS)
    for name, A in (("-job.con", -K), ("job.con", K)):
        named = lrbt.load(folder / "job", A=name, E="job.sph", time_increment=increment, **PORTS)
        assert_holds(named, {"A": A, "E": E} | PORTS)


def test_the_increment_is_asked_for(tmp_path):
    assert "--time-increment" in refusal(export(tmp_path, 0.25), **PORTS)
    with pytest.warns(lrbt.LrbtWarning, match="job.con.*--time-increment"):
        lrbt.load(tmp_path, A="-job.con", E="job.sph", symmetric=True, **PORTS)
    export(tmp_path, 2, "other")
    assert '"-job.con"' in refusal(tmp_path, time_increment=2, **PORTS)


def test_a_steady_step_needs_no_increment(tmp_path):
    export(export(tmp_path, 0.25), np.inf, "steady")
    (tmp_path / "steady.sph").unlink()
    names = {"A": "-steady.con", "E": "job.sph"} | PORTS
    assert_holds(lrbt.load(tmp_path, **names), {"A": -K, "E": E} | PORTS)
    assert "Leave time_increment out" in refusal(tmp_path, time_increment=0.25, **names)


@pytest.mark.parametrize("increment", [0, -1, np.nan, "1", [1]])
def test_the_increment_is_a_positive_number(tmp_path, increment):
    assert "time_increment must" in refusal(export(tmp_path, 1), time_increment=increment, **PORTS)


def test_the_command_takes_the_increment(tmp_path):
    words = f"--time-increment 0.25 --input-rows 1 --output-rows 1 --order 3 -o {tmp_path}/rom.npz"
    assert main(["reduce", str(export(tmp_path, 0.25)), *words.split()]) == 0
    assert lrbt.load(tmp_path / "rom.npz").transfer(0) == pytest.approx(3)


def bar(step):
    """Four cubes of 1 m with 2 W/(m K) and 15 J/(m³ K), held at 0 at one end."""
    corners = [(x, y, z) for x in range(5) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
    lines = ["*NODE, NSET=ALL", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(corners, 1))]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=BAR"]
    lines += [", ".join(map(str, [k + 1, *range(4 * k + 1, 4 * k + 9)])) for k in range(4)]
    lines += ["*MATERIAL, NAME=M", "*CONDUCTIVITY", "2", "*SPECIFIC HEAT", "3", "*DENSITY", "5"]
    lines += ["*SOLID SECTION, ELSET=BAR, MATERIAL=M", "*INITIAL CONDITIONS, TYPE=TEMPERATURE"]
    lines += ["ALL, 0", "*STEP", f"*HEAT TRANSFER, SOLVER=MATRIXSTORAGE{step}", "*BOUNDARY"]
    return "\n".join([*lines, *(f"{k}, 11, 11, 0" for k in range(17, 21)), "*END STEP", ""])


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.parametrize(
    ("step", "increment"), [("\n0.5, 10", 0.5), (", DIRECT\n4, 8", 4), ("", 1)]
)
def test_a_bar_from_calculix_has_its_resistance(tmp_path, step, increment):
    (tmp_path / "job.inp").write_text(bar(step))
    subprocess.run(["ccx", "job"], cwd=tmp_path, capture_output=True, timeout=60, check=False)
    end = (np.loadtxt(tmp_path / "job.dof") < 5) / 4
    system = lrbt.load(tmp_path, B=end, C="B.T", time_increment=increment)
    assert system.transfer(0) == pytest.approx(4 / 2, rel=1e-9)
    assert dense(system.E).sum() == pytest.approx(15 * (3 + 1 / 3))
