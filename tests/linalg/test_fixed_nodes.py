"""Nodes that a finite-element program has fixed, but left in its matrices."""

import pickle

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lrbt
from lrbt import gallery


def without_first(system, count):
    A, E = (sp.csc_array(M)[count:, count:] for M in (system.A, system.E))
    return lrbt.System(A, system.B[count:], system.C[:, count:], E=E)


def with_penalty(system, count):
    fixed = np.arange(system.order) < count
    A = system.A - sp.diags_array(1e36 * fixed)
    return lrbt.System(A, system.B * ~fixed[:, None], system.C, E=system.E)


@pytest.mark.slow
def test_a_penalty_costs_no_steps():
    plate = gallery.heat(120)
    held, removed = lrbt.balance(with_penalty(plate, 119)), lrbt.balance(without_first(plate, 119))
    assert held.hsv[0] == pytest.approx(0.0101970336, abs=2e-10)
    assert len(held.controllability.shifts) <= 1.25 * len(removed.controllability.shifts)


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
def test_a_penalty_is_the_same_as_removing_the_nodes(method):
    plate = gallery.heat(8)
    true = oracles.hsv(without_first(plate, 7))
    assert oracles.hsv_error(lrbt.balance(with_penalty(plate, 7), method=method).hsv, true) < 2e-8


@pytest.mark.parametrize("method", oracles.ALL_METHODS)
@pytest.mark.parametrize("storage", [sp.csc_array, oracles.dense])
def test_an_empty_row_and_column_is_left_out(method, storage):
    plate = gallery.heat(8)
    keep = sp.diags_array(1.0 * (np.arange(plate.order) >= 7))
    A, E = (storage(keep @ M @ keep) for M in (plate.A, plate.E))
    rom = lrbt.reduce(lrbt.System(A, keep @ plate.B, plate.C, E=E), order=5, method=method)
    removed, points = without_first(plate, 7), [0, 10j, 100j]
    assert oracles.hsv_error(rom.hsv, oracles.hsv(removed)) < 2e-8
    assert oracles.peak(oracles.response(removed, points) - rom.transfer(points)) <= rom.error_bound
    assert rom.V.shape == (plate.order, 5)
    assert not rom.V[:7].any()


def test_an_input_into_an_empty_row_is_not_dropped():
    A, E = np.diag([-1.0, 0.0]), np.diag([1.0, 0.0])
    with pytest.raises(lrbt.InputError, match="E is singular"):
        lrbt.balance(lrbt.System(A, [1, 1], [1, 1], E=E))


def with_identity_rows(plate, *, cleared, mass, driven, sign=-1):
    """The first row of nodes fixed, as FEniCS leaves it. A third output reads a fixed node."""
    count = round(plate.order**0.5)
    fixed = 1.0 * (np.arange(plate.order) < count)
    keep = sp.diags_array(1 - fixed)
    A, E = (keep @ M @ keep if cleared else keep @ M for M in (plate.A, plate.E))
    B = keep @ plate.B + driven * np.outer(fixed * np.linspace(1, 2, plate.order), [0.02, 0])
    C = np.vstack([plate.C, np.eye(1, plate.order)])
    return lrbt.System(A + sp.diags_array(sign * fixed), B, C, E=E + sp.diags_array(mass * fixed))


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("mass", [0, 1])
@pytest.mark.parametrize("cleared", [False, True])
def test_rows_of_the_identity_keep_projection_and_proof(cleared, mass, driven):
    system = with_identity_rows(gallery.heat(9), cleared=cleared, mass=mass, driven=driven)
    balancing = pickle.loads(pickle.dumps(lrbt.balance(system, method="krylov")))
    assert (balancing.method, balancing.stability) == ("krylov", "proved")
    plain = lrbt.balance(system, method="bartels-stewart")  # takes the system as it is
    assert oracles.hsv_error(balancing.hsv, plain.hsv) < 1e-8
    points = 1j * np.append(0, np.geomspace(0.1, 1e6, 15))
    for order in (3, balancing.rank):
        rom = balancing.truncate(order)
        error = oracles.peak(oracles.response(system, points) - rom.transfer(points))
        assert error <= rom.error_bound < 2 * plain.error_bound(order) + 1e-6 * plain.hsv[0]
    rom = balancing.truncate(3)
    assert rom.W.T @ system.E @ rom.V == pytest.approx(np.eye(3), abs=1e-9)
    assert la.norm(rom.W.T @ system.A @ rom.V - rom.A) < 1e-8 * la.norm(rom.A)
    assert abs(rom.V) == pytest.approx(abs(plain.truncate(3).V), abs=1e-3 * abs(rom.V).max())
    Z, Y = balancing.observability.Z, plain.observability.Z
    assert la.norm(Z @ Z.T - Y @ Y.T) < 1e-6 * la.norm(Y) ** 2


