"""Bounds hold over many decades, and however a range is written."""

import itertools

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from random_families import judge, response

import lrbt
from lrbt import Parameter, ParametricSystem

slow = pytest.mark.slow
W = np.append(0, np.geomspace(1e-6, 1e6, 13))


def block():
    """The Laplacian of 10 × 10 × 5 cells, its top face, two heaters and three sensors."""
    steps = [sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in (5, 10, 10)]
    K = sp.kronsum(sp.kronsum(*(S.T @ S for S in steps[:2])), steps[2].T @ steps[2], "csc")
    cells = np.eye(500)
    return (
        K,
        sp.diags_array(1.0 * (np.arange(500) % 5 == 4)),
        cells[:, [111, 382]],
        cells[[0, 112, 499]],
    )


def assert_within(family, rom, asked, points, w=W):
    for point in points:
        values = dict(zip(family.parameters, point, strict=True))
        G, small = family.at(**values).transfer(1j * w), rom.at(**values)
        error, gain = (
            np.linalg.norm(M, 2, axis=(1, 2)).max() for M in (G - small.transfer(1j * w), G)
        )
        assert error <= min(small.error_bound, asked * gain), values


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 100), marks=slow)])
def test_random_families_are_right_or_rarely_told(seeds):
    verdicts = {seed: verdict for seed in seeds if (verdict := judge(seed)) != "right"}
    assert set(verdicts.values()) <= {"told"}, verdicts
    assert len(verdicts) <= 0.03 * len(seeds), verdicts


@slow
def test_two_sources_that_cancel_each_other_along_a_line():
    assert judge(135) == "right"


@pytest.mark.parametrize("seed", [357, 421, 446])
def test_a_gain_that_is_lost_in_rounding_is_told_and_within_the_bound(seed):
    assert judge(seed) == "told"


@slow
def test_a_capacity_over_eight_decades():
    (K, top, B, C), half = block(), 1.0 * (np.arange(500) < 250)
    capacity = {"c": Parameter((1e-4, 1e4), E=sp.diags_array(half))}
    family = ParametricSystem(-K - top, B, C, E=sp.diags_array(1 - half), parameters=capacity)
    rom = lrbt.reduce(family, relative_error=1e-3)
    assert_within(family, rom, 1e-3, np.geomspace([1e-4], [1e4], 9), np.append(W, 6800))
    assert rom.bound_is_proved


@slow
def test_it_does_not_matter_where_a_range_has_its_zero():
    (K, top, B, C), orders = block(), []
    for moved in (1e-5, 0.0, 1e-5 - 1e3):
        film = {"h": Parameter((1e-5 - moved, 1e8), A=-top)}
        family = ParametricSystem(-K - moved * top, B, C, parameters=film)
        rom = lrbt.reduce(family, relative_error=1e-3)
        assert_within(family, rom, 1e-3, np.geomspace([1e-5], [1e7], 13) - moved)
        orders.append(rom.order)
    assert np.ptp(orders) <= 1


@slow
def test_a_parameter_that_nearly_cancels_b():
    K, top, B, C = block()
    source = {"p": Parameter((0, 3), B=1e-5 * np.roll(B, 57, axis=0) - B)}
    family = ParametricSystem(-K - top, B, C, parameters=source)
    points = 1 + np.array([[-1], [-1e-4], [0], [1e-5], [1e-3], [2]])
    assert_within(family, lrbt.reduce(family, relative_error=1e-3), 1e-3, points)


@pytest.mark.parametrize("mass", [0.0, 1.0])
def test_fixed_nodes_as_rows_of_the_identity_change_nothing(mass):
    n, free = 30, 1.0 * (np.arange(30) > 0)
    step, B = np.diff(np.eye(n), axis=0), np.eye(n)[:, [9, 20]]
    A, E = -free[:, None] * (step.T @ step) - np.diag(1 - free), np.diag(np.maximum(free, mass))
    film = np.diag(np.eye(n)[-1])
    families = [
        ParametricSystem(
            A[k:, k:],
            B[k:],
            B[k:].T,
            E=E[k:, k:],
            parameters={"h": Parameter((0, 9), A=-film[k:, k:])},
        )
        for k in (0, 1)
    ]
    rom, without = (lrbt.reduce(family, relative_error=0.05) for family in families)
    assert (rom.order, rom.is_provably_stable, rom.bound_is_proved) == (without.order, True, True)
    assert_within(families[0], rom, 0.05, [[0], [1], [9]])


