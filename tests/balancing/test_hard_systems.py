"""Published singular values, and the error bound at every order."""

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import PUBLISHED
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from threadpoolctl import threadpool_limits

import lrbt
from lrbt import gallery, geothermal


def assert_bound_holds(system, balancing, frequencies):
    """At each order up to the rank, or at 70 of very many. Truncation warns if one is unstable."""
    G = system.transfer(1j * frequencies)
    orders = range(1, balancing.rank + 1)
    for order in orders if len(orders) < 150 else [*orders[:40], *orders[40:-10:9], *orders[-10:]]:
        rom = balancing.truncate(order)
        T, Q = la.schur(rom.A, output="complex")
        X = np.zeros((order, len(frequencies), rom.n_inputs), complex)
        for k, b in reversed(list(enumerate(Q.conj().T @ rom.B))):
            X[k] = (b + np.tensordot(T[k, k + 1 :], X[k + 1 :], 1)) / (1j * frequencies - T[k, k])[
                :, None
            ]
        error = oracles.peak(G - np.einsum("pk,kwm->wpm", rom.C @ Q, X) - rom.D)
        assert error <= rom.error_bound, f"order {order}"
        tail = 2 * balancing.hsv[order:].sum()
        assert tail <= rom.error_bound <= max(1.05 * tail, 1e-5 * balancing.hsv[0])


@pytest.mark.parametrize("method", ["auto", "sign", "bartels-stewart", "adi", "krylov"])
@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.slow
def test_published_singular_values(data, name, method):
    system, true, _ = oracles.published(data, name)
    try:
        balancing = lrbt.balance(system, method=method)
    except lrbt.ConvergenceError:
        if name != "iss" or method not in ("adi", "krylov"):
            raise
    else:
        assert oracles.hsv_error(balancing.hsv, true) < 2e-8


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "auto") for name in PUBLISHED]
    + [(name, method) for name in PUBLISHED[:-1] for method in ("sign", "adi")],
)
@pytest.mark.slow
def test_bound_on_published_systems(data, name, method):
    system, _, w = oracles.published(data, name)
    poles = la.eigvals(oracles.dense(system.A))
    frequencies = np.concatenate([[0], w[:: len(w) // 30 + 1], poles.imag[poles.imag > 0]])
    assert_bound_holds(system, lrbt.balance(system, method=method), frequencies)


@pytest.mark.parametrize("outputs", [("medium",), ("medium", "fluid", "outlet", "bottom")])
@pytest.mark.slow
def test_bound_on_the_storage(outputs):
    system = geothermal.Storage().discretize().system(outputs=outputs)
    assert_bound_holds(system, lrbt.balance(system), np.append(0, np.geomspace(1e-7, 1, 50)))


@pytest.mark.parametrize("method", oracles.METHODS)
def test_bound_where_it_is_attained(method):
    """For a symmetric system with one input and output, the error at s = 0 is twice the tail."""
    heat = gallery.heat(200, dimensions=1)
    system = lrbt.System(heat.A, heat.B[:, 0], heat.B[:, 0], E=heat.E)
    assert_bound_holds(system, lrbt.balance(system, method=method), np.array([0.0, 1.0]))


@pytest.mark.slow
def test_the_storage_agrees_with_pymor():
    system = geothermal.Storage().discretize().system()
    model = lrbt.to_pymor(system).with_(
        matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=ADILyapunovSolver(adi_tol=1e-12))
    )
    assert oracles.hsv_error(lrbt.balance(system).hsv[:50], model.hsv()[:50]) < 2e-8


def test_a_repeated_shift_does_not_trap_adi():
    """Lightly damped and far from normal, so that small models of it give poor advice."""
    chain = gallery.mass_spring_chain(15, damping=0.02)
    units = np.diag(10 ** np.random.default_rng(2).uniform(-6, 6, chain.order))
    A, B, C = la.inv(units) @ chain.A @ units, la.inv(units) @ chain.B, chain.C @ units
    balancing = lrbt.balance(lrbt.System(A, B, C), method="adi")
    assert oracles.hsv_error(balancing.hsv, chain_hsv(15, 0.02)) < 1e-8


def test_poles_over_many_decades_are_right_or_an_error():
    rng = np.random.default_rng(5)
    k, masses, b = 10 ** rng.uniform(-4, 4, 61), 10 ** rng.uniform(-2, 2, 60), np.ones(60)
    A = sp.diags_array([k[1:-1], -k[:-1] - k[1:], k[1:-1]], offsets=(-1, 0, 1))
    system = lrbt.System(A, b, b, E=sp.diags_array(masses))
    with pytest.raises(lrbt.ConvergenceError, match="rounding limits") as failure:
        lrbt.balance(system, method="bartels-stewart")
    # Twice the sum of a symmetric system's values is its steady gain, here known in closed form.
    loads = np.arange(61.0)
    gain = ((loads - np.average(loads, weights=1 / k)) ** 2 / k).sum()
    # CHOLMOD's rounding lies about at tol here, so it may rightly warn.
    assert 2 * lrbt.balance(system, solver="superlu").hsv.sum() == pytest.approx(gain, rel=5e-8)
    assert 2 * failure.value.partial.hsv.sum() != pytest.approx(gain, rel=5e-8)


def chain_hsv(masses, damping):
    """From the chain's modes in closed form: its Gramians are Cauchy matrices."""
    angles = np.arange(1, masses + 1) * np.pi / (masses + 1)
    w = 2 * np.sin(angles / 2)
    decay = damping * (w[0] * w[-1] + w**2) / (w[0] + w[-1])
    ringing = np.sqrt(w**2 - decay**2)
    residues = 2 / (masses + 1) * np.sin(angles) * np.sin(masses * angles) / (2j * ringing)
    poles = np.concatenate([-decay + 1j * ringing, -decay - 1j * ringing])
    roots = np.sqrt(np.concatenate([residues, residues.conj()]))
    cross_gramian = -np.outer(roots, roots) / (poles + poles[:, None])
    return np.sort(abs(la.eigvals(cross_gramian)))[::-1]


@threadpool_limits.wrap(2)
@pytest.mark.slow
def test_auto_goes_dense_on_a_lightly_damped_chain():
    balancing = lrbt.balance(gallery.mass_spring_chain(750, damping=0.005))
    assert balancing.method == "bartels-stewart"
    assert oracles.hsv_error(balancing.hsv, chain_hsv(750, 0.005)) < 1e-8


@pytest.mark.slow
def test_auto_chooses_by_size_and_structure():
    large = gallery.heat(30)
    assert lrbt.balance(large).method == "adi"
    assert lrbt.balance(gallery.heat(10)).method == "bartels-stewart"
    many_outputs = lrbt.System(large.A, large.B, np.eye(large.order)[::8], E=large.E)
    assert lrbt.balance(many_outputs).method == "bartels-stewart"
