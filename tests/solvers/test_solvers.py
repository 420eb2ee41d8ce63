"""The shifted solvers, against dense solves."""

import os
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg
from threadpoolctl import threadpool_info, threadpool_limits

import lrbt
from lrbt import gallery, solvers
from lrbt.solvers.backends import cholmod, superlu

needs_cholmod = oracles.needs(cholmod.available(), "the cholmod extra")


def assert_solves(solver, A, E, shift):
    M = oracles.dense(A + shift * (sp.eye_array(A.shape[0]) if E is None else E))
    factors = solver.factorize(shift)
    for columns in (1, 2, 3, 7):
        R = np.random.default_rng(columns).standard_normal((len(M), columns))
        before = R.copy()
        for X, N in ((factors.solve(R), M), (factors.solve_transposed(R), M.T)):
            assert abs(N @ X - R).max() < 1e-12 * (abs(N) @ abs(X)).max()
        assert np.array_equal(R, before)


def needing_pivots():
    chain = gallery.mass_spring_chain(300)
    return chain.A, sp.diags_array(np.geomspace(1e-3, 1e3, 600), format="csc")


@pytest.mark.parametrize("transposed", [True, False])
@pytest.mark.parametrize(
    "pencil", [lambda: (gallery.convection_diffusion(25, velocity=90).A, None), needing_pivots]
)
def test_superlu(pencil, transposed):
    A, E = pencil()
    solver = solvers.create("superlu", A, E, columns=(1, 2 * transposed))
    for shift in (0.0, -1e-3, -50.0, -0.01 + 1j):
        assert_solves(solver, A, E, shift)


@needs_cholmod
@pytest.mark.parametrize(("cells", "dimensions"), [(25, 2), (14, 3)])
def test_cholmod_also_where_cholesky_cannot(cells, dimensions):
    heat = gallery.heat(cells, dimensions=dimensions)
    solver = solvers.create("cholmod", heat.A, heat.E)
    for shift in (0.0, -30.0, 100.0, -5 + 20j)[: 4 if dimensions == 2 else 2]:
        assert_solves(solver, heat.A, heat.E, shift)


@needs_cholmod
def test_auto_takes_cholmod_for_symmetric_pencils_and_agrees_with_superlu():
    heat, flow = gallery.heat(50), gallery.convection_diffusion(20)
    assert isinstance(solvers.create("auto", heat.A, heat.E), cholmod.Cholmod)
    assert isinstance(solvers.create("auto", flow.A, None), superlu.SuperLU)
    assert (
        oracles.hsv_error(lrbt.balance(heat).hsv, lrbt.balance(heat, solver="superlu").hsv) < 1e-8
    )
    with pytest.raises(lrbt.InputError, match="symmetric"):
        lrbt.balance(flow, solver="cholmod")


@pytest.mark.parametrize("trouble", ["missing", "other version"])
def test_without_a_supported_cholmod(monkeypatch, trouble):
    if trouble == "missing":
        monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    monkeypatch.setattr(cholmod, "version", lambda name: "0.5.0")
    monkeypatch.setattr(cholmod, "library", cholmod.library.__wrapped__)
    heat = gallery.heat(20)
    assert oracles.hsv_error(lrbt.balance(heat).hsv, oracles.hsv(heat)) < 2e-8
    with pytest.raises(lrbt.MissingExtraError, match=r"pip install .scikit-sparse"):
        lrbt.balance(heat, solver="cholmod")


class Inverse:
    """A user's solver, which notes where it is called from."""

    def __init__(self, transposes=True):
        self.transposes, self.threads = transposes, set()

    def factorize(self, A, E, shift):
        self.threads.add(threading.current_thread())
        self.blas = {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}
        inverse = la.inv(oracles.dense(A + shift * E))

        class Factors:
            solve = inverse.__matmul__
            solve_transposed = (inverse.T if self.transposes else inverse).__matmul__

        return Factors


def test_a_users_solver_and_the_blas_limit_around_it():
    system, solver = oracles.random_system(1, mass=True), Inverse()
    with threadpool_limits(2):
        before = threadpool_info()
        balancing = lrbt.balance(system, solver=solver)
        assert threadpool_info() == before
    assert balancing.method == "adi"
    assert oracles.hsv_error(balancing.hsv, oracles.hsv(system)) < 1e-8
    assert solver.threads == {threading.current_thread()}
    assert solver.blas == {1}


