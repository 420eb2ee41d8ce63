"""Published singular values, and the error bound at every order."""

import numpy as np
import oracles
import pytest
import scipy.linalg as la
from oracles import PUBLISHED

import lrbt
from lrbt import gallery, geothermal


def assert_bound_holds(system, balancing, frequencies):
    """At every order up to the rank; truncation also warns if a model is unstable."""
    G = system.transfer(1j * frequencies)
    for order in range(1, balancing.rank + 1):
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


@pytest.mark.parametrize("method", ["auto", "sign", "bartels-stewart", "adi"])
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_singular_values(data, name, method):
    system, true, _ = oracles.published(data, name)
    try:
        balancing = lrbt.balance(system, method=method)
    except lrbt.ConvergenceError:
        if (name, method) != ("iss", "adi"):
            raise
    else:
        assert oracles.hsv_error(balancing.hsv, true) < 2e-8


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "auto") for name in PUBLISHED]
    + [(name, method) for name in PUBLISHED[:-1] for method in ("sign", "adi")],
)
def test_bound_on_published_systems(data, name, method):
    system, _, w = oracles.published(data, name)
    poles = la.eigvals(oracles.dense(system.A))
    frequencies = np.concatenate([[0], w[:: len(w) // 30 + 1], poles.imag[poles.imag > 0]])
    assert_bound_holds(system, lrbt.balance(system, method=method), frequencies)


@pytest.mark.parametrize("outputs", [("medium",), ("medium", "fluid", "outlet", "bottom")])
def test_bound_on_the_storage(outputs):
    system = geothermal.Storage().discretize().system(outputs=outputs)
    assert_bound_holds(system, lrbt.balance(system), np.append(0, np.geomspace(1e-7, 1, 50)))


@pytest.mark.parametrize("method", oracles.METHODS)
def test_bound_where_it_is_attained(method):
    """For a symmetric system with one input and output, the error at s = 0 is twice the tail."""
    heat = gallery.heat(200, dimensions=1)
    system = lrbt.System(heat.A, heat.B[:, 0], heat.B[:, 0], E=heat.E)
    assert_bound_holds(system, lrbt.balance(system, method=method), np.array([0.0, 1.0]))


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


def test_auto_goes_dense_on_a_lightly_damped_chain():
    balancing = lrbt.balance(gallery.mass_spring_chain(750, damping=0.005))
    assert balancing.method == "bartels-stewart"
    assert oracles.hsv_error(balancing.hsv, chain_hsv(750, 0.005)) < 1e-8


def test_auto_chooses_by_size_and_structure():
    large = gallery.heat(30)
    assert lrbt.balance(large).method == "adi"
    assert lrbt.balance(gallery.heat(10)).method == "bartels-stewart"
    many_outputs = lrbt.System(large.A, large.B, np.eye(large.order)[::8], E=large.E)
    assert lrbt.balance(many_outputs).method == "bartels-stewart"
