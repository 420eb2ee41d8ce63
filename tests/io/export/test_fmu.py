"""FMUs, validated and simulated by FMPy."""

import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from model_files import parametric_example
from oracles import needs

import lrbt
from lrbt.cli import main
from lrbt.io.export.fmu.source import compiler
from lrbt.support import extras

needs_compiler = needs(compiler(), "a C compiler")
HEAT = lrbt.gallery.heat(8)


def given(A, B, C, D=None, **facts):
    return lrbt.ReducedSystem(A, B, C, D, error_bound=0.25, hsv=[], **facts)


def stiff():
    """Poles from −1 to −1e9, in mixed states whose sizes are far below 1."""
    T = np.tri(4)
    A = T @ np.diag([-1, -1e3, -1e6, -1e9]) @ np.linalg.inv(T)
    return given(A, 1e-9 * T @ [[1, 0], [1e3, 1e3], [0, 1e6], [1e9, 0]], np.eye(2, 4, k=2))


MODELS = {
    "heat": lambda: lrbt.reduce(HEAT, order=6),
    "stiff": stiff,
    "feedthrough": lambda: lrbt.reduce(HEAT, order=2, match_dc=True),
    "free": lambda: given([[0, 1, 0], [0, 0, 0], [0, 0, -3]], np.eye(3, 2, k=-1), [1, 0, 1]),
}


@pytest.fixture(scope="module", params=MODELS)
def saved(request, tmp_path_factory):
    path, rom = tmp_path_factory.mktemp("fmu") / "rom.fmu", MODELS[request.param]()
    lrbt.save(path, rom)
    return str(path), rom


@pytest.fixture
def source_only(monkeypatch, tmp_path):
    """Saves without a compiler, and returns the description."""

    def save(rom, name="rom.fmu", **options):
        monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
        with pytest.warns(lrbt.LrbtWarning, match="no binary, since no C compiler"):
            lrbt.save(tmp_path / name, rom, **options)
        assert validate_fmu(str(tmp_path / name)) == []
        assert fmpy.supported_platforms(tmp_path / name) == ["c-code"]
        return fmpy.read_model_description(tmp_path / name)

    return save


def outputs(result):
    return np.column_stack([result[name] for name in result.dtype.names[1:]])


def started(path, tmp_path, kind="CoSimulation", **times):
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "unit"), description, kind)
    unit.setupExperiment(**times)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit, {v.name: v.valueReference for v in description.modelVariables}


@needs_compiler
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_simulations_match(saved, kind):
    path, rom = saved
    assert validate_fmu(path) == []
    x0 = np.linalg.lstsq(rom.A, rom.B)[0] @ [0.3, 0.1]
    rows = [(0, 1, -2), (0.71, 1, -2), (0.71, -1, 3), (2, -1, 3)]
    steps = np.array(rows, [(name, float) for name in ("time", "u1", "u2")])
    result = fmpy.simulate_fmu(
        path,
        fmi_type=kind,
        stop_time=2,
        output_interval=0.02,
        relative_tolerance=1e-8,
        input=steps,
        start_values={f"initial_state_{i}": x for i, x in enumerate(x0, 1)},
    )
    result = result[result["time"] != 0.71]  # there it holds the values on both sides of the jump
    y = rom.simulate(result["time"], lambda t: [1, -2] if t < 0.71 else [-1, 3], x0, tol=1e-9)
    assert len(y) == 101
    assert abs(outputs(result) - y).max() <= 1e-5 * abs(y).max()


@needs_compiler
def test_changing_steps_are_exact_and_can_be_taken_back(tmp_path):
    poles = np.array([-1e-3, -1, -1e12])
    lrbt.save(tmp_path / "rom.fmu", given(np.diag(poles), -poles, np.eye(3), [[0], [0], [2]]))
    unit, at = started(tmp_path / "rom.fmu", tmp_path)
    ys, t = [at["y1"], at["y2"], at["y3"]], 0.0
    unit.setReal([at["u1"]], [1])
    for step in np.geomspace(1e-16, 1e5, 40):
        snapshot = unit.getFMUstate()
        unit.doStep(t, 7 * step)
        unit.setFMUstate(snapshot)
        unit.freeFMUstate(snapshot)
        unit.doStep(t, step)
        t += step
        np.testing.assert_allclose(unit.getReal(ys), [0, 0, 2] - np.expm1(poles * t), rtol=1e-13)
    assert unit.getDirectionalDerivative(ys, [at["u1"], at["state_2"]], [1, 5]) == [0, 5, 2]
    assert unit.getReal([at["error_bound"]]) == [0.25]
    for mistake in (
        lambda: unit.doStep(t, -1),
        lambda: unit.doStep(t, np.inf),
        lambda: unit.getReal([len(at)]),
        lambda: unit.setReal([at["y1"]], [1]),
        lambda: unit.setReal([at["initial_state_1"]], [1]),
    ):
        with pytest.raises(FMICallException):
            mistake()
    unit.reset()
    assert unit.getReal(ys) == [0, 0, 0]
    unit.setRealInputDerivatives([at["u1"]], [1], [1.0])
    unit.doStep(0, 3)
    np.testing.assert_allclose(unit.getReal(ys), 3 - np.expm1(3 * poles) / poles + [0, 0, 6], 1e-12)
    unit.freeInstance()


