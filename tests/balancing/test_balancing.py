import pickle

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import METHODS

import lrbt
from lrbt import gallery

POINTS = 1j * np.append(0, np.geomspace(1e-2, 1e4, 60))


@pytest.fixture(scope="module")
def system():
    return oracles.random_system(5, n=40, mass=True)


@pytest.fixture(scope="module", params=METHODS)
def balancing(request, system):
    return lrbt.balance(system, method=request.param)


def test_singular_values_and_gramians(system, balancing):
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(system)) < 1e-8
    for solution, A, B, E in [
        (balancing.controllability, system.A, system.B, system.E),
        (balancing.observability, system.A.T, system.C.T, system.E.T),
    ]:
        assert solution.residual < 1e-8
        assert solution.residual == pytest.approx(oracles.residual(A, B, E, solution.Z), abs=1e-12)


def test_reduced_model_is_stable_and_balanced(system, balancing):
    rom = balancing.truncate(9)
    assert rom.E is None
    assert la.eigvals(rom.A).real.max() < 0
    for gramian in oracles.gramians(rom):
        assert gramian == pytest.approx(np.diag(balancing.hsv[:9]), abs=1e-7 * balancing.hsv[0])
    assert rom.W.T @ system.E @ rom.V == pytest.approx(np.eye(9), abs=1e-12)
    assert rom.W.T @ system.A @ rom.V == pytest.approx(rom.A)


@pytest.mark.parametrize("match_dc", [False, True])
def test_error_lies_between_next_value_and_bound(system, balancing, match_dc):
    G = oracles.response(system, POINTS)
    for order in range(1, balancing.rank + 1):
        rom = balancing.truncate(order, match_dc=match_dc)
        error = oracles.peak(G - oracles.response(rom, POINTS))
        assert error <= rom.error_bound == balancing.error_bound(order)
    rom = balancing.truncate(6, match_dc=match_dc)
    assert balancing.hsv[6] <= lrbt.peak_error(system, rom).error <= rom.error_bound


@pytest.mark.parametrize(("m", "p", "order"), [(1, 1, 1), (4, 2, 3), (2, 5, 7)])
@pytest.mark.parametrize("method", METHODS)
def test_match_dc(method, m, p, order):
    system = oracles.random_system(6, m=m, p=p, mass=True)
    rom = lrbt.reduce(system, order=order, match_dc=True, method=method)
    assert oracles.response(rom, [0]) == pytest.approx(oracles.response(system, [0]), abs=1e-11)
    assert oracles.hsv(rom) == pytest.approx(oracles.hsv(system)[:order], rel=1e-6)
    assert rom.W.T @ system.E @ rom.V == pytest.approx(np.eye(order), abs=1e-9)


def test_order_selection(system, balancing):
    true = oracles.hsv(system)
    assert balancing.captured(4) == pytest.approx(true[:4].sum() / true.sum())
    assert balancing.captured(balancing.rank) == 1
    order = balancing.order_for(energy=0.99)
    assert true[: order - 1].sum() < 0.99 * true.sum() <= true[:order].sum()
    assert balancing.truncate(energy=0.99).order == order
    assert balancing.order_for(energy=1) == balancing.rank
    order = balancing.order_for(error=0.5)
    assert 2 * true[order:].sum() <= 0.5 < 2 * true[order - 1 :].sum()
    assert balancing.truncate(error=0.5).order == order
    assert balancing.order_for(error=1e9) == 1


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({}, "exactly one"),
        ({"order": 2, "energy": 0.9}, "exactly one"),
        ({"order": 0}, "at least 1"),
        ({"order": 2.5}, "whole number"),
        ({"energy": 99}, "such as 0.99"),
        ({"error": -1}, "positive"),
        ({"error": float("nan")}, "finite"),
    ],
)
def test_bad_targets_are_refused_before_the_work(target, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.reduce(lrbt.System([[1]], [1], [1]), **target)


def test_norms_and_energy_functions(system, balancing):
    P, Q = oracles.gramians(system)
    x = P @ np.random.default_rng(0).standard_normal(system.order)
    assert balancing.hankel_norm == pytest.approx(np.sqrt(la.eigvals(P @ Q).real.max()))
    assert balancing.controllability_function(x) == pytest.approx(x @ la.solve(P, x), rel=1e-5)
    assert balancing.observability_function(x) == pytest.approx(x @ Q @ x)
    assert balancing.h2_norm == np.inf
    proper = lrbt.balance(
        lrbt.System(system.A, system.B, system.C, E=system.E), method=balancing.method
    )
    assert proper.h2_norm == pytest.approx(np.sqrt(np.trace(system.C @ P @ system.C.T)))


def test_unreachable_state_costs_infinite_energy():
    balancing = lrbt.balance(lrbt.System(-np.eye(3), [1, 1, 0], [1, 1, 1]))
    assert balancing.controllability_function([1, 1, 0]) == pytest.approx(2)
    assert balancing.controllability_function([1, 0, 0]) == np.inf
    assert balancing.controllability_function([1, 1, 1]) == np.inf


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_non_minimal_system_reduces_to_its_minimal_order(method, seed):
    rng = np.random.default_rng(seed)
    unseen, core, unreached = (
        oracles.random_system(seed + k, n=n) for k, n in enumerate([9, 6, 7])
    )
    A = la.block_diag(*(oracles.dense(part.A) for part in (unseen, core, unreached)))
    A[:9, 9:] = rng.standard_normal((9, 13))
    A[9:15, 15:] = rng.standard_normal((6, 7))
    B = np.vstack([unseen.B, core.B, 0 * unreached.B])
    C = np.hstack([0 * unseen.C, core.C, unreached.C])
    T = rng.standard_normal((22, 22))
    system = lrbt.System(la.solve(T, A @ T), la.solve(T, B), C @ T, core.D)
    balancing = lrbt.balance(system, method=method)
    assert balancing.rank == 6
    G = oracles.response(core, POINTS)
    error = oracles.peak(oracles.response(balancing.truncate(6), POINTS) - G)
    assert error <= min(balancing.error_bound(6), 1e-7 * oracles.peak(G))


@pytest.mark.parametrize("shifts", ["projection", "penzl", "wachspress", [-20, -200, -2000]])
def test_every_shift_strategy_keeps_the_promise(shifts):
    system = gallery.convection_diffusion(14)
    balancing = lrbt.balance(system, shifts=shifts)
    assert balancing.method == "adi"
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(system)) < 1e-8


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
def test_other_tolerances(tol):
    system = gallery.penzl(400)
    true = lrbt.balance(system, method="bartels-stewart", tol=1e-13).hsv
    assert oracles.hsv_error(lrbt.balance(system, method="adi", tol=tol).hsv, true) < tol


