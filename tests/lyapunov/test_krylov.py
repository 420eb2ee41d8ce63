"""Rational Krylov projection. The other files run it too, but there ADI may take over."""

import pickle

import numpy as np
import oracles
import pytest
import scipy.sparse as sp

import lrbt
from lrbt import gallery


def with_massless_nodes(system):
    """The system with a lumped mass, of which every third node has none."""
    mass = system.E.sum(axis=1) * (np.arange(system.order) % 3 > 0)
    return lrbt.System(system.A, system.B, system.C, E=sp.diags_array(mass))


def without_algebraic_states(system):
    A, mass = system.A.toarray(), system.E.diagonal()
    i, j = mass > 0, mass == 0
    follow = -np.linalg.solve(A[j][:, j], np.hstack([A[j][:, i], system.B[j]]))
    top = np.hstack([A[i][:, i], system.B[i]]) + A[i][:, j] @ follow
    C = system.C[:, i] + system.C[:, j] @ follow[:, : i.sum()]
    return lrbt.System(top[:, : i.sum()], top[:, i.sum() :], C, E=np.diag(mass[i]))


HEAT, FLOW = gallery.heat(16), gallery.convection_diffusion(16)
SYSTEMS = {
    "symmetric": HEAT,
    "Metzler": lrbt.geothermal.Storage().discretize(12, 20).system(),
    "complex poles": gallery.convection_diffusion(16, velocity=100),
    "resonances": gallery.penzl(300),
    "any mass": oracles.random_system(3, n=80, mass=True),
    "index 1, symmetric": with_massless_nodes(HEAT),
    "index 1": with_massless_nodes(lrbt.System(FLOW.A, FLOW.B, FLOW.C, E=sp.eye_array(FLOW.order))),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_projection_is_right_or_leaves_the_system_to_adi(name):
    system = SYSTEMS[name]
    balancing = lrbt.balance(system, method="krylov")
    assert balancing.method == ("krylov" if "symmetric" in name else "adi")
    plain = without_algebraic_states(system) if "index" in name else system
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(plain)) < 2e-8
    points = 1j * np.geomspace(1e-6, 1e6, 25)
    G = oracles.response(system, points)
    for order in (2, balancing.rank):
        rom = balancing.truncate(order)
        assert oracles.peak(G - rom.transfer(points)) <= rom.error_bound
        EV = rom.V if system.E is None else system.E @ rom.V
        np.testing.assert_allclose(rom.W.T @ EV, np.eye(order), atol=1e-6)


@pytest.mark.parametrize("name", [name for name in SYSTEMS if "index" not in name])
def test_one_equation(name):
    system = SYSTEMS[name]
    solution = lrbt.solve_lyapunov(system.A, system.B, system.E, method="krylov")
    assert solution.method == "adi"
    assert oracles.residual(system.A, system.B, system.E, solution.Z) <= 1e-10


def test_one_basis_still_gives_each_gramian():
    balancing = pickle.loads(pickle.dumps(lrbt.balance(HEAT, method="krylov")))
    assert oracles.residual(HEAT.A, HEAT.B, HEAT.E, balancing.controllability.Z) <= 1e-8
    assert oracles.residual(HEAT.A, HEAT.C.T, HEAT.E, balancing.observability.Z) <= 1e-8
    P, _ = oracles.gramians(HEAT)
    assert balancing.h2_norm == pytest.approx(np.sqrt(np.trace(HEAT.C @ P @ HEAT.C.T)), rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_random_symmetric_systems_meet_any_tol(seed):
    """Rates, couplings and gains span many decades, and ports touch single nodes."""
    rng = np.random.default_rng(seed)
    n, tol = 200, 10.0 ** -rng.integers(2, 8)
    links = 10 ** rng.uniform(-1, 1, n + 1)
    A = sp.diags_array([links[1:-1], -links[1:] - links[:-1], links[1:-1]], offsets=[-1, 0, 1])
    B, C = (np.eye(n)[rng.choice(n, k)] * 10 ** rng.uniform(-3, 3, (k, 1)) for k in (2, 3))
    system = lrbt.System(A, B.T, C, E=sp.diags_array(10 ** rng.uniform(-2, 2, n)))
    balancing = lrbt.balance(system, method="krylov", tol=tol)
    assert balancing.method == "krylov"
    assert oracles.hsv_error(balancing.hsv, lrbt.balance(system, method="sign").hsv) < tol


def test_auto_projects_large_symmetric_pencils_only():
    assert lrbt.balance(gallery.heat(50)).method == "krylov"
    assert lrbt.balance(gallery.heat(60)).method == "adi"  # on lrbt's own factorization
    assert lrbt.balance(gallery.convection_diffusion(60)).method == "adi"


def test_adi_takes_over_from_many_resonances():
    system = gallery.mass_spring_chain(40)
    balancing = lrbt.balance(system, method="krylov")
    assert balancing.method == "adi"
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(system)) < 1e-7


@pytest.mark.parametrize("system", [HEAT, FLOW])
def test_maxiter_leaves_a_partial_result(system):
    with pytest.raises(lrbt.ConvergenceError, match="maxiter") as failure:
        lrbt.balance(system, method="krylov", maxiter=3)
    assert failure.value.partial.hsv[0] == pytest.approx(oracles.hsv(system)[0], rel=0.3)


def test_options():
    with pytest.raises(lrbt.InputError, match="shifts"):
        lrbt.balance(HEAT, method="krylov", shifts="penzl")
    with pytest.raises(lrbt.InputError, match="threads"):
        lrbt.balance(HEAT, threads=0)
    system = gallery.heat(60)
    alone, together = (lrbt.balance(system, threads=threads).hsv for threads in (1, 4))
    assert oracles.hsv_error(alone, together) < 1e-12
