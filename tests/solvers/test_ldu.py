"""The compiled L D U, against dense solves, and when it is loaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracles
import pytest
import scipy.sparse as sp

import lrbt
from lrbt import gallery, solvers
from lrbt.solvers import automatic
from lrbt.solvers.backends import ldu
from lrbt.support import memory

# The first of these tests compiles the loops, which takes several seconds.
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
    monkeypatch.delattr(ldu, "SuperLU")
    system = model({2: 30, 3: 11}[dimensions], dimensions=dimensions)
    E = sp.eye_array(system.order) if system.E is None else system.E
    solver = ldu.LDU(system.A, system.E, symmetric=model is gallery.heat)
    for shift in (0.0, -30.0, -5 + 20j):
        assert_solves(solver.factorize(shift), system.A + shift * E)


@slow
@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_in_any_units(monkeypatch, seed):
    monkeypatch.delattr(ldu, "SuperLU")
    monkeypatch.setattr(ldu, "_WIDEST", 1 + seed)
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
def test_a_reduction_agrees_with_superlu_and_repeats(monkeypatch, model):
    monkeypatch.setattr(automatic, "_COMPILED_FROM", 0)
    system = model(60)
    assert isinstance(solvers.create("auto", system.A, system.E), ldu.LDU)
    first, second = (lrbt.balance(system).hsv for _ in range(2))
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


def run(program, **options):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_small_model_does_not_load_numba():
    program = """if True:
        import sys, lrbt
        lrbt.reduce(lrbt.gallery.convection_diffusion(50), order=4)
        print("numba" in sys.modules)
    """
    assert run(program) == ["False"]


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the cache folder as Linux does")
def test_loops_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would be, which stops even an administrator."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(lrbt.__file__).parent, tmp_path / "lrbt", ignore=ignored)
    (tmp_path / "lrbt/solvers/backends/__pycache__").touch()
    (tmp_path / "file").touch()
    program = """if True:
        import numpy as np
        from lrbt.solvers.backends.elimination import elimination_tree as tree
        print(*tree(np.array([0, 1, 2]), np.array([1, 0]))[0], tree.stats.cache_path)
    """
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "file"))
    assert run(program, cwd=tmp_path, env=os.environ | blocked) == ["1", "2", "None"]
