"""``lrbt export``, and several ``-o`` in one command."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from model_files import parametric_example
from oracles import peak, response

import lrbt
from lrbt.cli import main

SYSTEM = lrbt.gallery.convection_diffusion(6)
MODELS = {
    "full": lambda: SYSTEM,
    "structure": lambda: lrbt.SecondOrderSystem([[2]], [[3]], [1], [1], rayleigh=(1, 0)),
    "family": lambda: parametric_example().reference,
    "reduced": lambda: lrbt.reduce(SYSTEM, order=5, band=(0, 50), offset=0.5),
    "fields": lambda: lrbt.reduce(SYSTEM, order=5, fields=True),
    "reduced family": parametric_example,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lrbt.save("model.mat", SYSTEM)


def arrays(path):
    with np.load(path) as held:
        return {name: held[name].tolist() for name in held}


@pytest.mark.parametrize(
    ("name", "bases"),
    [(name, False) for name in MODELS] + [("reduced", True), ("reduced family", True)],
)
def test_a_model_passes_through_other_formats_unchanged(name, bases):
    lrbt.save("first.npz", MODELS[name](), bases=bases)
    assert main(["export", "first.npz", "-o", "second.mat", "--out", "third/"]) == 0
    for source in ("second.mat", "third"):
        assert main(["export", source, "-o", "last.npz"]) == 0
        assert arrays("last.npz") == arrays("first.npz")


@pytest.mark.parametrize("name", ["reduced", "reduced family"])
@pytest.mark.slow
def test_simulators_get_all_states_and_the_bound(name, capsys):
    rom = MODELS[name]()
    lrbt.save("rom.npz", rom, bases=True)
    assert main(["export", "rom.npz", "-o", "rom.cir", "-o", "rom.fmu"]) == 0
    assert "Wrote rom.cir and rom.fmu" in capsys.readouterr().out
    with zipfile.ZipFile("rom.fmu") as unit:
        texts = unit.read("modelDescription.xml").decode(), Path("rom.cir").read_text()
    for text in texts:
        assert f"{rom.order} states. Error bound: {rom.error_bound:.3g}" in text


@pytest.mark.parametrize("command", ["export", "reduce"])
@pytest.mark.parametrize(("bad", "cause"), [("b.xls", "no format"), ("model.mat", "overwrite")])
def test_every_path_is_checked_before_one_is_written(command, bad, cause, capsys):
    assert main([command, "model.mat", "-o", "a.npz", "-o", bad, "-o", "c.npz"]) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["model.mat"]


def test_a_full_model_is_refused_as_a_circuit(capsys):
    assert main(["export", "model.mat", "-o", "full.cir"]) == 1
    assert "holds a reduced model" in capsys.readouterr().err


@pytest.mark.parametrize("more", [[], ["--parameter", "p=0:1", "A=A"]], ids=["plain", "family"])
def test_reduce_writes_every_path_and_the_bases_where_they_fit(more, capsys):
    scipy.io.savemat("lumps.mat", {"A": -np.diag([1.0, 3, 9]), "B": [[1]] * 3, "C": [[1] * 3]})
    paths = ["-o", "a.npz", "-o", "b.cir", "-o", "c.mat"]
    assert main(["reduce", "lumps.mat", "--order", "2", "--bases", *paths, *more]) == 0
    assert "Wrote a.npz and b.cir and c.mat" in capsys.readouterr().out
    assert lrbt.load("a.npz").V.shape == lrbt.load("c.mat").W.shape == (3, 2)
    assert "reduced to 2 states" in Path("b.cir").read_text()


def test_a_path_that_is_dropped_is_named(capsys):
    assert main(["reduce", "nothing.mat", "--plot", "a.png", "--plot=b.png"]) == 1
    assert "only b.png is written" in capsys.readouterr().err


def test_reducing_a_saved_model_again_keeps_its_error_in_the_bound(capsys):
    lrbt.save("rom.npz", lrbt.reduce(SYSTEM, order=2))
    assert main(["reduce", "rom.npz", "--order", "2", "-o", "again.npz"]) == 0
    assert "lrbt export" in capsys.readouterr().out
    again, points = lrbt.load("again.npz"), 1j * np.linspace(0, 300, 30)
    assert peak(response(SYSTEM, points) - response(again, points)) <= again.error_bound
