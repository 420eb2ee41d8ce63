"""Structures, against dense solves with their matrices and with a first-order form built here."""

import pickle

import numpy as np
import oracles
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import lrbt
from lrbt.solvers.companion import Companion

POINTS = 1j * np.geomspace(1e-3, 1e3, 31)


def chain(n=120, *, massless=False, free=False, seed=0):
    """M, K, B and C of uneven masses and springs."""
    rng = np.random.default_rng(seed)
    springs, masses = rng.uniform(50, 200, n + 1), rng.uniform(0.5, 2, n)
    springs[[0, -1]] *= not free
    K = sp.diags_array(
        [-springs[1:-1], springs[1:] + springs[:-1], -springs[1:-1]], offsets=[-1, 0, 1]
    )
    M = sp.diags_array(masses * (np.arange(n) % 3 != 1 if massless else 1))
    return M, K, np.eye(n)[:, [0, 4]], np.eye(n)[[2, 4, n // 2]]


def response(structure, points=POINTS):
    M, D, K = map(oracles.dense, (structure.M, structure.damping, structure.K))
    states = (la.solve(s**2 * M + s * D + K, structure.B) for s in points)
    return np.array(
        [(structure.C + s * structure.C_velocity) @ X for s, X in zip(points, states, strict=True)]
    )


def true_hsv(structure):
    M, D, K = map(oracles.dense, (structure.M, structure.damping, structure.K))
    # In the coordinates of energy, which keep the oracle accurate on stiff structures.
    Lk, Lm = (la.inv(la.cholesky(X, lower=True)) for X in (K, M))
    A = np.block([[0 * M, Lk @ K @ Lm.T], [-Lm @ K @ Lk.T, -Lm @ D @ Lm.T]])
    B = np.vstack([0 * structure.B, Lm @ structure.B])
    C = np.hstack([structure.C @ Lk.T, structure.C_velocity @ Lm.T])
    return oracles.hsv(lrbt.System(A, B, C))


def assert_within_bound(structure, balancing):
    G = response(structure)
    for order in (4, balancing.rank):
        rom = balancing.truncate(order)
        assert oracles.peak(G - rom.transfer(POINTS)) <= rom.error_bound
        assert np.linalg.eigvals(rom.A).real.max() < 0
        EV = structure.first_order().E @ rom.V
        np.testing.assert_allclose(rom.W.T @ EV, np.eye(order), atol=1e-6)
    assert rom.error_bound < 1e-5 * oracles.peak(G)


M, K, B, C = chain()
UNEVEN = sp.diags_array(np.linspace(1, 2, 120))
SKEW = sp.eye_array(120, k=1) - sp.eye_array(120, k=-1)
KINDS = {
    "Rayleigh": ({"rayleigh": (0.5, 0.02)}, True),
    "Rayleigh as a matrix": ({"damping": 0.5 * M + 0.02 * K}, True),
    "velocities too": ({"rayleigh": (0.5, 0.02), "C_velocity": C[::-1]}, True),
    "by material": ({"damping": 0.5 * M + 0.02 * UNEVEN @ K @ UNEVEN}, True),
    "gyroscopic": ({"damping": M + 0.1 * SKEW}, False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_singular_values_and_bounds(kind):
    keywords, projected = KINDS[kind]
    structure = pickle.loads(pickle.dumps(lrbt.SecondOrderSystem(M, K, B, C, **keywords)))
    for model in (structure, structure.first_order()):
        np.testing.assert_allclose(model.transfer(POINTS), response(structure), atol=1e-12)
    balancing = lrbt.balance(structure)
    assert (balancing.method == "krylov") == projected
    assert oracles.hsv_error(balancing.hsv, true_hsv(structure)) < 3e-8
    assert_within_bound(structure, balancing)


def test_gramians_are_those_of_the_first_order_form():
    structure = lrbt.SecondOrderSystem(M, K, B, C, rayleigh=(0.5, 0.02))
    balancing, (P, Q) = lrbt.balance(structure), oracles.gramians(structure.first_order())
    Z, x = balancing.controllability.Z, balancing.truncate(1).V[:, 0]
    assert la.norm(Z @ Z.T - P) < 1e-3 * la.norm(P)
    assert balancing.observability_function(x) == pytest.approx(x @ Q @ x, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "bartels-stewart"])
@pytest.mark.parametrize("rayleigh", [(0.5, 0.02), (2.0, 0.0)])
def test_massless_degrees_of_freedom(rayleigh, method):
    structure = lrbt.SecondOrderSystem(*chain(massless=True), rayleigh=rayleigh)
    assert_within_bound(structure, lrbt.balance(structure, method=method))


@pytest.mark.parametrize("shift", [-0.5, -1 + 3j])
def test_the_general_route_solves_with_half_the_size(shift):
    system = lrbt.SecondOrderSystem(M, K, B, C, damping=M + SKEW).first_order()
    factors, Z = Companion().factorize(system.A, system.E, shift), system.A + shift * system.E
    R = np.random.default_rng(0).standard_normal((240, 2))
    assert factors.inner.solve(R[:120]).shape == (120, 2)
    np.testing.assert_allclose(Z @ factors.solve(R), R, atol=1e-10)
    np.testing.assert_allclose(Z.T @ factors.solve_transposed(R), R, atol=1e-10)


@pytest.mark.slow
def test_too_many_modes_lead_to_a_band():
    structure = lrbt.SecondOrderSystem(*chain(3000), rayleigh=(1e-3, 1e-6))
    with pytest.raises(lrbt.ConvergenceError, match="band="):
        lrbt.balance(structure)
    rom = lrbt.reduce(structure, error=1e-4, band=(0, 0.2))
    assert lrbt.peak_error(structure, rom).error <= rom.error_bound <= 1e-4


def test_a_free_beam_with_hardly_any_damping():
    """Rounding gives its rigid motions a little stiffness, which must not disturb the basis."""
    n, points = 200, 1j * np.geomspace(3, 300, 9)
    bending = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)) * 1e4 / 3
    ends = np.eye(n)[[0, -1]]
    beam = lrbt.SecondOrderSystem(
        sp.eye_array(n), bending.T @ bending, ends.T, ends, rayleigh=(0, 1e-4)
    )
    balancing = lrbt.balance(beam, unstable="keep", band=(0, 300))
    rom = balancing.truncate(16)
    assert balancing.method == "krylov"
    assert list(rom.kept_poles) == [0] * 4
    assert oracles.peak(response(beam, points) - rom.transfer(points)) <= rom.error_bound


def test_pymor():
    iosys = pytest.importorskip("pymor.models.iosys")
    model = iosys.SecondOrderModel.from_matrices(M.tocsc(), M.tocsc(), K.tocsc(), B, C, Cv=C)
    structure = lrbt.SecondOrderSystem(M, K, B, C, damping=M, C_velocity=C)
    assert oracles.hsv_error(lrbt.balance(model).hsv, true_hsv(structure)) < 3e-8


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("name", ["LF10", "triple_chain"])
@pytest.mark.slow
def test_public_structures(data, name, method):
    if name == "LF10":
        found = scipy.io.loadmat(data / "other" / "LF10.mat")
    else:
        found = {X: scipy.io.mmread(data / "other" / name / f"{X}_301.mtx") for X in "MDK"}
        found["B"], found["C"] = np.ones(301), np.ones(301)
    structure = lrbt.SecondOrderSystem(*(found[X] for X in "MKBC"), damping=found["D"])
    assert oracles.hsv_error(lrbt.balance(structure, method=method).hsv, true_hsv(structure)) < 1e-7


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rayleigh": (1, 1), "damping": M}, "either"),
        ({"rayleigh": (1, -1)}, "neither negative"),
        ({"rayleigh": 0.01}, "two numbers"),
        ({"C_velocity": C[:1]}, "rows of zeros"),
        ({"damping": np.eye(3)}, "damping"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.SecondOrderSystem(M, K, B, C, **keywords)


def test_no_damping_and_negative_stiffness_are_unstable():
    with pytest.raises(lrbt.UnstableSystemError, match="rayleigh="):
        lrbt.balance(lrbt.SecondOrderSystem(M, K, B, C))
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.balance(lrbt.SecondOrderSystem(M, K - M, B, C, damping=M))


def test_rayleigh_damping_is_recognized_in_a_matrix():
    K = sp.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(120, 120))
    ports = np.eye(120)[[30, 70]]
    by_numbers = lrbt.SecondOrderSystem(sp.eye_array(120), K, *ports, rayleigh=(1e-3, 0.1))
    by_matrix = lrbt.SecondOrderSystem(by_numbers.M, K, *ports, damping=by_numbers.damping)
    bounds = [
        lrbt.reduce(s, 4, band=(0, 0.1), tol=1e-3).error_bound for s in (by_numbers, by_matrix)
    ]
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-8)
