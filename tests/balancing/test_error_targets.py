"""``relative_error``, and the tol that `reduce` chooses for an error."""

import inspect

import badly_presented
import numpy as np
import oracles
import pytest

import lrbt
from lrbt import gallery
from lrbt.balancing import pipeline

W = np.append(0, np.geomspace(1e-2, 1e3, 400))


def relative_error(system, rom, w=W, scale=1.0):
    G, G_small = (scale * oracles.response(model, 1j * w) for model in (system, rom))
    return oracles.peak(G - G_small) / oracles.peak(G)


@pytest.fixture
def tols(monkeypatch):
    """The tol of each balancing for which `reduce` chooses it."""
    found, balanced = [], pipeline._rewrite_and_balance

    def recorded(request, options):
        balancing = balanced(request, options)
        if request.target:
            found.append(balancing.tol)
        return balancing

    monkeypatch.setattr(pipeline, "_rewrite_and_balance", recorded)
    return found


@pytest.mark.parametrize(("seed", "method"), list(enumerate(oracles.ALL_METHODS)))
def test_it_holds_and_wastes_no_states(seed, method):
    system = oracles.random_system(seed, n=20, mass=seed % 2)
    peak, share = oracles.peak(oracles.response(system, 1j * W)), 10.0 ** -(1 + seed)
    rom = lrbt.reduce(system, relative_error=share, method=method)
    assert relative_error(system, rom) * peak <= rom.error_bound <= share * peak
    assert rom.order <= lrbt.balance(system).order_for(error=share * peak) + 1


def test_the_peak_of_a_narrow_resonance_is_found_from_below():
    """1/(s² + 2ζs + 1) peaks at 1/(2ζ√(1 − ζ²)). Beside it is a mode with the gain 1e-3."""
    zeta = 1e-4
    A = [[0, 1, 0], [-1, -2 * zeta, 0], [0, 0, -1e3]]
    balancing = lrbt.balance(lrbt.System(A, [0, 1, 1], [1, 0, 1]))
    share = balancing.error_bound(2) * 2 * zeta
    assert balancing.order_for(relative_error=1.001 * share) == 2
    assert balancing.order_for(relative_error=0.999 * share) == 3


@pytest.mark.parametrize(
    ("variant", "w", "scale"),
    [
        ({"band": (100, 1e3)}, np.geomspace(100, 1e3, 50), 1.0),
        ({"input_scale": [1e-4, 1e-2]}, W, np.array([1e-4, 1e-2])),
        ({"x0": np.ones(20)}, W, 1.0),
    ],
)
def test_it_refers_to_the_band_and_the_scales_and_not_to_initial_states(variant, w, scale):
    some = oracles.random_system(1, n=20, symmetric=True)
    system = lrbt.System(some.A, some.B, some.C)
    rom = lrbt.reduce(system, relative_error=1e-3, **variant)
    peak = oracles.peak(scale * oracles.response(system, 1j * w))
    assert relative_error(system, rom, w, scale) * peak <= rom.error_bound <= 1e-3 * peak


@pytest.mark.parametrize(("pole", "peak"), [(1.0, 1e3 - 1.02), (0.0, 1.02)])
def test_kept_poles_count_unless_they_make_the_peak_infinite(pole, peak):
    system = lrbt.System(np.diag([pole, -1, -50]), [1e3, 1, 1], [1, 1, 1])
    balancing = lrbt.balance(system, unstable="keep")
    share = balancing.error_bound(2) / peak
    assert balancing.order_for(relative_error=1.01 * share) == 2
    assert balancing.order_for(relative_error=0.99 * share) == 3


def test_a_pure_integrator_meets_any_relative_error():
    rom = lrbt.reduce(lrbt.System(0, 2, 1), relative_error=1e-3, unstable="keep")
    assert rom.transfer(4.0) == pytest.approx(0.5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_error_loosens_tol_in_any_unit_unless_tol_is_given(unit, tols):
    heat = gallery.heat(20)
    system = lrbt.System(heat.A, unit * heat.B, heat.C, E=heat.E)
    exact = lrbt.balance(system)
    error = 1e-3 * exact.hankel_norm
    assert lrbt.reduce(system, error=error).order == exact.order_for(error=error)
    assert lrbt.reduce(system, relative_error=1e-3).order == exact.order_for(relative_error=1e-3)
    assert tols == pytest.approx([2e-5, 2e-5], rel=0.5)
    assert np.array_equal(lrbt.reduce(system, error=error, tol=1e-8).hsv, exact.hsv)


def test_tol_is_tightened_if_the_error_is_out_of_reach(tols):
    system = gallery.convection_diffusion(20)
    with pytest.raises(lrbt.InputError, match=r"relative_error=1e-10.* cannot be reached"):
        lrbt.reduce(system, relative_error=1e-10, tol=1e-8)
    rom = lrbt.reduce(system, relative_error=1e-10)
    assert relative_error(system, rom, np.array([0.0, 30.0])) <= 1e-10
    assert tols[0] == 1e-8 > tols[1]


def test_tol_is_tightened_for_a_band_far_below_the_peak(tols):
    system, band = gallery.heat(20), (1e5, 1e6)
    rom = lrbt.reduce(system, relative_error=1e-2, band=band)
    assert relative_error(system, rom, np.array(band)) <= 1e-2
    assert rom.order == lrbt.balance(system, band=band).order_for(relative_error=1e-2)
    assert len(tols) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("error::lrbt.LrbtWarning")
@pytest.mark.parametrize("method", ["auto", "adi"])
def test_a_loose_tol_is_not_wrong_on_badly_presented_systems(method):
    answered = 0
    for seed in range(100):
        case, share = badly_presented.case(seed), 10.0 ** -(2 + seed % 3)
        try:
            rom = lrbt.reduce(case.model, relative_error=share, method=method)
        except (lrbt.LrbtError, lrbt.LrbtWarning):
            continue
        slack = badly_presented.MEASURING_ERROR * abs(case.response).max()
        assert badly_presented.measured_error(case, rom) <= rom.error_bound + slack, seed
        answered += 1
    assert answered > 60


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"relative_error": 5}, "below 1"),
        ({"relative_error": 0}, "positive"),
        ({"relative_error": 0.1, "error": 1}, "exactly one"),
        ({"relative_error": 1e-20}, "cannot be reached"),
    ],
)
def test_senseless_targets_are_named(target, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.reduce(gallery.heat(4), **target)


def test_reduce_names_and_describes_every_option_of_balance():
    ours, theirs = (inspect.signature(f).parameters for f in (lrbt.reduce, lrbt.balance))
    assert [name for name in theirs if ours[name] != theirs[name]] == ["tol"]
    assert all(f"{name} : " in lrbt.reduce.__doc__ or "scale" in name for name in ours)
