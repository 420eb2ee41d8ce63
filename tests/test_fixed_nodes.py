"""Nodes that a finite-element program has fixed, but left in its matrices."""

import numpy as np
import oracles
import pytest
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
