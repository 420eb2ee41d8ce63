import logging
import pickle
import tracemalloc

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import ALL_METHODS, METHODS

import lrbt
from lrbt import gallery
from lrbt.linalg.factor import Factor
from lrbt.lyapunov.adi import shifts

PROBLEMS = {
    "symmetric": lambda: oracles.random_system(1, symmetric=True),
    "symmetric with E": lambda: gallery.heat(12),
    "complex poles": lambda: oracles.random_system(2),
    "non-symmetric E": lambda: oracles.random_system(3, mass=True),
    "convection": lambda: gallery.convection_diffusion(12, velocity=60),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_residual_and_solution(problem, method):
    system = PROBLEMS[problem]()
    solution = lrbt.solve_lyapunov(system.A, system.B, system.E, method=method)
    Z, X = solution.Z, oracles.gramians(system)[0]
    recomputed = oracles.residual(system.A, system.B, system.E, Z)
    assert recomputed <= 1e-10
    assert solution.residual == pytest.approx(recomputed, abs=1e-13)
    assert la.norm(Z @ Z.T - X) <= 1e-8 * la.norm(X)
    assert (solution.method, Z.dtype) == ("adi" if method == "krylov" else method, np.float64)
    assert Z.shape[1] == np.linalg.matrix_rank(Z)


@pytest.mark.parametrize("strategy", ["projection", "penzl", "wachspress"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_shift_strategies(problem, strategy):
    system = PROBLEMS[problem]()
    solution = lrbt.solve_lyapunov(system.A, system.B, system.E, method="adi", shifts=strategy)
    assert oracles.residual(system.A, system.B, system.E, solution.Z) <= 1e-10
    assert len(solution.history) == len(solution.shifts)
    assert solution.history[-1] == pytest.approx(solution.residual, abs=1e-13)


@pytest.mark.parametrize("given", [[-1 + 5j, -1 - 5j, -3], [-1 - 5j, -3]])
def test_the_poles_as_shifts_finish_in_n_steps(given):
    A, B = la.block_diag([[-1, 5], [-5, -1]], -3), np.ones((3, 1))
    solution = lrbt.solve_lyapunov(A, B, shifts=given)
    assert list(solution.shifts) == [-1 + 5j, -1 - 5j, -3]
    assert oracles.residual(A, B, None, solution.Z) < 1e-14


@pytest.mark.parametrize("b", [10, 1e4, 1e12])
def test_wachspress_shifts_equioscillate_below_tol(b):
    p = np.array(shifts.wachspress(1, b, 1e-8)).real
    x = np.geomspace(1, b, 20001)[:, None]
    damped = np.prod((x + p) / (x - p), axis=1) ** 2
    assert 1e-10 < damped.max() <= 1e-8
    assert damped[[0, -1]] == pytest.approx(damped.max(), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_cauchy_closed_form_with_zero_and_dependent_columns(method):
    rates = np.geomspace(1e-2, 1e2, 60)
    B = np.outer(np.ones(60), [0, 3, 4, 0])
    Z = lrbt.solve_lyapunov(sp.diags_array(-rates), B, method=method, tol=1e-12).Z
    assert Z @ Z.T == pytest.approx(25 / (rates + rates[:, None]), rel=1e-8)
    assert Z.shape[1] < 60


@pytest.mark.parametrize("method", METHODS)
def test_badly_scaled_states_keep_their_accuracy(method):
    system = gallery.convection_diffusion(10)
    d = 10 ** np.random.default_rng(0).uniform(-6, 6, system.order)
    A = oracles.dense(system.A) * d[:, None] / d
    Z = lrbt.solve_lyapunov(sp.csc_array(A), d[:, None] * system.B, method=method).Z / d[:, None]
    X = oracles.gramians(system)[0]
    assert la.norm(Z @ Z.T - X) <= 1e-8 * la.norm(X)


def test_non_convergence_keeps_the_partial_result():
    system = gallery.convection_diffusion(20)
    with pytest.raises(lrbt.ConvergenceError, match="4 steps") as caught:
        lrbt.solve_lyapunov(system.A, system.B, maxiter=4)
    partial = pickle.loads(pickle.dumps(caught.value)).partial
    assert len(partial.shifts) <= 4
    assert partial.residual == pytest.approx(oracles.residual(system.A, system.B, None, partial.Z))
    assert 1e-10 < partial.residual < 1


@pytest.mark.parametrize("method", ALL_METHODS)
def test_tolerance_below_rounding_is_not_claimed(method):
    system = gallery.convection_diffusion(8)
    with pytest.raises(lrbt.ConvergenceError, match="Rounding"):
        lrbt.solve_lyapunov(system.A, system.B, method=method, tol=1e-20)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_floor_is_reported(method):
    Q = la.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    A, B = Q @ np.diag(-np.geomspace(1e-10, 1, 6)) @ Q.T, np.ones((6, 1))
    with pytest.warns(lrbt.LrbtWarning, match="Rounding limits the residual"):
        solution = lrbt.solve_lyapunov(A, B, method=method)
    assert 1e-10 < solution.residual < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lu"}, "method must be one of"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": 2}, "below 1"),
        ({"shifts": "best"}, "shifts must be one of"),
        ({"shifts": [-1, 2]}, "negative real parts"),
        ({"shifts": []}, "one or more"),
        ({"maxiter": 1.5}, "whole number"),
        ({"solver": "umfpack"}, "solver must be one of"),
        ({"solver": object()}, "factorize"),
        ({"method": "sign", "maxiter": 3}, "apply to ADI"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.solve_lyapunov([[-1]], [1], **options)


@pytest.mark.parametrize("method", ["sign", "bartels-stewart"])
def test_dense_methods_refuse_what_cannot_fit(method):
    n = 400_000
    with pytest.raises(lrbt.InputError, match=r"needs about 8,960 GB") as caught:
        lrbt.solve_lyapunov(-sp.eye_array(n), np.ones(n), method=method)
    assert isinstance(caught.value, MemoryError)


@pytest.mark.slow
def test_adi_memory_is_far_below_n_squared():
    system = gallery.convection_diffusion(120)
    tracemalloc.start()
    try:
        lrbt.solve_lyapunov(system.A, system.B)
        lrbt.reduce(system, order=10)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * system.order**2 / 12


def test_quiet_unless_asked(capsys, caplog):
    system = gallery.heat(20)
    with caplog.at_level(logging.INFO, "lrbt"):
        lrbt.solve_lyapunov(system.A, system.B, system.E)
    assert capsys.readouterr() == ("", "")
    assert "factorizations" in caplog.text
    lrbt.solve_lyapunov(system.A, system.B, system.E, progress=True)
    assert "ADI" in capsys.readouterr().err


@pytest.mark.parametrize("order", [40, 5000, 40_000])
def test_compression_in_place_keeps_every_row(order):
    rng = np.random.default_rng(0)
    rows = 10 ** rng.uniform(-20, 20, (order, 1))
    Z = rng.standard_normal((order, 30)) @ rng.standard_normal((30, 150))
    factor = Factor(order)
    factor.append(rows * Z[:, :140])
    factor.compress(1e-10)
    assert factor.columns == 30
    factor.append(rows * Z[:, 140:])
    kept = (factor @ np.eye(40) / rows)[:: order // 40]
    assert kept @ kept.T == pytest.approx(Z[:: order // 40] @ Z[:: order // 40].T, abs=1e-9)


def test_a_huge_factor_keeps_its_tiny_columns_in_single_precision(monkeypatch):
    monkeypatch.setattr("lrbt.linalg.factor._HUGE", 100)
    monkeypatch.setattr("lrbt.linalg.factor._LARGE_PAGES", 0)
    rng, factor = np.random.default_rng(0), Factor(400)
    rows = 10 ** rng.uniform(-8, 8, (400, 1))
    Z = rng.standard_normal((400, 260)) * np.append(np.geomspace(1, 1e-9, 200), np.ones(60))
    for part, singles in ((slice(200), 1), (slice(200, None), 0)):
        factor.append(rows * Z[:, part])
        factor.compress(1e-10)
        assert sum(panel.dtype == np.float32 for _, panel in factor.panels()) >= singles
        kept, whole = factor @ np.eye(factor.columns) / rows, Z[:, : part.stop]
        assert abs(kept @ kept.T - whole @ whole.T).max() < 1e-12
