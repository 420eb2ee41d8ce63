"""Scales, initial states, and E that is singular without zero rows."""

import pickle

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lrbt

POINTS = 1j * np.array([0, 0.3, 1, 5, 1e3])


def test_scales_change_the_values_but_not_the_units():
    system, inputs, outputs = oracles.random_system(0, n=12, mass=True), [1e3, 2], [1, 5, 0.1]
    scaled = lrbt.System(system.A, system.B * inputs, (system.C.T / outputs).T, E=system.E)
    rom = lrbt.reduce(system, 6, input_scale=inputs, output_scale=outputs)
    assert oracles.hsv_error(rom.hsv, oracles.hsv(scaled)) < 1e-8
    assert rom.hsv[6] <= lrbt.peak_error(system, rom).error <= rom.error_bound
    milli = lrbt.System(system.A, system.B * [1e-3, 1], system.C, system.D * [1e-3, 1], system.E)
    same = lrbt.reduce(milli, 6, input_scale=[1e6, 2], output_scale=outputs)
    assert same.transfer(POINTS) * [1e3, 1] == pytest.approx(rom.transfer(POINTS), rel=1e-6)
    for bad in ([1, 2, 3], [1, 0], [1, np.nan]):
        with pytest.raises(lrbt.InputError, match="input_scale"):
            lrbt.balance(system, input_scale=bad)


@pytest.mark.parametrize("match_dc", [False, True])
@pytest.mark.parametrize("method", ["auto", "adi"])
def test_the_bound_for_initial_states_holds_and_is_close(method, match_dc):
    system = lrbt.gallery.heat(9)
    X = np.random.default_rng(0).random((system.order, 2)) * [1, 1e6]
    rom = lrbt.reduce(system, 5, x0=X, method=method, match_dc=match_dc)
    assert lrbt.peak_error(system, rom).error <= rom.error_bound
    t, u = np.append(0, np.geomspace(1e-6, 5, 400)), np.zeros(system.n_inputs)
    for c, least in (([1, 0], 0.5), ([0, 1], 0.5), ([2, -1e-6], 0)):
        errors = system.simulate(t, u, X @ c) - rom.simulate(t, u, rom.project(X @ c))
        bound = rom.x0_bounds @ np.abs(c)
        assert least * bound <= np.trapezoid((errors**2).sum(axis=1), t) ** 0.5 <= bound
    with pytest.raises(lrbt.InputError, match="project"):
        rom.simulate(t, u, X[:, 0])


def test_the_weight_of_a_state_is_free_of_its_size_and_of_time():
    system = oracles.random_system(1, n=12, mass=True)
    x = np.arange(12.0)
    hsv = lrbt.balance(system, x0=x).hsv[:6]
    slow = lrbt.System(system.A, system.B, system.C, E=3600 * system.E)
    balancing = pickle.loads(pickle.dumps(lrbt.balance(slow, x0=1e-9 * x)))
    assert balancing.hsv[:6] == pytest.approx(hsv, rel=1e-5)
    with pytest.raises(lrbt.InputError, match="x0 and band"):
        lrbt.balance(system, x0=x, band=(0, 1))
    with pytest.raises(lrbt.InputError, match="x0 and unstable"):
        lrbt.balance(system, x0=x, unstable="keep")


def test_a_model_without_its_projector_asks_for_e():
    system = lrbt.gallery.heat(5)
    rom, x = lrbt.reduce(system, 3), np.ones(system.order)
    old = lrbt.ReducedSystem(rom.A, rom.B, rom.C, error_bound=1, hsv=[1], V=rom.V, W=rom.W)
    assert old.project(x, E=system.E) == pytest.approx(rom.W.T @ system.E @ x)
    assert rom.project(rom.V) == pytest.approx(np.eye(3), abs=1e-10)
    for E in (None, 2 * system.E):
        with pytest.raises(lrbt.InputError, match="full model"):
            old.project(x, E=E)


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
def test_floating_capacitor(method):
    system = lrbt.System(-np.eye(2), [1, 0], [1, 0], E=[[1, -1], [-1, 1]])
    balancing = lrbt.balance(system, method=method)
    assert balancing.hsv[0] == pytest.approx(0.25)
    assert balancing.observability_function([1, -1]) == pytest.approx(1)
    t = np.linspace(0, 3, 4)
    y = 1 + 0.5 * np.exp(-t / 2)
    assert system.simulate(t, [1], [2, 0])[:, 0] == pytest.approx(y)
    rom = lrbt.reduce(system, 1, method=method, x0=[2, 0])
    assert rom.simulate(t, [1], rom.project([2, 0]))[:, 0] == pytest.approx(y)
    Z = lrbt.solve_lyapunov(system.A, [1, -1], system.E, method=method).Z
    assert oracles.residual(system.A, np.array([[1], [-1]]), system.E, Z) < 1e-10
    with pytest.raises(lrbt.InputError, match="no solution"):
        lrbt.solve_lyapunov(system.A, system.B, system.E, method=method)


def test_mixed_equations_match_their_eliminated_form():
    rng, plain = np.random.default_rng(0), oracles.random_system(2, n=8)
    S, T = rng.standard_normal((2, 11, 11))
    A, E = la.block_diag(oracles.dense(plain.A), np.eye(3)), np.diag([1.0] * 8 + [0] * 3)
    B, C = np.vstack([plain.B, np.ones((3, 2))]), np.hstack([plain.C, np.ones((3, 3))])
    system = lrbt.System(S @ A @ T, S @ B, C @ T, E=S @ E @ T)
    rom = lrbt.reduce(system, 4)
    assert oracles.hsv_error(rom.hsv, oracles.hsv(plain)) < 1e-8
    assert rom.W.T @ system.A @ rom.V == pytest.approx(rom.A, abs=1e-8)
    assert lrbt.validate(system, input_scale=[10, 1])


@pytest.mark.parametrize(("block", "symmetric"), [(2, True), (300, True), (300, False)])
def test_large_floating_networks(block, symmetric):
    n, rng = 600, np.random.default_rng(0)
    across = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    capacitances = rng.uniform(1, 2, n - 1) * (np.arange(1, n) % block > 0)
    E = across.T @ sp.diags_array(capacitances) @ across
    A = -(across.T @ across + sp.diags_array(rng.uniform(0.1, 1, n)))
    S = sp.diags_array(np.ones(n) if symmetric else rng.uniform(1, 9, n))
    system = lrbt.System(S @ A, np.eye(n)[0], np.eye(n)[:3], E=S @ E)
    rom = lrbt.reduce(system, 6)
    assert oracles.peak(rom.transfer(POINTS) - system.transfer(POINTS)) <= rom.error_bound < 1e-2
    t = np.linspace(0, 5, 6)
    assert system.simulate(t, [1], tol=1e-11) == pytest.approx(
        rom.simulate(t, [1]), abs=2 * rom.error_bound
    )
