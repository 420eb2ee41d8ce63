"""The compiled L D U and ADI's compiled steps, against dense solves."""

import numpy as np
import oracles
import pytest
import scipy.sparse as sp
from badly_presented import case, judge

import lrbt
from lrbt import gallery, solvers
from lrbt.balancing.core import hankel
from lrbt.solvers.backends import ldu, superlu
from lrbt.support import memory

# Each kind of shift and number of columns is compiled when it is first met, which takes seconds.
slow = pytest.mark.slow


def assert_solves(factors, M, tol=1e-13):
    for shape in ((), (0,), (1,), (5,)):
        R = np.random.default_rng(1).standard_normal((M.shape[0], *shape))
        R.flags.writeable = False
        for X, N in ((factors.solve(R), M), (factors.solve_transposed(R), M.T)):
            assert X.shape == R.shape
            assert abs(N @ X - R).max(initial=0) <= tol * (abs(N) @ abs(X)).max(initial=0)


@slow
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("model", [gallery.heat, gallery.convection_diffusion])
def test_meshes_need_no_help_from_superlu(monkeypatch, model, dimensions):
    monkeypatch.delattr(superlu, "SuperLU")
    system = model({2: 30, 3: 11}[dimensions], dimensions=dimensions)
    E = sp.eye_array(system.order) if system.E is None else system.E
    solver = ldu.LDU(system.A, system.E, symmetric=model is gallery.heat)
    for shift in (0.0, -30.0, -5 + 20j):
        assert_solves(solver.factorize(shift), system.A + shift * E)


@slow
@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_in_any_units(monkeypatch, seed):
    monkeypatch.delattr(superlu, "SuperLU")
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 150))
    A = sp.random_array((n, n), density=random.uniform(0, 0.06), rng=random)
    A = A - sp.diags_array(A.sum(axis=1) + 1)
    left, right = 10 ** random.uniform(-15, 15, (2, n))
    scaled = sp.diags_array(left) @ A @ sp.diags_array(right)
    factors = ldu.LDU(scaled, None, symmetric=False).factorize(0.0)
    b, inverse = random.standard_normal(n), np.linalg.inv(A.toarray())
    np.testing.assert_allclose(right * factors.solve(left * b), inverse @ b, atol=1e-12)
    np.testing.assert_allclose(left * factors.solve_transposed(right * b), b @ inverse, atol=1e-12)


@slow
def test_unstable_pivots_and_poles_are_left_to_superlu():
    A = sp.csc_array(gallery.convection_diffusion(21).A, copy=True)
    A.data = np.random.default_rng(0).standard_normal(A.nnz)
    A.setdiag(0.0)
    solver = ldu.LDU(A, None, symmetric=False)
    for shift in (0.0, 1e-9, 1e-9j):
        assert_solves(solver.factorize(shift), A + shift * sp.eye_array(A.shape[0]), 1e-12)
    with pytest.raises(solvers.SingularShiftError):
        ldu.LDU(sp.diags_array([-1.0, -3.0]), None, symmetric=True).factorize(3.0)


@slow
def test_definiteness_changes_at_the_ends_of_the_spectrum():
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(50, 50))
    solver, slowest = ldu.LDU(A, None, symmetric=True), 4 * np.sin(np.pi / 102) ** 2
    for shift, definite in {0.99 * slowest: True, 1.01 * slowest: False, 4.0: True}.items():
        assert solver.is_definite(solver.factorize(shift)) == definite


@slow
@pytest.mark.parametrize("model", [gallery.heat, gallery.convection_diffusion])
def test_a_reduction_agrees_with_superlu_and_repeats(model):
    system = model(60)
    assert isinstance(solvers.create("auto", system.A, system.E), ldu.LDU)
    first, second = (lrbt.balance(system, threads=threads).hsv for threads in (1, 2))
    assert np.array_equal(first, second)
    assert oracles.hsv_error(first, lrbt.balance(system, solver="superlu").hsv) < 2e-8


