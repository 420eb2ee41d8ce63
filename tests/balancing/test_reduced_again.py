"""A model that is reduced twice has a bound against the full system, or a warning."""

import numpy as np
import pytest
from oracles import peak, random_system, response

import lrbt

SYSTEM = random_system(1, n=20, symmetric=True)
SCALES = {"input_scale": [1e-3, 1e-2], "output_scale": [10, 300, 1]}


def error_and_gain(rom, system=SYSTEM):
    """Against the full system, where and as the model's bound claims to hold."""
    points = rom.offset + 1j * np.linspace(*(rom.band or (1e-3, 20)), 200)
    weights = np.ones(rom.D.shape) * (1 if rom.input_scale is None else rom.input_scale)
    weights /= 1 if rom.output_scale is None else rom.output_scale[:, None]
    G = response(system, points)
    return peak(weights * (G - response(rom, points))), peak(weights * G)


@pytest.mark.parametrize("order", [3, 6])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"match_dc": True}),
        ({}, {"offset": 0.5, "band": (0, 2)}),
        ({}, SCALES),
        (SCALES, {}),
        (SCALES, SCALES),
        ({}, {"input_scale": [1e3, 1e3]}),
        ({"offset": 0.1}, {"offset": 0.2}),
        ({"band": (0, 5)}, {"band": (1, 5)}),
        ({}, {"fields": True}),
    ],
)
def test_the_bound_holds_against_the_full_system(first, second, order):
    again = lrbt.reduce(lrbt.reduce(SYSTEM, order=6, **first), order=order, **second)
    assert error_and_gain(again)[0] <= again.error_bound


@pytest.mark.parametrize("options", [{}, SCALES])
def test_two_cuts_have_the_bound_of_one(options):
    balancing = lrbt.balance(SYSTEM, **options)
    again = lrbt.balance(balancing.truncate(6), **options)
    assert again.error_bound(3) == pytest.approx(balancing.error_bound(3), rel=1e-4)


def test_kept_poles_add_up_on_their_line_only():
    growing = lrbt.System(np.diag([1.0, -1, -3, -9, -27]), np.ones(5), np.ones(5))
    rom = lrbt.reduce(growing, order=3, unstable="keep")
    again = lrbt.reduce(rom, order=3, unstable="keep")
    assert error_and_gain(again, growing)[0] <= again.error_bound
    with pytest.warns(lrbt.LrbtWarning, match="counts from this model"):
        lrbt.reduce(rom, order=3, offset=2)


def test_a_request_counts_both_errors():
    rom = lrbt.reduce(SYSTEM, relative_error=1e-3)
    again = lrbt.reduce(rom, relative_error=2e-2)
    error, gain = error_and_gain(again)
    assert again.order < rom.order
    assert error <= again.error_bound <= 2e-2 * gain
    with pytest.raises(lrbt.InputError, match=r"cannot be reached.*reduced before"):
        lrbt.reduce(rom, error=rom.error_bound / 2)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"band": (0, 5)}, {}),
        ({"band": (1, 5)}, {"band": (0, 5)}),
        ({"band": (0, 5)}, {"band": (0, 5), "offset": 0.1}),
        ({"offset": 0.1}, {}),
    ],
)
def test_bounds_that_hold_in_different_places_are_not_added(first, second):
    rom = lrbt.reduce(SYSTEM, order=4, **first)
    with pytest.warns(lrbt.LrbtWarning, match="counts from this model"):
        again = lrbt.reduce(rom, order=3, **second)
    assert error_and_gain(again, rom)[0] <= again.error_bound


def test_states_are_those_of_the_model_that_was_given():
    rom, x = lrbt.reduce(SYSTEM, order=6), np.ones(20)
    with pytest.warns(lrbt.LrbtWarning, match="x0_bounds count from it"):
        again = lrbt.reduce(rom, order=4, x0=rom.project(x))
    V, W = rom.V @ again.V, rom.W @ again.W
    np.testing.assert_allclose(W.T @ SYSTEM.A @ V, again.A, atol=1e-10)
    np.testing.assert_allclose(again.project(rom.project(x)), W.T @ x, atol=1e-10)
