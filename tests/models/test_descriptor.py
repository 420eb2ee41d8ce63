"""Singular E, and the offset."""

import numpy as np
import oracles
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from oracles import ALL_METHODS

import lrbt

POINTS = 1j * np.array([0, 0.3, 1, 5, 1e3])


def index_one(seed, differential=12, algebraic=5):
    """A system with shuffled equations and mixed states, and its hand-eliminated form."""
    rng = np.random.default_rng(seed)
    eliminated = oracles.random_system(seed, n=differential, mass=True)
    A12, A21, B2, C2 = (
        rng.standard_normal(shape)
        for shape in [
            (differential, algebraic),
            (algebraic, differential),
            (algebraic, 2),
            (3, algebraic),
        ]
    )
    A22 = rng.standard_normal((algebraic, algebraic)) + 4 * np.eye(algebraic)
    by_state, by_input = la.solve(A22, A21), la.solve(A22, B2)
    A = np.block([[eliminated.A + A12 @ by_state, A12], [A21, A22]])
    E = la.block_diag(oracles.dense(eliminated.E), 0 * A22)
    B = np.vstack([eliminated.B + A12 @ by_input, B2])
    C = np.hstack([eliminated.C + C2 @ by_state, C2])
    rows, T = rng.permutation(len(A)), la.qr(rng.standard_normal(A.shape))[0]
    A, E = (sp.csr_array(M[rows] @ T) for M in (A, E))
    return lrbt.System(A, B[rows], C @ T, eliminated.D + C2 @ by_input, E), eliminated


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_index_one_matches_its_eliminated_form(method, seed):
    system, eliminated = index_one(seed)
    balancing = lrbt.balance(system, method=method)
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(eliminated)) < 1e-8
    assert balancing.controllability.residual < 1e-8
    assert balancing.observability.residual < 1e-8
    for match_dc in (False, True):
        rom = balancing.truncate(5, match_dc=match_dc)
        expected = lrbt.reduce(eliminated, order=5, match_dc=match_dc)
        assert rom.transfer(POINTS) == pytest.approx(expected.transfer(POINTS), abs=1e-5)
        assert rom.W.T @ system.E @ rom.V == pytest.approx(np.eye(5), abs=1e-9)
    assert balancing.truncate(5).D == pytest.approx(eliminated.D)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(
    ("A", "E", "message"),
    [
        ([[-1, 1], [1, 0]], [[1, 0], [0, 0]], "not of index 1"),
        ([[-1, 0], [0, 0]], [[1, 0], [0, 0]], "not of index 1"),
        ([[-1, 0], [0, 1]], [[1, 1], [1, 1]], "not of index 1"),
        ([[-0.1, 0], [0, 0.9]], [[0.1, 0.3], [0.3, 0.9]], "not of index 1"),
    ],
)
@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_higher_index_is_refused(method, A, E, message, storage):
    ones = np.ones(len(A))
    with pytest.raises(lrbt.InputError, match=f"E is singular.*{message}"):
        lrbt.balance(lrbt.System(storage(A), ones, ones, E=storage(E)), method=method)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_purely_algebraic_system(method):
    system = lrbt.System(-np.eye(2), [1, 1], [1, 1], E=np.zeros((2, 2)))
    with pytest.raises(lrbt.InputError, match="E is zero"):
        lrbt.balance(system, method=method)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_lyapunov_equation_with_algebraic_rows(method):
    system, _ = index_one(0)
    with pytest.raises(lrbt.InputError, match="zero rows of E"):
        lrbt.solve_lyapunov(system.A, system.B, system.E, method=method)
    B = system.E @ system.B
    Z = lrbt.solve_lyapunov(system.A, B, system.E, method=method).Z
    assert oracles.residual(system.A, B, system.E, Z) < 1e-10


@pytest.mark.parametrize("method", ALL_METHODS)
def test_offset(method):
    system = lrbt.System(np.diag([0.2, 0, -1, -2, -5]), np.ones(5), np.ones(5))
    rom = lrbt.reduce(system, order=4, offset=0.5, method=method)
    s = 0.5 + POINTS
    assert oracles.peak(rom.transfer(s) - oracles.response(system, s)) <= rom.error_bound < 1e-2
    assert la.eigvals(rom.A).real.max() == pytest.approx(0.2, abs=0.03)
    assert "for Re s ≥ 0.5" in repr(rom)
    with pytest.raises(lrbt.UnstableSystemError, match=r"offset=0.1: it has a pole at 0.2\b"):
        lrbt.balance(system, offset=0.1, method=method)


@pytest.mark.parametrize("method", ["auto", "adi"])
@pytest.mark.slow
def test_power_system(data, method):
    contents = scipy.io.loadmat(data / "power" / "bips98_606.mat")
    system = lrbt.System(*(contents[name] for name in "AbcdE"))
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.balance(system, method=method)
    rom = lrbt.reduce(system, order=60, offset=0.05, method=method)
    assert rom.hsv[60] < lrbt.peak_error(system, rom, points=30).error < rom.error_bound