@slow
def test_a_wide_band_without_dense_blocks_does_not_lead_to_rslab():
    """As in the storage's compressed layers: chains that meet in a few states of each column."""
    star = sp.lil_array((60, 60))
    star[:2], star[:, :2] = 1.0, 1.0
    chain = sp.diags_array([1.0, -200.0, 0.5], offsets=[-1, 0, 1], shape=(3000, 3000))
    assert isinstance(solvers.create("auto", sp.kronsum(star, chain, "csc"), None), ldu.LDU)


@slow
def test_factors_that_cannot_fit_are_refused_after_the_analysis(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1e5)
    with pytest.raises(lrbt.OutOfMemoryError, match=r"needs 0\.000\d+ GB"):
        ldu.LDU(gallery.heat(40).A, None, symmetric=True)


@slow
@pytest.mark.parametrize("count", [2, 4, 7])
def test_shifts_that_share_a_pass_get_their_own_factors(monkeypatch, count):
    monkeypatch.delattr(superlu, "SuperLU")
    A = gallery.convection_diffusion(25).A
    shifts = [complex(-(3.0**k), 10 * (k % 3 == 1)) for k in range(count)]
    for shift, job in zip(shifts, ldu.LDU(A, None, symmetric=False).planned(shifts), strict=True):
        assert_solves(job(), A + shift * sp.eye_array(A.shape[0]))


def mesh(seed, symmetric):
    """Conduction with random links and capacities, and 1 to 11 inputs and outputs."""
    rng, n = np.random.default_rng(seed), 150
    links = sp.random_array((n, n), density=0.02, rng=rng)
    links = links + links.T if symmetric else links
    A = links - sp.diags_array(links.sum(axis=1) + 10 ** rng.uniform(-3, 0, n))
    E = [None, sp.diags_array(10 ** rng.uniform(-2, 2, n))][seed % 2]
    B, C = (rng.standard_normal((n, rng.integers(1, 12))) for _ in range(2))
    return lrbt.System(sp.csc_array(A), B, C.T, E=E)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("method", ["adi", "krylov"])
@pytest.mark.parametrize("seed", [pytest.param(k, marks=[slow] * (k > 1)) for k in range(12)])
def test_hankel_values_agree_with_dense_ones(seed, method, symmetric):
    system = mesh(seed, symmetric)
    found = lrbt.balance(system, method=method, solver="ldu")
    assert oracles.hsv_error(found.hsv, lrbt.balance(system, method="sign").hsv) < 1e-8
    Z = lrbt.solve_lyapunov(system.A, system.B, system.E, method=method, solver="ldu").Z
    assert oracles.residual(system.A, system.B, system.E, Z) < 1e-10


def test_the_recurrence_spares_the_product_of_the_factors(monkeypatch):
    system = gallery.heat(20)
    true = lrbt.balance(system, method="sign").hsv
    monkeypatch.delattr(hankel.Hankel, "_multiply")
    assert oracles.hsv_error(lrbt.balance(system, method="adi", solver="ldu").hsv, true) < 1e-8


def test_a_recurrence_that_is_off_gives_way_to_the_product(monkeypatch):
    system, exact = gallery.heat(20), hankel.Hankel._by_recurrence
    true = lrbt.balance(system, method="sign").hsv
    monkeypatch.setattr(hankel.Hankel, "_by_recurrence", lambda *given: 1.000001 * exact(*given))
    assert oracles.hsv_error(lrbt.balance(system, method="adi", solver="ldu").hsv, true) < 1e-8


def test_an_order_beyond_the_first_rank_gets_more_accurate_gramians():
    system = gallery.heat(60)
    order = lrbt.balance(system).rank + 1
    assert lrbt.reduce(system, order).order == order


@slow
@pytest.mark.parametrize("first", range(0, 700, 50))
def test_hostile_systems_are_right_or_told(first):
    seeds, methods = range(first, first + 50), ("adi", "krylov")
    verdicts = {(k, m): judge(case(k), m, solver="ldu") for k in seeds for m in methods}
    assert [key for key, verdict in verdicts.items() if verdict == "wrong"] == []
    assert [*verdicts.values()].count("right") > 0.6 * len(verdicts)
