import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la

from lrbt import gallery
from lrbt.cli import main, reduce
from lrbt.io import load, save
from lrbt.linalg.matrices import dense

SYSTEM = gallery.convection_diffusion(6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("model.mat", SYSTEM)
    save("set.mtx", SYSTEM)


@pytest.fixture
def summary(capsys):
    def run(*arguments):
        assert main(["reduce", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def refusal(capsys):
    def run(*arguments):
        assert main(["reduce", *map(str, arguments)]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


def test_tables_model_and_plot(capsys):
    assert main(["reduce", "model.mat", "--order", "3", "-o", "rom.npz", "--plot", "rom.png"]) == 0
    printed, rom = capsys.readouterr(), load("rom.npz")
    assert re.search(rf"error bound +{rom.error_bound:.3g}\n +peak error +\d", printed.out)
    assert (rom.order, rom.V, printed.err) == (3, None, "")
    assert Path("rom.png").read_bytes().startswith(b"\x89PNG")


def test_json_agrees_with_dense_gramians(summary):
    A, B, C = dense(SYSTEM.A), SYSTEM.B, SYSTEM.C
    P, Q = la.solve_continuous_lyapunov(A, -B @ B.T), la.solve_continuous_lyapunov(A.T, -C.T @ C)
    hsv = np.sqrt(np.sort(abs(la.eigvals(P @ Q)))[::-1])
    result = summary("set", "--method", "adi", "--solver", "superlu", "--tol", 1e-10)
    np.testing.assert_allclose(result["hsv"][:4], hsv[:4], rtol=1e-6)
    assert result["order"] == 1 + np.argmax(hsv.cumsum() >= 0.99 * hsv.sum())
    assert hsv[result["order"]] <= result["peak_error"] <= result["error_bound"]
    assert (result["method"], result["states"]) == ("adi", len(A))


def test_ways_to_choose_the_model(summary):
    assert summary("model.mat", "--error", 1e-9)["error_bound"] <= 1e-9
    assert 0.5 <= summary("model.mat", "--energy", 0.5)["energy"] < 0.99
    summary("model.mat", "--order", 2, "--match-dc", "-o", "rom/", "--bases")
    np.testing.assert_allclose(load("rom").transfer(0), SYSTEM.transfer(0))
    assert load("rom").V.shape == (SYSTEM.order, 2)


def test_large_models_are_measured_on_request_only(summary, monkeypatch):
    monkeypatch.setattr(reduce, "_MEASURED_UP_TO", 10)
    assert summary("model.mat")["peak_error"] is None
    assert summary("model.mat", "--measure")["peak_error"] > 0


def test_names_and_offset(summary, refusal):
    scipy.io.savemat("fem.mat", {"K": -2, "M": 4, "f": 6, "D": np.eye(2)})
    names = ["fem.mat", "--A=-K", "--E", "M", "-B", "f", "--C", "B.T", "--D", "none"]
    assert "offset" in refusal(*names)
    # 9 / (s − 1/2), moved left by 2
    assert summary(*names, "--offset", 2)["hsv"] == pytest.approx([9 / (2 * 1.5)])


def test_an_index_1_file_matches_its_eliminated_form(summary):
    # 0 = −2z + x + 4u and x' = −3x + 2z + u give x' = −2x + 5u; y = 2z + x gives y = 2x + 4u.
    matrices = {"E": [[0, 0], [0, 1]], "A": [[-2, 1], [2, -3]], "B": [[4], [1]], "C": [[2, 1]]}
    np.savez("dae.npz", **matrices)
    summary("dae.npz", "-o", "rom.mat")
    rom = load("rom.mat")
    np.testing.assert_allclose([rom.A, rom.C @ rom.B, rom.D], [[[-2]], [[10]], [[4]]], rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("model.mat -o no/rom.mat", "does not exist"),
        ("model.mat -o rom.xls", "names no format"),
        ("model.mat --plot no/rom.png", "does not exist"),
        ("model.mat --plot rom.doc", "must end in"),
        ("model.mat --bases", "-o PATH"),
        ("model.mat --order 0", "at least 1"),
        ("model.mat --energy 99", "such as 0.99"),
        ("model.mat --error 0", "positive"),
        ("model.mat --relative-error 5", "such as 1e-3"),
        ("model.mat -o ./model.mat", "overwrite"),
        ("set -o set.mtx", "overwrite"),
        ("set.B.mtx -o set.mtx", "overwrite"),
        (". -o set.mtx", "overwrite"),
        ("nothing.mat", "There is no file"),
    ],
)
def test_mistakes_are_found_before_the_long_work(arguments, cause, refusal, monkeypatch):
    monkeypatch.setattr(reduce, "compute", lambda *_, **__: pytest.fail("it ran"))
    assert cause in refusal(*arguments.split())


@pytest.mark.parametrize(
    "arguments",
    [
        "slicot/build.mat",
        "slicot/pde.mat",
        "slicot/CDplayer.mat",
        "slicot/heat-cont.mat",
        "slicot/random.mat",
        "slicot/iss.mat",
        "other/build_mtx",
        "rail/rail_1357_c60.A",
        "power/bips98_606.mat --offset 0.05 --order 60",
    ],
)
@pytest.mark.filterwarnings("ignore:The channel from")
@pytest.mark.slow
def test_published_systems_reduce_within_their_bounds(data, summary, arguments):
    name, *flags = arguments.split()
    result = summary(data / name, *flags)
    assert 0 < result["peak_error"] <= result["error_bound"]


@pytest.mark.filterwarnings("ignore:The channel from")
@pytest.mark.slow
def test_the_large_rail_reduces_within_its_bound(data, summary):
    result = summary(data / "rail/rail_20209.mat", "-o", "rom.mat")
    points = [0, 1e-3j, 1j]
    errors = load(data / "rail/rail_20209.mat").transfer(points) - load("rom.mat").transfer(points)
    assert np.linalg.norm(errors, 2, axis=(1, 2)).max() <= result["error_bound"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("slicot/heat-disc.mat", "(?s)unstable.*discrete"),
        ("slicot/Orr-Som.mat", "complex"),
        ("slicot/MNA_1.mat", "has no C.*--C B.T"),
        ("slicot/MNA_1.mat --C B.T", "index"),
        ("other/g600.mat", "damping.*--D none"),
        ("other/g600.mat --D none", "index"),
        ("other/v73_sparse.mat", "no matrix named A.*sparse_eye"),
        ("power/bips98_606.mat", r"unstable.*0\.0029.*offset"),
    ],
)
def test_published_systems_are_refused_with_their_true_cause(data, refusal, arguments, cause):
    name, *flags = arguments.split()
    assert re.search(cause, refusal(data / name, *flags))


def test_forgotten_minus_sign(summary, refusal, capsys):
    np.savez("fe.npz", K=np.diag([2.0, 4.0]), M=np.eye(2), B=[[1], [0]], C=[[1, 0]])
    assert "pass --A=-K." in refusal("fe.npz", "--A", "K", "--E", "M")
    for flag in (["--A=-K"], ["--A", "-K"], ["-A", "-K"]):
        assert summary("fe.npz", *flag, "--E", "M")["hsv"] == pytest.approx([1 / 4])
    assert "pass --A A." in refusal("model.mat", "--A", "-A")
    np.savez("saddle.npz", A=np.diag([1.0, -1.0]), B=[[1], [1]], C=[[1, 1]])
    assert "--A" not in refusal("saddle.npz")
    with pytest.raises(SystemExit):
        main(["reduce", "fe.npz", "--A", "-E", "M"])
    assert "--A=-NAME" in capsys.readouterr().err


def test_kept_poles_have_no_singular_values(summary):
    weak = [[1.0], [1.0], [1e-7]]
    np.savez("kept.npz", A=np.diag([1.0, -2.0, -300.0]), B=weak, C=np.transpose(weak))
    result = summary("kept.npz", "--unstable", "keep", "--method", "adi")
    assert (result["rank"], result["hsv"]) == (2, pytest.approx([1 / 4]))


def test_a_relative_error_is_a_share_of_the_peak_gain(summary):
    peak = np.linalg.norm(SYSTEM.transfer(1j * np.linspace(0, 300, 100)), 2, axis=(1, 2)).max()
    found = summary("model.mat", "--relative-error", 1e-3)
    assert found["peak_error"] <= found["error_bound"] <= 1e-3 * peak
    assert found["order"] == summary("model.mat", "--error", 1e-3 * peak, "--tol", 1e-8)["order"]