@pytest.mark.parametrize(
    ("mass", "sign", "offset", "slowness"), [(0, 1, 0, 1), (1, -1, 3.0, 1), (1, -1, 0, 1e6)]
)
def test_rows_of_the_identity_in_a_large_model(mass, sign, offset, slowness):
    plate = gallery.heat(37)
    plate = lrbt.System(plate.A, plate.B, plate.C, E=slowness * plate.E)
    system = with_identity_rows(plate, cleared=False, mass=mass, driven=True, sign=sign)
    held = lrbt.balance(system, offset=offset)
    assert (held.method, held.stability) == ("krylov", "proved")
    plain = lrbt.balance(system, method="adi", offset=offset)
    assert oracles.hsv_error(held.hsv, plain.hsv) < 2e-8


def test_an_initial_state_beside_fixed_nodes_without_mass():
    system = with_identity_rows(gallery.heat(6), cleared=False, mass=0, driven=False)
    x0, t = 1.0 * (np.arange(system.order) >= 5), np.linspace(0, 0.1, 5)
    rom = lrbt.reduce(system, error=1e-6, x0=x0)
    y = rom.simulate(t, [0, 0], rom.project(x0))
    assert y == pytest.approx(system.simulate(t, [0, 0], x0), abs=1e-4)


def test_a_fixed_node_with_the_wrong_sign_is_still_unstable():
    system = with_identity_rows(gallery.heat(6), cleared=False, mass=1, driven=False, sign=1)
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.balance(system)


def chain_with_gaps(masses, damping):
    """A chain, and the same with an empty row and column before every fifth mass."""
    K = 100 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(masses, masses))
    M, B = sp.eye_array(masses), np.eye(masses)[:, [1, 7]]
    places = np.arange(masses) + np.arange(masses) // 5 + 1
    P = sp.eye_array(places[-1] + 1, format="csc")[:, places]

    def structure(P, reads_gaps):
        D = {"rayleigh": (0.5, 0.01)}
        if damping == "matrix":
            D = {"damping": P @ (0.01 * K + sp.diags_array(np.linspace(1, 2, masses))) @ P.T}
        velocity = (P @ B).T + reads_gaps * np.eye(1, P.shape[0])
        return lrbt.SecondOrderSystem(
            P @ M @ P.T, P @ K @ P.T, P @ B, (P @ B).T, C_velocity=velocity, **D
        )

    return structure(sp.eye_array(masses), False), structure(P, True)


@pytest.mark.parametrize(
    ("masses", "damping"), [(10, "rayleigh"), (110, "rayleigh"), (110, "matrix")]
)
@pytest.mark.slow
def test_a_structure_leaves_its_empty_rows_out(masses, damping):
    removed, gaps = chain_with_gaps(masses, damping)
    found, expected = lrbt.balance(gaps), lrbt.balance(removed)
    assert found.method == expected.method
    assert oracles.hsv_error(found.hsv, expected.hsv) < 2e-8
    rom = found.truncate(6)
    assert rom.V.shape == (2 * gaps.order, 6)
    assert abs(rom.V[0]).max() <= 1e-12 * abs(rom.V).max()
    assert gaps.transfer(2j) == pytest.approx(removed.transfer(2j))
    assert gaps.first_order().transfer(2j) == pytest.approx(removed.transfer(2j))


def test_a_force_on_an_empty_row_is_not_dropped():
    M = np.diag([1.0, 0.0])
    with pytest.raises(lrbt.InputError, match="force on degree of freedom 1"):
        lrbt.balance(lrbt.SecondOrderSystem(M, M, [1, 1], [1, 0], rayleigh=(1, 0)))