def test_weak_slow_mode_is_found():
    """It adds 1e-14 to the residual, and yet it has the largest singular value."""
    rates = np.append(1e-14, np.geomspace(1, 100, 400))
    b = np.append(1e-6, np.ones(400))
    true = la.eigvalsh(np.outer(b, b) / (rates + rates[:, None]))[::-1]
    balancing = lrbt.balance(lrbt.System(sp.diags_array(-rates), b, b), method="adi")
    assert oracles.hsv_error(balancing.hsv, true) < 1e-8


def test_partial_result_is_usable():
    system = gallery.convection_diffusion(20)
    with pytest.raises(lrbt.ConvergenceError, match="maxiter") as caught:
        lrbt.balance(system, maxiter=9)
    partial = caught.value.partial
    assert 1e-8 < oracles.hsv_error(partial.hsv, oracles.hsv(system)) < 0.1
    assert partial.controllability.residual > 1e-8


def test_results_repeat_and_pickle():
    system = gallery.convection_diffusion(70)  # large enough for threads
    first, second = lrbt.balance(system), pickle.loads(pickle.dumps(lrbt.balance(system)))
    assert np.array_equal(first.hsv, second.hsv)
    assert np.array_equal(first.observability.Z, second.observability.Z)
    rom = pickle.loads(pickle.dumps(second.truncate(5)))
    assert np.array_equal(rom.A, first.truncate(5).A)
    assert "error bound" in repr(rom)
    assert "rank" in repr(first)


def test_factors_compressed_on_the_way_give_the_same_values(monkeypatch):
    system = gallery.mass_spring_chain(150, damping=0.3)
    monkeypatch.setattr("lrbt.lyapunov.adi.recurrence._COMPRESS_FROM", 0)
    balancing = lrbt.balance(system, method="adi")
    assert balancing._truncation.core.realization.coordinates.Zc.version > 0
    assert oracles.hsv_error(balancing.hsv, lrbt.balance(system, method="sign").hsv) < 1e-8


def test_peak_error_finds_a_narrow_resonance():
    """1/(s² + 2ζωs + ω²) peaks at 1/(2ζω²√(1 − ζ²)); the full model is too large for its poles."""
    zeta, w = 0.02, 7.0
    A = sp.block_diag([np.array([[0, 1], [-(w**2), -2 * zeta * w]]), -sp.eye_array(700)])
    system = lrbt.System(A, np.eye(702)[1] + np.eye(702)[2], np.eye(702)[0] + np.eye(702)[2])
    found = lrbt.peak_error(system, lrbt.System([[-1]], [1], [1]))
    assert found.error == pytest.approx(1 / (2 * zeta * w**2 * np.sqrt(1 - zeta**2)), rel=1e-3)
    assert found.frequency == pytest.approx(w, rel=2e-3)


@pytest.mark.parametrize("copies", [1, 2])
def test_the_state_matrix_from_the_lyapunov_equations_is_the_projected_one(copies):
    """With two copies all singular values are double, and the equations leave entries open."""
    one, eye = oracles.random_system(3, n=12, m=1, p=1), np.eye(copies)
    system = lrbt.System(*(np.kron(eye, oracles.dense(M)) for M in (one.A, one.B, one.C)))
    balancing = lrbt.balance(system, method="adi")
    A = balancing._truncation.core.realization.model.A
    assert A[:6, :6] == pytest.approx(balancing.truncate(6).A, abs=1e-9)


def test_warnings_point_at_the_caller():
    with pytest.warns(lrbt.LrbtWarning, match="equal") as caught:
        lrbt.reduce(lrbt.System(-np.eye(2), np.eye(2), np.eye(2)), order=1)
    assert caught[0].filename == __file__
