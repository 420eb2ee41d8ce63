"""Which matrices count as symmetric and definite, and so take the fast path."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lrbt
from lrbt import gallery
from lrbt.linalg.definite import is_definite
from lrbt.linalg.matrices import EPS, is_symmetric


def noisy(M, level, seed=0):
    """M with noise in two diagonals that should be zero; the second has no mirror image."""
    roots, rng = sp.diags_array(abs(M.diagonal()) ** 0.5), np.random.default_rng(seed)
    noise = sp.dia_array((rng.uniform(-1, 1, (3, M.shape[0])), [-3, 3, 5]), shape=M.shape)
    return sp.csc_array(M + level * roots @ noise @ roots)


class OwnSolver:
    def factorize(self, A, E, shift):
        lu = splu(sp.csc_array(A + shift * E))
        return SimpleNamespace(solve=lu.solve, solve_transposed=lambda R: lu.solve(R, "T"))


@pytest.fixture(scope="module")
def plate():
    system = gallery.heat(37)
    return system, lrbt.balance(system, method="adi").hsv


@pytest.mark.parametrize(("in_A", "in_E", "decades"), [(1, 0, 0), (0, 1, 0), (4, 4, 6)])
def test_noise_in_place_of_zeros_keeps_the_fast_path(plate, in_A, in_E, decades):
    system, hsv = plate
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(0, decades, system.order))
    A, E = noisy(units @ system.A @ units, in_A * EPS), noisy(units @ system.E @ units, in_E * EPS)
    balancing = lrbt.balance(lrbt.System(A, units @ system.B, system.C @ units, E=E))
    assert (balancing.method, balancing.stability) == ("krylov", "proved")
    assert oracles.hsv_error(balancing.hsv, hsv) < 2e-8


@pytest.mark.parametrize("storage", [sp.csc_array, sp.csr_array, sp.coo_array, oracles.dense])
def test_more_than_rounding_is_not_symmetric(storage, monkeypatch):
    monkeypatch.setattr("lrbt.linalg.matrices._COLUMNS_AT_ONCE", 10)
    A = gallery.heat(8).A
    assert is_symmetric(storage(noisy(A, EPS)))
    assert not is_symmetric(storage(noisy(A, 1e-13)))
    last = sp.coo_array(([1e-13], ([48], [47])), shape=A.shape)
    assert not is_symmetric(storage(A + last))


def test_a_one_way_coupling_in_small_units_is_not_noise():
    """Two plates in a row, where the second one's temperatures have a huge unit."""
    one = gallery.convection_diffusion(6, velocity=0)

    def in_series(unit):
        A = sp.block_array([[one.A, None], [sp.eye_array(25) / unit, one.A]])
        return lrbt.System(A, np.vstack([one.B, 0 * one.B]), np.hstack([0 * one.C, unit * one.C]))

    assert not is_symmetric(in_series(1e18).A)
    hsv = lrbt.balance(in_series(1e18), method="adi").hsv
    assert oracles.hsv_error(hsv, oracles.hsv(in_series(1))) < 2e-8


def test_a_penalty_hides_no_asymmetry():
    assert not is_symmetric(np.array([[1e36, 0, 0], [-1, 2, -1], [0, -1, 2]]))


def test_the_check_needs_little_more_than_one_copy():
    A = gallery.heat(260).A.copy()
    A.data[1::7] *= 1 + 2 * EPS
    tracemalloc.start()
    try:
        assert is_symmetric(A)
        assert tracemalloc.get_traced_memory()[1] < 1.7 * (A.data.nbytes + A.indices.nbytes)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mass", ["consistent", "none", "with massless nodes"])
def test_a_users_solver_keeps_the_fast_path(plate, mass):
    system = plate[0]
    keep = sp.diags_array(1.0 * (np.arange(system.order) % 9 > 0))
    E = {"consistent": system.E, "none": None}.get(mass, keep @ system.E @ keep)
    A = system.A - sp.diags_array([0.5, 1.0, 0.5], offsets=[-1, 0, 1], shape=system.A.shape)
    system = lrbt.System(A, system.B, system.C, E=E)
    balancing = lrbt.balance(system, solver=OwnSolver())
    assert (balancing.method, balancing.stability) == ("krylov", "proved")
    assert oracles.hsv_error(balancing.hsv, lrbt.balance(system, method="adi").hsv) < 2e-8


def test_a_users_solver_does_not_hide_an_unstable_pole(plate):
    system = plate[0]
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.balance(
            lrbt.System(system.A + 20 * system.E, system.B, system.C, E=system.E),
            solver=OwnSolver(),
        )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_one_slightly_negative_eigenvalue_is_found(seed, sign):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((40, 40)))[0]
    for least in (1e-9, -1e-9):
        M = sign * (Q * np.append(least, np.geomspace(1e-4, 1, 39))) @ Q.T
        assert is_definite(M, 1000) == (least > 0)
