"""Names of inputs and outputs, and sampled models."""

import pickle

import control
import numpy as np
import pytest

import lrbt

NAMES = {"input_names": ("heater.Q", 'a "b",\n%c'), "output_names": ("T in °C",)}
K = np.diag([1.0, 2, 3])
MODELS = {
    "system": lrbt.System(-K, np.tri(3, 2), np.ones(3), **NAMES),
    "structure": lrbt.SecondOrderSystem(
        np.eye(3), K, np.tri(3, 2), np.ones(3), rayleigh=(1, 0), **NAMES
    ),
}
MODELS["reduced"] = lrbt.reduce(MODELS["system"], order=2)


def names(model):
    return {side: getattr(model, side) for side in NAMES}


@pytest.mark.parametrize("kind", ["system", "structure"])
@pytest.mark.parametrize("options", [{}, {"input_scale": [1, 2]}, {"band": (0, 1)}])
def test_reduced_models_keep_the_names(kind, options):
    model = pickle.loads(pickle.dumps(MODELS[kind]))
    assert names(lrbt.reduce(model, order=2, **options)) == NAMES


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("file", ["m.mat", "m.npz", "m.mtx"])
def test_files_keep_the_names(kind, file, tmp_path):
    lrbt.save(tmp_path / file, MODELS[kind], output_names="y")
    assert names(lrbt.load(tmp_path / file)) == NAMES | {"output_names": ("y",)}
    assert names(MODELS[kind]) == NAMES


def test_python_control_gives_and_takes_only_chosen_names():
    rom = lrbt.reduce(control.ss(-1, 1, 1, 0, inputs="force"), order=1)
    assert names(rom) == {"input_names": ("force",), "output_names": None}
    back = lrbt.to_control(MODELS["system"])
    assert (back.input_labels[0], back.output_labels) == ("heater_Q", ["T in °C"])
    assert lrbt.to_control(rom).output_labels == ["y[0]"]


@pytest.mark.parametrize("wrong", [["a"], "ab", ["a", "a"], ["a", ""], ["a", 1], 2, {"a", "b"}])
def test_wrong_names_are_refused(wrong):
    with pytest.raises(lrbt.InputError, match="name"):
        lrbt.System(-K, np.ones((3, 2)), np.ones(3), input_names=wrong)


@pytest.mark.parametrize("dt", [1e-9, 0.3, 1e4])
def test_sampling_a_stiff_model_with_a_pole_at_zero(dt):
    poles = np.array([-1e-6, -1, -1e12])
    rom = lrbt.ReducedSystem(np.diag([0, *poles]), [1] * 4, [2] * 4, 3, error_bound=0, hsv=[])
    A, B, C, D = rom.sampled(dt)
    np.testing.assert_allclose(A, np.diag([1, *np.exp(poles * dt)]), rtol=0, atol=1e-14)
    np.testing.assert_allclose(B[:, 0], [dt, *(np.expm1(poles * dt) / poles)], rtol=1e-13)
    assert (C.tolist(), D.tolist()) == ([[2] * 4], [[3]])


@pytest.mark.parametrize("dt", [0, -1, np.nan, 1e4])
def test_impossible_sampling_is_refused(dt):
    with pytest.raises(lrbt.InputError):
        lrbt.ReducedSystem(1, 1, 1, error_bound=0, hsv=[]).sampled(dt)