@pytest.fixture(scope="module")
def rod():
    step, cells = np.diff(np.eye(40), axis=0), np.eye(40)
    film = {"h": Parameter((1e-3, 1e3), A=-np.diag(cells[-1]))}
    family = ParametricSystem(-step.T @ step, cells[:, [0, 20]], cells[[5]], parameters=film)
    return family, lrbt.reduce(family, relative_error=1e-2, input_scale=[1, 30])


def test_the_proved_bound_needs_no_margin_from_samples(rod):
    """With the reference as the model, and no margin, all that is left is the proof."""
    family, rom = rod
    given = {name: getattr(rom.reference, name) for name in [*"ABCDE", "parameters"]}
    known = {"reference": rom.reference, "residual_factor": rom.residual_factor}
    bare = lrbt.ReducedParametricSystem(
        **given, **known, error_bound=0, relative_error=0, reference_error=0
    )
    for h in np.geomspace(1e-3, 1e3, 7):
        small, G = bare.at(h=h), response(family.at(h=h))
        error = np.linalg.norm(G - response(small), 2, axis=(1, 2)).max()
        assert error <= small.error_bound + 1e-10 * abs(G).max() <= 1e-3 * abs(G).max()


def test_a_term_that_both_stiffens_and_softens_is_only_sampled():
    step, B = np.diff(np.eye(30), axis=0), np.eye(30)[0]
    tilt = {"p": Parameter((0, 0.09), A=np.diag(np.linspace(-1.2, 1, 30)))}
    family = ParametricSystem(-step.T @ step - 0.1 * np.eye(30), B, B, parameters=tilt)
    rom = lrbt.reduce(family, relative_error=1e-2)
    assert not rom.bound_is_proved
    assert "sampled" in str(rom)


def test_reducing_a_reduced_family_keeps_the_earlier_error(rod):
    family, rom = rod
    with pytest.warns(lrbt.LrbtWarning, match="At h=.* 0.0001 was asked for"):
        again = lrbt.reduce(rom, relative_error=1e-4)
    assert_within(family, again, 0.3, np.geomspace([1e-3], [1e3], 5))


def test_what_rounding_forbids_is_refused_with_the_values():
    step, B = np.diff(np.eye(30), axis=0), np.eye(30)[0]
    film = {"h": Parameter((1e-10, 1), A=-np.diag(B[::-1]))}
    family = ParametricSystem(-step.T @ step, B, B, parameters=film)
    with pytest.raises(lrbt.ConvergenceError, match="At h=1"):
        lrbt.reduce(family, relative_error=1e-8)


def thruster(data, highest):
    held = scipy.io.loadmat(data / "parametric" / "thruster.mat")
    films = {
        side: Parameter((1, highest), A=-held[f"A{side}"]) for side in ("top", "bottom", "side")
    }
    return ParametricSystem(held["A"], held["B"], held["C"], E=held["E"], parameters=films)


@slow
@pytest.mark.parametrize(("highest", "asked", "count"), [(1e7, 1e-2, 10), (1e9, 1e-3, 200)])
def test_the_thruster(data, highest, asked, count):
    family = thruster(data, highest)
    rom, inside = (
        lrbt.reduce(family, relative_error=asked),
        np.random.default_rng(0).random((count, 3)),
    )
    points = [*itertools.product([1, highest], repeat=3), *highest**inside]
    assert_within(family, rom, asked, points, np.array([0, 1e-2, 1, 1e2]))
    softest = rom.at(top=1, bottom=1, side=1).transfer(0)
    assert abs(softest).max() == pytest.approx(831.82, rel=3 * asked)


@slow
def test_the_anemometer(data):
    held = scipy.io.loadmat(data / "parametric" / "anemometer.mat")
    parameters = {
        "c": Parameter((0, 1), E=held["Ef"]),
        "k": Parameter((1, 2), A=held["Adf"]),
        "v": Parameter((0, 2), A=held["Ac"]),
    }
    family = ParametricSystem(
        held["Ads"], held["B"], held["C"], E=held["Es"], parameters=parameters
    )
    inside = [0, 1, 0] + np.random.default_rng(0).random((10, 3)) * [1, 1, 2]
    rom = lrbt.reduce(family, relative_error=1e-3)
    assert_within(family, rom, 1e-3, [(1, 1.2, 0.9), *inside], np.array([0, 300, 2600, 2e4]))