def test_a_wrong_solver_is_named():
    with pytest.raises(lrbt.InputError, match=r"solve_transposed\(\) does not solve"):
        lrbt.balance(oracles.random_system(1), solver=Inverse(transposes=False))
    with pytest.raises(lrbt.InputError, match="factorize"):
        lrbt.balance(oracles.random_system(1), solver=scipy.sparse.linalg.splu)


@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_a_factorization_that_is_too_large_names_the_alternatives(monkeypatch, failure):
    def splu(*args, **options):
        raise failure

    monkeypatch.setattr(superlu, "splu", splu)
    threads = threading.active_count()
    with pytest.raises(lrbt.OutOfMemoryError, match=r"memory or overflowed.*mumps"):
        lrbt.balance(gallery.convection_diffusion(60), solver="superlu")
    assert threading.active_count() == threads


def test_superlu_names_its_limit_on_entries(monkeypatch):
    def splu(*args, **options):
        raise MemoryError

    assert 30 * superlu._MOST_ENTRIES < 2**31 <= 30 * (superlu._MOST_ENTRIES + 1)
    monkeypatch.setattr(superlu, "splu", splu)
    monkeypatch.setattr(superlu, "_MOST_ENTRIES", 1000)
    A = gallery.convection_diffusion(20).A
    with pytest.raises(lrbt.OutOfMemoryError, match=f"{A.nnz:,} entries.*at most 1,000") as caught:
        solvers.create("superlu", A, None).factorize(-1.0)
    assert "memory" not in str(caught.value)


@needs_cholmod
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stage", ["analysis", "factorization"])
def test_cholmod_takes_long_indices_when_short_ones_overflow(monkeypatch, stage):
    library, analyze = cholmod.library(), cholmod.library().analyze

    def overflow(*args):
        raise library.CholmodTooLargeError("problem too large")

    def only_long(M, *, mode, use_long=None):
        if use_long:
            return analyze(M, mode=mode, use_long=True)
        return overflow() if stage == "analysis" else SimpleNamespace(cholesky=overflow)

    monkeypatch.setattr(library, "analyze", only_long)
    heat = gallery.heat(25)
    assert_solves(solvers.create("cholmod", heat.A, heat.E), heat.A, heat.E, -3.0)


@needs_cholmod
@pytest.mark.parametrize("native", [True, False])
def test_no_memory_for_the_copy_of_a_cholesky_factor(monkeypatch, native):
    def copy():
        raise cholmod.library().CholmodOutOfMemoryError("") if native else MemoryError

    factor = SimpleNamespace(D=lambda: np.ones(1), LD=copy)
    analysis = SimpleNamespace(cholesky=lambda M: factor)
    monkeypatch.setattr(cholmod.library(), "analyze", lambda M, **options: analysis)
    with pytest.raises(lrbt.OutOfMemoryError, match=r"CHOLMOD.*out of memory"):
        solvers.create("cholmod", gallery.heat(5).A, None).factorize(-1.0)


def test_two_threads_give_the_same_bits_each_time():
    system = gallery.convection_diffusion(60, velocity=200)
    first, second = (lrbt.reduce(system, order=8) for _ in range(2))
    assert np.array_equal(first.A, second.A)
    assert np.array_equal(first.hsv, second.hsv)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("work", "message"),
    [
        ("lrbt.balance(lrbt.gallery.heat(150), solver='superlu')", "KeyboardInterrupt"),
        ("raise SystemExit(main(['geothermal', '--grid', '150']))", "lrbt: error: interrupted"),
    ],
)
@pytest.mark.slow
def test_ctrl_c_neither_waits_for_superlu_nor_crashes_it(work, message):
    program = f"""if True:
        import os, signal, lrbt
        from lrbt.cli import main
        from lrbt.solvers.backends import superlu

        def endless(*args, splu=superlu.splu, **options):
            os.write(2, b"busy\\n")
            while True:
                splu(*args, **options)

        superlu.splu = endless
        signal.signal(signal.SIGINT, signal.default_int_handler)
        {work}
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        try:
            process.stderr.readline()
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[1].rstrip().endswith(message)
            assert process.returncode == 130
        finally:
            process.kill()
