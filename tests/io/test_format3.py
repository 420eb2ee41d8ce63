"""Saved models with parameters or fields."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import parametric_example, reduced_example, refusal

import lrbt
from lrbt.linalg.matrices import dense

NAMES = ["x.mat", "x.npz", "x.mtx", "x.A", "x/"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bits(value):
    """Everything that a model holds, at any depth."""
    if dataclasses.is_dataclass(value):
        return type(value), bits(vars(value))
    if isinstance(value, dict):
        return {name: bits(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return sp.issparse(value), dense(value).tolist()
    return value


def sparse_family():
    film = lrbt.Parameter((1, 10), A=-sp.eye_array(2), E=sp.eye_array(2))
    names = {"input_names": ["P"], "parameters": {"h [W/(m² K)]": film}}
    return lrbt.ParametricSystem(sp.csc_array((2, 2)), [1, 2], [3, 4], **names)


@pytest.mark.parametrize("name", NAMES)
def test_everything_comes_back(name):
    scaled = dataclasses.replace(parametric_example("C"), input_scale=[2, 3])
    models = [parametric_example(), scaled, sparse_family(), scaled.at(film=1, other=1)]
    for model in models:  # each over the last, so that leftovers would show
        lrbt.save(name, model, bases=hasattr(model, "V"))
        assert bits(lrbt.load(name)) == bits(model)
    assert not list(Path().rglob("*_dp*"))


@pytest.mark.parametrize("name", ["x.mat", "x.A"])
def test_a_model_for_fields_keeps_its_basis(name):
    for rom in (reduced_example(), parametric_example()):
        lrbt.save(name, dataclasses.replace(rom, field_error=0.01))
        again = lrbt.load(name)
        assert (again.field_error, again.V.tolist(), again.W) == (0.01, rom.V.tolist(), None)


def test_a_file_has_the_lowest_format_that_holds_its_model():
    rom = reduced_example()
    changes = [{}, {"input_scale": 2}, {"field_error": 0.5}]
    models = [*(dataclasses.replace(rom, **change) for change in changes), sparse_family()]
    for model, version in zip(models, [1, 2, 3, 3], strict=True):
        lrbt.save("x.npz", model)
        assert np.load("x.npz")["lrbt_format"] == version


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_files_of_format_3_stay_readable(name):
    """They hold 1 / (s + 1 + h), with the reference 1.5 / (s + 1 + h)."""
    rom = lrbt.load(Path(__file__).parent / "format3" / name)
    assert (rom.parameters["h"].range, rom.error_bound, rom.relative_error) == ((1, 9), 0.3, 0.4)
    assert (rom.field_error, rom.V.tolist(), rom.input_names) == (0.5, [[1], [2]], ("P",))
    assert rom.at(h=3).transfer(0) == pytest.approx(1 / 4)
    assert rom.at(h=3).error_bound == pytest.approx(0.5 / 4 + 0.01 * 1.5 / 4, rel=0.06)


def test_no_term_is_lost_in_silence():
    lrbt.save("x.mtx", parametric_example())
    with pytest.warns(lrbt.LrbtWarning, match="without its parameters"):
        lrbt.load("x.mtx", D=None)
    Path("x.dB_dp1.mtx").unlink()
    assert "not as lrbt saved it" in refusal("x.mtx")
    lrbt.save("x.mat", parametric_example())
    held = {name: M for name, M in scipy.io.loadmat("x.mat").items() if name[0] != "_"}
    del held["reference_A_const"]
    scipy.io.savemat("x.mat", held)
    assert "not as lrbt saved it" in refusal("x.mat")
