"""The solver on rslab, the choice of a solver, and the test that spares a factorization of E."""

import os
import sys
from pathlib import Path

import numpy as np
import oracles
import pytest
import scipy.io
import scipy.sparse as sp

import lrbt
from lrbt import gallery, solvers
from lrbt.linalg.definite import is_clearly_definite
from lrbt.parallel.cores import using_threads
from lrbt.solvers.backends import superlu, supernodal
from lrbt.solvers.pool import Pool
from lrbt.support import memory

needs_rslab = oracles.needs(supernodal.available(), "rslab")


def backward_error(factors, M):
    errors = []
    for shape in ((M.shape[0],), (M.shape[0], 1), (M.shape[0], 5)):
        R = np.asfortranarray(np.random.default_rng(1).standard_normal(shape))
        R.flags.writeable = False
        for X, N in ((factors.solve(R), M), (factors.solve_transposed(R), M.T)):
            errors.append(abs(N @ X - R).max() / (abs(N) @ abs(X)).max())
    return max(errors)


def shifted(A, E, shift):
    return A + shift * (sp.eye_array(A.shape[0]) if E is None else E)


def second_difference(order):
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(order, order), format="csc")


@needs_rslab
@pytest.mark.parametrize("columns", [(2, 1), (1, 2)])
@pytest.mark.parametrize("model", [gallery.heat, gallery.convection_diffusion])
def test_meshes_need_no_help_from_superlu(monkeypatch, model, columns):
    monkeypatch.delattr(superlu, "SuperLU")
    system = model(8, dimensions=3)
    solver = solvers.create("rslab", system.A, system.E, columns=columns)
    for shift in (0.0, -30.0, 100.0, -5 + 20j):
        assert backward_error(solver.factorize(shift), shifted(system.A, system.E, shift)) < 1e-13


@needs_rslab
def test_pivots_that_rslab_cannot_reach_are_left_to_superlu():
    random = np.random.default_rng(0)
    A = sp.csc_array(gallery.convection_diffusion(21).A, copy=True)
    A.data = random.standard_normal(A.nnz)
    A.setdiag(0.0)
    solver = solvers.create("rslab", A, None)
    for shift in (0.0, 1e-9, 1e-9j):
        assert backward_error(solver.factorize(shift), shifted(A, None, shift)) < 1e-12


@needs_rslab
def test_definiteness_changes_at_the_ends_of_the_spectrum():
    solver = solvers.create("rslab", second_difference(50), None)
    slowest = 4 * np.sin(np.pi / 102) ** 2
    for shift, definite in {0.99 * slowest: True, 1.01 * slowest: False, 4.0: True}.items():
        assert solver.is_definite(solver.factorize(shift)) == definite


@needs_rslab
@pytest.mark.parametrize("corner", [0.0, 1.0])
def test_a_pole_is_not_perturbed_away(capfd, corner):
    A = sp.block_diag([second_difference(30), [[-3.0, corner], [0.0, -5.0]]], format="csc")
    with pytest.raises(solvers.SingularShiftError):
        solvers.create("rslab", A, None).factorize(3.0)
    assert capfd.readouterr() == ("", "")


@needs_rslab
def test_auto_takes_rslab_in_three_dimensions_only():
    cube = gallery.heat(15, dimensions=3)
    for system in (cube, gallery.heat(60), gallery.mass_spring_chain(2000)):
        for solver in (
            solvers.create("auto", system.A, system.E),
            solvers.lu_solver(system.A, system.E),
        ):
            assert isinstance(solver, supernodal.Supernodal) == (system is cube)
    reference = lrbt.balance(cube, solver="superlu").hsv
    assert oracles.hsv_error(lrbt.balance(cube).hsv, reference) < 2e-8


def test_without_rslab(monkeypatch):
    monkeypatch.setitem(sys.modules, "rslab", None)
    monkeypatch.setattr(supernodal, "library", supernodal.library.__wrapped__)
    cube = gallery.heat(15, dimensions=3)
    assert backward_error(solvers.lu_solver(cube.A, cube.E).factorize(0.0), cube.A) < 1e-13
    with pytest.raises(lrbt.MissingExtraError, match=r"pip install .rslab"):
        lrbt.balance(cube, solver="rslab")


@needs_rslab
def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(supernodal, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(supernodal, "_DISSECTION_FROM", 0)
    system, results = gallery.convection_diffusion(16, dimensions=3), []
    for threads in (1, None):
        with using_threads(threads):
            results.append(solvers.create("rslab", system.A, None).factorize(-1.0).solve(system.B))
    assert np.array_equal(*results)


@needs_rslab
def test_memory_limits_the_pool_and_then_refuses_the_model(monkeypatch):
    cube = gallery.heat(15, dimensions=3)
    solver = solvers.create("auto", cube.A, cube.E)
    for room, capacity in {100: 8, 8: 2, 3: 1}.items():
        monkeypatch.setattr(memory, "available", lambda room=room: room * solver.effort.size)
        with Pool(solver, cube.A.shape[0]) as pool:
            assert pool.capacity == capacity
    monkeypatch.setattr(memory, "available", lambda: 1e6)
    with pytest.raises(lrbt.OutOfMemoryError, match=r"needs 0\.0\d+ GB.* may use 0\.001 GB"):
        solvers.create("auto", cube.A, cube.E)


@needs_rslab
@pytest.mark.parametrize(
    "name", ["slicot/build", "slicot/iss", "slicot/MNA_1", "other/g600", "power/bips98_606"]
)
def test_public_matrices(name):
    if not (folder := os.environ.get("LRBT_BENCHMARK_DATA")):
        pytest.skip("LRBT_BENCHMARK_DATA is not set")
    contents = scipy.io.loadmat(Path(folder, f"{name}.mat"))
    A = sp.csc_array(contents["A"], dtype=float)
    E = sp.csc_array(contents["E"], dtype=float) if "E" in contents else None
    solver = solvers.create("rslab", A, E)
    for shift in (0.0, -10.0, -0.1 + 3j):
        assert backward_error(solver.factorize(shift), shifted(A, E, shift)) < 1e-11


@pytest.mark.parametrize(("least", "clear"), [(1.0, True), (1e-13, False), (-1e-6, False)])
def test_one_bad_eigenvalue_among_thousands_is_noticed_in_any_units(least, clear):
    consistent = second_difference(3000) + 6 * sp.eye_array(3000)
    M = sp.block_diag([consistent, [[1, 1 - least], [1 - least, 1]]])
    units = sp.diags_array(np.geomspace(1e-20, 1e20, 3002))
    assert is_clearly_definite(sp.csc_array(units @ M @ units)) == clear
