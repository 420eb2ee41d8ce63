"""Compiled loops in fresh processes: kept, damaged, outdated, and for other processors."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lrbt

pytestmark = pytest.mark.slow

#: Sums four lanes, by a function in another folder, and says whether it had to compile.
PROGRAM = """if True:
    import sys, numpy as np
    from outer.loops import summed, lanes
    print(summed(lanes.packed(lanes.padded(np.array([[1.0, 2, 4]])))), "numba" in sys.modules)
"""
LOOP = "from lrbt.compiled import lanes\nfrom lrbt.compiled.loop import compiled\n{}\n@compiled\n{}"


def run(program, folder, **variables):
    command, variables = [sys.executable, "-c", program], os.environ | variables
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A copy of lrbt, beside two folders with a loop each."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(lrbt.__file__).parent, tmp_path / "lrbt", ignore=ignored)
    for name, imports, loop in (
        ("inner", "", "def row(X): return lanes.total(lanes.load(X, 0))"),
        ("outer", "from inner.loops import row", "def summed(X): return int(row(X))"),
    ):
        (tmp_path / name).mkdir()
        (tmp_path / name / "loops.py").write_text(LOOP.format(imports, loop))
    return tmp_path


def test_a_later_process_runs_without_numba(project):
    assert [run(PROGRAM, project)[0] for _ in range(2)] == [["7", "True"], ["7", "False"]]


@pytest.mark.parametrize(
    ("file", "old", "new", "result"),
    [
        ("inner/loops.py", "return ", "return 2 * ", "14"),
        ("lrbt/compiled/vectors.py", "builder.fadd(*halves)", "builder.fsub(*halves)", "-5"),
    ],
)
def test_an_upgrade_of_what_a_loop_calls_is_noticed(project, file, old, new, result):
    run(PROGRAM, project)
    (project / file).write_text((project / file).read_text("utf-8").replace(old, new), "utf-8")
    assert run(PROGRAM, project)[0] == [result, "True"]


@pytest.mark.parametrize("kept", [0, 200])
def test_a_damaged_file_is_replaced(project, kept):
    run(PROGRAM, project)
    (file,) = project.rglob("*.code")
    file.write_bytes(file.read_bytes()[:kept])
    assert [run(PROGRAM, project)[0] for _ in range(2)] == [["7", "True"], ["7", "False"]]


def test_loops_run_where_nothing_can_be_written(project):
    """A file stands where each folder would be, which stops even an administrator."""
    (blocked := project / "outer" / "__pycache__").touch()
    assert run(PROGRAM, project, XDG_CACHE_HOME=str(blocked))[0] == ["7", "True"]
    assert run(PROGRAM, project, NUMBA_CACHE_DIR=str(blocked))[0] == ["7", "True"]
    assert not [*project.rglob("*.code")]


def test_loops_run_though_numba_is_switched_off(project):
    assert run(PROGRAM, project, NUMBA_DISABLE_JIT="1")[0] == ["7", "True"]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names processors of that kind")
@pytest.mark.parametrize("processor", ["x86-64", "x86-64-v3"])
def test_the_command_says_when_it_compiles_and_is_right_without_avx512(tmp_path, processor):
    lrbt.save(tmp_path / "storage.npz", lrbt.geothermal.Storage().discretize().system())
    program = """if True:
        import lrbt.cli
        lrbt.cli.main(["reduce", "storage.npz", "--order", "17", "-o", "rom.npz"])
        print(*lrbt.load("rom.npz").hsv[:1])
    """
    for notes in (1, 0):
        words, errors = run(program, tmp_path, NUMBA_CPU_NAME=processor, NUMBA_CACHE_DIR="cache")
        assert errors.count("note: compiling") == notes
        assert float(words[-1]) == pytest.approx(0.672582029, abs=1e-8)
