"""Reduction for a band of frequencies."""

import numpy as np
import oracles
import pytest
import scipy.linalg as la

import lrbt


def limited_hsv(system, band):
    """From the closed form of the Gramians of a band, by the matrix logarithm."""
    (A, _, _), (P, Q) = oracles.standard_form(system), oracles.gramians(system)
    low, high = (la.logm(1j * w * np.eye(len(A)) - A).imag / np.pi for w in band)
    S = high - low
    return np.sqrt(np.sort(abs(la.eigvals((S @ P + P @ S.T) @ (S.T @ Q + Q @ S))))[::-1])


def error_in(band, system, rom):
    poles = la.eigvals(oracles.standard_form(system)[0])
    w = np.append(
        np.linspace(*band, 150), poles.imag[(band[0] < poles.imag) & (poles.imag < band[1])]
    )
    return oracles.peak(oracles.response(system, 1j * w) - rom.transfer(1j * w))


@pytest.mark.parametrize("seed", range(6))
def test_every_model_is_stable_and_within_its_bound(seed):
    system = oracles.random_system(seed, n=24, mass=seed % 2)
    band = [(0, 1), (0.5, 2), (2, 2.5)][seed % 3]
    balancing = lrbt.balance(system, band=band)
    assert oracles.hsv_error(balancing.hsv[:6], limited_hsv(system, band)[:6]) < 1e-7
    for order in (1, 4, 9, balancing.rank):
        rom = balancing.truncate(order)
        assert rom.band == band
        assert la.eigvals(rom.A).real.max() < 0
        assert rom.error_bound / 1.1 - 1e-6 <= error_in(band, system, rom) <= rom.error_bound


def test_error_and_match_dc():
    system = lrbt.gallery.mass_spring_chain(30)
    rom = lrbt.reduce(system, error=1e-2, band=(0, 0.5))
    assert lrbt.peak_error(system, rom).error <= rom.error_bound <= 1e-2
    assert rom.order < lrbt.reduce(system, error=1e-2).order / 2
    exact = lrbt.reduce(system, order=8, band=(0, 0.5), match_dc=True)
    np.testing.assert_allclose(exact.transfer(0), system.transfer(0), rtol=1e-9)
    assert error_in((0, 0.5), system, exact) <= exact.error_bound
    with pytest.raises(lrbt.InputError, match="starts at zero"):
        lrbt.reduce(system, order=8, band=(0.1, 0.5), match_dc=True)


def test_a_long_chain_in_first_order_form_is_not_balanced_whole():
    chain = lrbt.gallery.mass_spring_chain(7000)
    system, points = lrbt.System(chain.A, chain.B, chain.C, D=1e-3), 1j * np.linspace(0, 2e-3, 12)
    rom = lrbt.reduce(system, order=12, band=(0, 2e-3))
    assert oracles.peak(system.transfer(points) - rom.transfer(points)) <= rom.error_bound
    assert rom.error_bound < 0.01 * abs(system.transfer(1j * np.pi / 7001)).max()  # a resonance


def test_what_takes_in_every_frequency_is_right_or_refused():
    chain, band = lrbt.gallery.mass_spring_chain(20), (0, 0.1)
    exact = np.sqrt(np.trace(chain.C @ oracles.gramians(chain)[0] @ chain.C.T))
    assert lrbt.balance(chain, band=band, method="sign").h2_norm == pytest.approx(exact)
    projected = lrbt.balance(chain, band=band, method="krylov")
    for name in ("h2_norm", "controllability", "observability"):
        with pytest.raises(lrbt.InputError, match="only in its band"):
            getattr(projected, name)


def test_a_resonance_of_the_space_station(data):
    system, band = oracles.published(data, "iss")[0], (7.5, 8.5)
    banded, plain = (lrbt.reduce(system, order=6, band=each) for each in (band, None))
    assert error_in(band, system, banded) <= banded.error_bound < error_in(band, system, plain) / 10


@pytest.mark.parametrize("band", [(2, 1), (-1, 1), 5, (0, np.inf)])
def test_refusals(band):
    with pytest.raises(lrbt.InputError, match="band"):
        lrbt.balance(lrbt.System(-1, 1, 1), band=band)