@pytest.fixture(scope="module")
def integrator(tmp_path_factory):
    lrbt.save(path := tmp_path_factory.mktemp("fmu") / "rom.fmu", given(0, 1, 1))
    return path


@needs_compiler
@pytest.mark.parametrize("start", [0, -5, 1.7e9])
def test_no_step_ends_after_the_stop_time(integrator, tmp_path, start):
    unit, at = started(integrator, tmp_path, startTime=start, stopTime=start + 0.3)
    unit.setReal([at["u1"]], [1])
    for k in range(3):  # 0.2 + 0.1 is more than 0.3, by rounding
        unit.doStep(start + 0.1 * k, 0.1)
    with pytest.raises(FMICallException):
        unit.doStep(start + 0.3, 1e-3)
    assert unit.getReal([at["y1"]]) == pytest.approx([0.3])
    unit.reset()
    unit.setupExperiment()
    unit.doStep(start, 1)
    unit.freeInstance()
    unit, _ = started(integrator, tmp_path, "ModelExchange", startTime=start, stopTime=start + 1)
    unit.setTime(start + 2)
    with pytest.raises(FMICallException):
        unit.completedIntegratorStep()
    unit.freeInstance()


@needs_compiler
@pytest.mark.parametrize(
    ("calls", "gain"),
    [("", 3), ("value", 5), ("value slope", 5 + 3), ("slope value", 5 + 3), ("slope", 2 + 3)],
)
def test_a_slope_ends_when_its_input_is_set_for_a_later_step(integrator, tmp_path, calls, gain):
    unit, at = started(integrator, tmp_path)
    u = [at["u1"]]
    unit.setRealInputDerivatives(u, [1], [2.0])
    unit.doStep(0, 1)  # u = 2t, so that u = 2 and y = 1 now
    for call in calls.split():
        unit.setReal(u, [5]) if call == "value" else unit.setRealInputDerivatives(u, [1], [6.0])
    unit.doStep(1, 1)
    assert unit.getReal([at["y1"]]) == pytest.approx([1 + gain])
    unit.freeInstance()


@needs_compiler
@pytest.mark.parametrize("letters", [pytest.param("A", marks=pytest.mark.slow), "ABCE"])
@pytest.mark.slow
def test_parameters_are_inputs(letters, tmp_path):
    rom, path = parametric_example(letters), str(tmp_path / "rom.fmu")
    lrbt.save(path, rom)
    assert validate_fmu(path) == []
    description = fmpy.read_model_description(path)
    film = description.modelVariables[2]
    assert (film.name, film.causality, float(film.min), float(film.max)) == (
        "film",
        "input",
        0.1,
        100,
    )
    assert ("other" in [v.name for v in description.outputs[1].dependencies]) == ("C" in letters)
    rows = [(0, 2, 1, 50, 0), (2.1, 2, 1, 50, 0), (2.1, 2, 1, 0.1, 2), (6, 2, 1, 0.1, 2)]
    steps = np.array(rows, [(name, float) for name in ("time", "u1", "u2", "film", "other")])
    courses = {"film": lambda t: 50 if t < 2.1 else 0.1, "other": lambda t: 0 if t < 2.1 else 2}
    for kind in ("CoSimulation", "ModelExchange"):
        result = fmpy.simulate_fmu(
            path,
            fmi_type=kind,
            stop_time=6,
            output_interval=0.25,
            relative_tolerance=1e-8,
            input=steps,
        )
        result = result[result["time"] != 2.1]
        y = rom.simulate(result["time"], [2, 1], parameters=courses)
        assert abs(outputs(result) - y).max() <= 1e-5 * abs(y).max()
    unit, at = started(path, tmp_path)
    unit.setReal([at["film"]], [101])
    for mistake in (
        lambda: unit.doStep(0, 1),
        lambda: unit.getReal([at["y1"]]),
        lambda: unit.setRealInputDerivatives([at["film"]], [1], [1.0]),
    ):
        with pytest.raises(FMICallException):
            mistake()
    unit.freeInstance()


