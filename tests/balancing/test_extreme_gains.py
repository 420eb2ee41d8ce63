"""Gains that are huge or tiny beside the entries of the matrices."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import hsv_error, needs, peak, response
from test_fields import errors

import lrbt
from lrbt.solvers.backends import iterative


def laplacian(conductances):
    """Of an insulated chain."""
    links = len(conductances)
    differences = sp.eye_array(links, links + 1, k=1) - sp.eye_array(links, links + 1)
    return sp.csc_array(differences.T @ sp.diags_array(conductances) @ differences)


def modal_hsv(rates, weights):
    """Of Σ weight² / (s + rate), both of whose Gramians are one Cauchy matrix."""
    return la.eigvalsh(np.outer(weights, weights) / np.add.outer(rates, rates))[::-1]


def leaky_rod(nodes, leak):
    angles = np.pi * np.arange(nodes) / (2 * nodes)
    weights = np.sqrt(np.where(angles, 2, 1) / nodes) * np.cos(angles)
    A, port = -laplacian(np.ones(nodes - 1)) - leak * sp.eye_array(nodes), np.eye(nodes)[0]
    return lrbt.System(A, port, port), modal_hsv(4 * np.sin(angles) ** 2 + leak, weights)


def balanced_with_warnings(system, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        balancing = lrbt.balance(system, **options)
    return balancing, [str(each.message) for each in caught]


@pytest.mark.parametrize("method", ["auto", "adi", "krylov"])
@pytest.mark.parametrize("bits", [20, 28, 30, 32, 34, 40, 46])
def test_a_slow_pole_meets_tol_or_is_blamed_on_rounding(bits, method):
    system, true = leaky_rod(500, 2.0**-bits)
    balancing, told = balanced_with_warnings(system, method=method)
    error = hsv_error(balancing.hsv, true)
    if error > 1e-8:
        (message,) = told
        assert message.startswith("Rounding limits")
        assert error / 2 < float(message.split("about ")[1].split("·")[0]) < 3 * error
    else:
        assert not told or error > 3e-9


def test_a_high_contrast_meets_tol_or_is_blamed_on_rounding():
    """Twice the sum of the values is the steady gain, which is the resistances in series."""
    conductances = np.where(np.arange(499) // 50 % 2, 1.0, 2.0**30)
    A = -laplacian(conductances) - sp.diags_array(np.eye(500)[-1])
    balancing, told = balanced_with_warnings(lrbt.System(A, np.eye(500)[0], np.eye(500)[0]))
    gain = 1 + (1 / conductances).sum()
    assert 2 * balancing.hsv.sum() == pytest.approx(gain, rel=2e-8) or "Rounding" in told[0]
    rom = balancing.truncate(balancing.rank)
    assert abs(response(rom, [0]).item() - gain) <= rom.error_bound


def block(shape=(8, 8, 4), *, leak=0.0, contrast=1.0, capacity=1.0, mixed=False):
    """Unit cells with a cooled top, a heater in one corner and a sensor in the opposite one.

    Half of the cells, side by side or ``mixed``, have the ``contrast`` and the ``capacity``.
    """
    cells = np.arange(np.prod(shape)).reshape(shape)
    identity = sp.eye_array(cells.size, format="csr")
    is_other = cells.ravel() < cells.size // 2
    is_other = np.random.default_rng(0).permutation(is_other) if mixed else is_other
    k = np.where(is_other, contrast, 1.0)
    K = sp.diags_array(leak + 1.0 * (cells.ravel() % shape[2] == shape[2] - 1))
    for axis in range(3):
        first, second = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
        differences = identity[first] - identity[second]
        K = K + differences.T @ sp.diags_array(np.minimum(k[first], k[second])) @ differences
    B, C = identity[[0, cells.size - 1]].toarray()
    return lrbt.System(-K, B, C, E=sp.diags_array(np.where(is_other, capacity, 1.0)))


@pytest.mark.parametrize(
    "kind",
    [
        {"contrast": 1e-6, "mixed": True},
        {"contrast": 1e-6, "leak": 1e-3},
        {"capacity": 1e12},
        {"capacity": 1e-12},
        {"capacity": 1e12, "mixed": True},
        {"leak": 3},
        {"leak": 10},
    ],
    ids=str,
)
@pytest.mark.slow
def test_fields_with_extreme_materials_or_a_distant_sensor(kind):
    system = block(**kind)
    rom = lrbt.reduce(system, relative_error=1e-3, fields=True)
    field, output, gain = errors(system, rom)
    assert field <= 1.05 * rom.field_error <= 1.05e-3
    assert output <= rom.error_bound <= 1.05e-3 * gain
    steady = la.solve(system.A.toarray(), -system.B)
    assert (rom.C @ rom.project(steady)).item() == pytest.approx(gain, rel=1e-2, abs=0)


@pytest.mark.parametrize(
    "solver", ["auto", pytest.param("multigrid", marks=needs(iterative.available(), "PyAMG"))]
)
@pytest.mark.parametrize(
    ("shape", "leak"), [((10, 10, 5), 10), ((14, 14, 8), 1), ((14, 14, 8), 10)]
)
@pytest.mark.slow
def test_a_faint_gain_is_resolved(shape, leak, solver):
    """Elimination keeps the digits of a tiny temperature, since nothing cancels in it."""
    system = block(shape, leak=leak)
    rom = lrbt.reduce(system, order=8, solver=solver)
    points = [0, 1j, 3j, 10j]
    G = response(system, points)
    assert peak(G - response(rom, points)) <= rom.error_bound < 1e-2 * peak(G)


def free_chain(rayleigh):
    """Five masses, with resonances at 0.62, 1.18, 1.62 and 1.90 rad/s."""
    end = np.eye(5)[0]
    return lrbt.SecondOrderSystem(np.eye(5), laplacian(np.ones(4)), end, end, rayleigh=rayleigh)


@pytest.mark.parametrize("size", [{"relative_error": 1e-3}, {"energy": 0.99}])
@pytest.mark.parametrize("band", [None, (0, 3), (1e-3, 3)])
@pytest.mark.parametrize("first_order", [False, True])
def test_a_peak_gain_from_rigid_motion_is_named(first_order, band, size):
    chain = free_chain((1e-3, 0))
    with pytest.warns(lrbt.LrbtWarning, match="rigid motion.*band that starts near"):
        lrbt.reduce(
            chain.first_order() if first_order else chain, unstable="keep", band=band, **size
        )


@pytest.mark.parametrize(
    ("rayleigh", "options"),
    [
        ((1e-3, 0), {"relative_error": 1e-3, "band": (0.3, 3)}),
        ((1e-3, 0), {"error": 1.0, "band": (0, 3)}),
        ((0, 1e-3), {"relative_error": 1e-3, "band": (0, 3)}),
    ],
)
def test_a_free_structure_keeps_its_resonances_as_advised(rayleigh, options):
    rom = lrbt.reduce(free_chain(rayleigh), unstable="keep", **options)
    ringing = np.sort(la.eigvals(rom.A).imag)[-4:]
    assert ringing == pytest.approx(2 * np.sin(np.pi * np.arange(1, 5) / 10), rel=1e-3)


def test_a_band_that_misses_the_kept_pole_counts_from_the_whole_gain():
    """The stable part of 1/s − 1/(s + 0.01) is a hundred times the whole at 1 rad/s."""
    rates, residues = np.array([0, 0.01, 3, 30]), np.array([1, -1, 3e-3, 3e-2])
    system = lrbt.System(-np.diag(rates), residues, np.ones(4))
    rom = lrbt.reduce(system, relative_error=1e-2, band=(1, 50), unstable="keep")
    points = 1j * np.geomspace(1, 50, 50)
    G = response(system, points)
    assert peak(G - response(rom, points)) <= rom.error_bound <= 1e-2 * peak(G)
