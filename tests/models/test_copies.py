"""Changed copies by `dataclasses.replace`, and pickles of earlier versions."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lrbt

S = 1 + 2j


def test_a_reduced_model_takes_a_new_feedthrough_and_keeps_the_rest():
    system = lrbt.gallery.heat(5)
    x0 = np.ones(system.order)
    rom = lrbt.reduce(system, 4, x0=x0, output_scale=2.0, offset=0.5)
    changed = replace(rom, D=rom.D + 3)
    assert changed.transfer(S) == pytest.approx(rom.transfer(S) + 3)
    for name in ("error_bound", "hsv", "offset", "V", "W", "x0_bounds", "output_scale"):
        assert np.array_equal(getattr(changed, name), getattr(rom, name))
    assert np.array_equal(changed.project(x0), rom.project(x0))
    with pytest.raises(lrbt.InputError, match="has no E"):
        replace(rom, E=np.eye(4))


def test_a_system_takes_new_matrices_and_checks_them():
    system = lrbt.System(-1, 1, 1, input_names=["heater"])
    changed = replace(system, E=2)
    assert changed.transfer(S) == pytest.approx(1 / (2 * S + 1))
    assert changed.input_names == ("heater",)
    with pytest.raises(lrbt.InputError, match="B must have 1 rows"):
        replace(system, B=[[1], [2]])


@pytest.mark.parametrize(
    ("given", "change", "damping"),
    [
        ({"rayleigh": (1, 0.5)}, {"B": 1}, 6),
        ({"rayleigh": (1, 0.5)}, {"K": 10}, 7),
        ({"rayleigh": (1, 0.5)}, {"rayleigh": (2, 0)}, 4),
        ({"rayleigh": (1, 0.5)}, {"rayleigh": None}, 0),
        ({"rayleigh": (1, 0.5)}, {"damping": 3}, 3),
        ({"damping": 3}, {"K": 10}, 3),
        ({"damping": 3}, {"damping": None, "rayleigh": (2, 0)}, 4),
        ({}, {"rayleigh": (2, 0)}, 4),
    ],
)
def test_a_structure_gets_the_damping_that_is_meant(given, change, damping):
    changed = replace(lrbt.SecondOrderSystem(2, 8, 1, 1, **given), **change)
    assert changed.transfer(S) == pytest.approx(1 / (2 * S**2 + damping * S + change.get("K", 8)))


def test_a_structure_does_not_lose_its_dampers_in_silence():
    with pytest.raises(lrbt.InputError, match="either damping or rayleigh"):
        replace(lrbt.SecondOrderSystem(2, 8, 1, 1, damping=3), rayleigh=(2, 0))


def test_pickles_of_the_release_open():
    system, rom, structure = pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())
    for model in (system, rom):
        assert model.transfer(S) == pytest.approx((S + 5) / ((S + 2) * (S + 3)))
        assert model.input_names == ("heater",)
    assert rom.V @ rom.project([1.0, 2.0]) == pytest.approx([1, 2])
    assert replace(structure, M=4).transfer(S) == pytest.approx(1 / (4 * S**2 + 2 * S + 8))


@pytest.mark.parametrize("variant", [{"band": (0, 9)}, {"x0": np.ones(3)}, {"unstable": "keep"}])
def test_a_balancing_can_be_sent_in_any_wrapper(variant):
    system = lrbt.System(np.diag([1 if "unstable" in variant else -1, -2, -5]), [1] * 3, [1] * 3)
    balancing = lrbt.balance(system, **variant)
    sent = pickle.loads(pickle.dumps(balancing))
    assert np.array_equal(sent.truncate(2).A, balancing.truncate(2).A)