@needs_compiler
@pytest.mark.slow
def test_a_mass_whose_diagonal_is_zero(tmp_path):
    rate = {"rate": lrbt.Parameter((1, 2), A=-np.eye(3)[::-1] - np.eye(3)[[1, 2, 0]])}
    family = lrbt.ParametricSystem(np.zeros((3, 3)), [1, 2, 3], np.eye(3), parameters=rate)
    E, facts = [[0, -1, 2], [0, 3, 1], [4, 1, 0]], {"relative_error": 0, "reference_error": 0}
    rom = lrbt.ReducedParametricSystem(
        family.A,
        family.B,
        family.C,
        None,
        E,
        parameters=rate,
        reference=family,
        error_bound=0,
        **facts,
    )
    lrbt.save(tmp_path / "rom.fmu", rom)
    result = fmpy.simulate_fmu(tmp_path / "rom.fmu", stop_time=1, start_values={"u1": 1, "rate": 2})
    y = lrbt.System(2 * rate["rate"].A, rom.B, rom.C, E=E).simulate(result["time"], [1])
    np.testing.assert_allclose(outputs(result), y, atol=1e-12)


@needs_compiler
def test_odd_names_stay_text(tmp_path):
    names = ['a"/><b &amp; ]]>', "*/ %s \\ °C", "state_1", "error_bound"]
    path = tmp_path / "1 é;$(x)'*&.fmu".replace("*", "" if sys.platform == "win32" else "*")
    rom = given(-1, [[1, 1]], [[1], [2]])
    lrbt.save(path, rom, input_names=names[:2], output_names=names[2:], x0=[3])
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    assert description.modelName == path.stem
    assert [v.name for v in description.modelVariables[:4]] == names
    result = fmpy.simulate_fmu(path, stop_time=1)
    assert result["error_bound"][-1] == pytest.approx(6 / np.e, rel=1e-12)
    with zipfile.ZipFile(path) as archive:
        _, numbers = archive.read("sources/model.h").decode().split("\n", 1)
    assert re.fullmatch(r'[\w\s#.,;{}\[\]"+=-]*', numbers)


def test_control_characters_are_spelled_out(source_only):
    with pytest.warns(lrbt.LrbtWarning, match="control characters"):
        description = source_only(given(-1, 1, 1), input_names="a\n\x00\udc80")
    assert description.modelVariables[0].name == r"a\n\x00\udc80"


def test_the_bound_comes_with_its_conditions(source_only):
    rom = given(-1, [[1, 1]], 1, [[0, 4]], band=(1, 20), input_scale=[1e6, 2])
    description = source_only(rom)
    found = {v.name: float(v.start) for v in description.modelVariables[6:]}
    scales = {"input_scale_1": 1e6, "input_scale_2": 2}
    assert found == {"error_bound": 0.25, "band_low": 1, "band_high": 20} | scales
    assert "0.25 from 1 to 20 rad/s, scaled" in description.description
    assert [v.name for v in description.outputs[0].dependencies] == ["u2", "state_1"]


@pytest.mark.parametrize(
    ("model", "file", "options", "cause"),
    [
        (HEAT, "m.fmu", {}, "reduced model"),
        (given(-1, 1, 1), "m.fmu", {"bases": True}, "bases"),
        (given(-1, 1, 1), "m.fmu", {"x0": [1, 2]}, "project"),
        (given(-1, 1, 1), "m.fmu", {"input_names": "y1"}, "own name"),
        (given(-1, 1, 1), "m.mat", {"x0": [1]}, "Only an FMU"),
    ],
)
def test_refusals(model, file, options, cause, tmp_path):
    with pytest.raises(lrbt.InputError, match=cause):
        lrbt.save(tmp_path / file, model, **options)
    assert not list(tmp_path.iterdir())


@needs_compiler
def test_the_command_names_ports_and_sets_the_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lrbt.save("m.mat", lrbt.System(np.diag([-1, -2]), [1, 1], [1, 1]))
    np.save("x.npy", [2.0, 3.0])
    flags = "--order 2 -o rom.fmu --input-names heat --output-names T --x0 x.npy"
    assert main(["reduce", "m.mat", *flags.split()]) == 0
    result = fmpy.simulate_fmu("rom.fmu", stop_time=1, start_values={"heat": 2})
    np.testing.assert_allclose(result["T"], 3 + 2 * np.exp(-2 * result["time"]), rtol=1e-7)


@needs_compiler
@pytest.mark.slow
def test_fmpy_compiles_a_unit_that_has_no_binary(source_only, tmp_path, monkeypatch):
    source_only(given(-1, 1, 1), x0=[1])
    monkeypatch.delenv("CC")
    subprocess.run([sys.executable, "-m", "fmpy", "compile", tmp_path / "rom.fmu"], check=True)
    assert fmpy.simulate_fmu(tmp_path / "rom.fmu", stop_time=1)["y1"][-1] == pytest.approx(1 / np.e)


def test_a_missing_extra_names_the_packages_that_the_project_declares(monkeypatch, tmp_path):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    assert extras.PACKAGES.items() <= project["project"]["optional-dependencies"].items()
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(lrbt.MissingExtraError, match='pip install "fmpy'):
        lrbt.save(tmp_path / "rom.fmu", given(-1, 1, 1))
