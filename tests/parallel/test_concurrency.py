"""Sharing a machine: threads, forked processes, the end of the interpreter, and memory limits."""

import ctypes
import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lrbt
from lrbt import solvers
from lrbt.parallel import cores, threads
from lrbt.parallel.cores import thread_count, using_threads
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers.backends import cholmod, supernodal
from lrbt.solvers.pool import Pool
from lrbt.support import memory

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forks")
needs_rslab = oracles.needs(supernodal.available(), "rslab")
PREAMBLE = """
import multiprocessing, threading, numpy as np, lrbt
from lrbt import gallery
from lrbt.parallel import threads

def in_child(job):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(job).get(20)
"""


def output_of(program):
    command = [sys.executable, "-c", PREAMBLE + textwrap.dedent(program)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout.split()


def blas_threads():
    return {blas["num_threads"] for blas in threadpool_info() if blas["user_api"] == "blas"}


@needs_fork
@oracles.needs(cholmod.available(), "the cholmod extra")
@pytest.mark.slow
def test_a_child_runs_after_its_parent_has_used_openmp():
    program = """
        lrbt.solvers.backends.cholmod._SUPERNODAL_FROM = 0  # so that a small model reaches OpenMP

        def hsv():
            return lrbt.balance(gallery.heat(12, dimensions=3), solver="cholmod").hsv

        def forked():
            return threads.forked_after("sksparse.cholmod")

        print(in_child(forked), np.array_equal(hsv(), in_child(hsv)), in_child(forked), forked())
    """
    assert output_of(program) == ["False", "True", "True", "False"]


@needs_fork
@pytest.mark.slow
def test_a_child_is_free_of_what_other_threads_held():
    program = """
        from threadpoolctl import threadpool_info, threadpool_limits
        from lrbt.linalg.pencil import Pencil
        inside = threading.Event()

        class Endless:
            def __getattr__(self, name):
                inside.set()
                threading.Event().wait()

        def stall():
            with threads.one_blas_thread():
                Pencil(Endless(), Endless(), None, None).is_symmetric

        def count():
            return min(blas["num_threads"] for blas in threadpool_info())

        def work():
            before = count()
            lrbt.balance(gallery.convection_diffusion(10), method="adi")
            return before, count()

        threadpool_limits(2)
        threading.Thread(target=stall, daemon=True).start()
        inside.wait()
        print(count(), *in_child(work))
    """
    assert output_of(program) == ["1", "2", "2"]


@needs_fork
@pytest.mark.slow
def test_a_child_compiles_though_another_thread_was_compiling():
    program = """
        import time, numba.extending
        from lrbt.compiled.loop import compiled
        inside = threading.Event()

        def marker(): ...

        @numba.extending.overload(marker)
        def slow_to_compile():
            inside.set()
            time.sleep(1)
            return lambda: None

        def work():
            return compiled(lambda x: x + 1)(1)

        threading.Thread(target=compiled(lambda: marker())).start()
        inside.wait()
        print(in_child(work))
    """
    assert output_of(program) == ["2"]


@pytest.mark.slow
def test_reduce_after_the_main_thread_has_ended():
    program = """
        import atexit

        def late():
            print(lrbt.reduce(gallery.convection_diffusion(56), order=4).order)

        atexit.register(late)
        threading.Thread(target=lambda: (threading.main_thread().join(), late())).start()
    """
    assert output_of(program) == ["4", "4"]


def test_side_by_side_runs_its_jobs_at_once_and_leaves_no_thread():
    meeting, before = threading.Barrier(3, timeout=20), threading.active_count()
    jobs = [lambda i=i: (meeting.wait(), i)[1] for i in range(3)]
    assert threads.side_by_side(*jobs) == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        threads.side_by_side(lambda: 1, lambda: 1 / 0)
    assert threading.active_count() == before


def test_side_by_side_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.side_by_side(lambda: 1, lambda: 2) == [1, 2]


def overlap(count):
    """What two threads see, after the first in has left, and after the second has left too."""
    blocks = threads.one_blas_thread(), threads.one_blas_thread()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        both, seen = (first, second), []
        for thread, block in zip(both, blocks, strict=True):
            thread.submit(block.__enter__).result()
        for thread, block in zip(both, blocks, strict=True):
            thread.submit(block.__exit__, None, None, None).result()
            seen.append([each.submit(count).result() for each in both])
    return seen


def test_overlapping_calls_restore_blas():
    threads.rescan_libraries()
    with threadpool_limits(2):
        assert overlap(blas_threads) == [[{1}, {1}], [{2}, {2}]]


def test_overlapping_calls_restore_a_blas_with_a_limit_for_each_thread(monkeypatch):
    class Blas(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    blas = Blas()
    monkeypatch.setattr(threads, "_blas_libraries", lambda: [blas])
    assert overlap(lambda: blas.num_threads) == [[4, 1], [4, 4]]


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("group", "root", "limits"),
    [
        ("0::/", "/", {".": 5000}),
        ("0::/job/step", "/", {"job": 5000, "job/step": "max"}),
        ("0::/job/step", "/", {"job": 9000, "job/step": 5000, "other": 10}),
        ("4:memory:/job/step", "/", {".": 2**63 - 4096, "job": 5000, "job/step": 9000}),
        ("4:cpu,memory:/docker/abc", "/docker/abc", {".": 5000}),
        ("4:memory:/docker/abc/job", "/docker/abc", {".": 9000, "job": 5000}),
    ],
)
def test_the_limits_of_control_groups(tmp_path, monkeypatch, group, root, limits):
    kind, name = ("cgroup", "limit_in_bytes") if "memory" in group else ("cgroup2", "max")
    (tmp_path / "cgroup").write_text(f"5:pids:/other\n{group}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path} rw shared:9 - {kind} x rw\n")
    for folder, limit in limits.items():
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / f"memory.{name}").write_text(f"{limit}\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    assert memory.available() == 5000
    with pytest.raises(lrbt.OutOfMemoryError, match='method="adi"'):
        lrbt.balance(lrbt.gallery.heat(10), method="sign")


def test_the_limit_on_the_address_space(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", {resource.RLIMIT_AS: (7000, 9000)}.get)
    assert memory.available() == 7000


def test_the_physical_memory_on_windows(tmp_path, monkeypatch):
    class Status(ctypes.Structure):
        _fields_ = (
            ("length", ctypes.c_uint32),
            ("load", ctypes.c_uint32),
            ("physical", ctypes.c_uint64),
            ("others", ctypes.c_uint64 * 6),
        )

    def fill(buffer):
        status = Status.from_buffer(buffer)
        assert status.length == ctypes.sizeof(Status)
        status.load, status.physical = 40, 2**34

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory.available() == 2**34


@needs_fork
@needs_rslab
@pytest.mark.slow
def test_a_child_runs_after_its_parent_has_used_rslab():
    program = """
        cube = gallery.heat(8, dimensions=3)
        solver = lrbt.solvers.create("rslab", cube.A, cube.E)
        factors = solver.factorize(0.0)

        def states():
            anew = lrbt.solvers.create("rslab", cube.A, cube.E)
            return [f.solve(cube.B) for f in (factors, solver.factorize(0.0), anew.factorize(0.0))]

        print(*(np.allclose(cube.A @ X, cube.B) for X in in_child(states)))
    """
    assert output_of(program) == ["True"] * 3


@needs_rslab
@pytest.mark.slow
def test_rslab_outlives_the_thread_that_first_asked_for_it():
    program = """
        def work():
            print(lrbt.reduce(gallery.heat(20), order=4, method="adi", solver="rslab").order)

        for _ in range(3):
            threads.on_new_thread(work)
    """
    assert output_of(program) == ["4"] * 3


@needs_rslab
def test_a_factorization_under_way_can_be_interrupted(monkeypatch):
    cube = lrbt.gallery.heat(8, dimensions=3)
    solver = solvers.create("rslab", cube.A, cube.E)
    eliminate = solver._eliminate
    monkeypatch.setattr(solver, "_eliminate", lambda *a: (solver.interrupt(), eliminate(*a))[1])
    with pytest.raises(CancelledError):
        solver.factorize(0.0)


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_a_bad_number_of_threads(threads):
    with pytest.raises(lrbt.InputError, match="at least 1"), using_threads(threads):
        pass


@pytest.fixture
def six_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(6), raising=False)
    monkeypatch.setattr(cores, "_quota", lambda: np.inf)


@pytest.mark.parametrize(("limit", "workers"), [(None, 6), (100, 6), (3, 3), (1, 1)])
def test_a_pool_uses_the_cores_that_it_may(six_cores, limit, workers):
    meeting = threading.Barrier(workers, timeout=20)

    def job(number):
        meeting.wait()
        return number, thread_count(), threading.get_ident()

    solver = solvers.lu_solver(lrbt.gallery.heat(5).A)
    with using_threads(limit), Pool(solver, 10_000) as pool:
        numbers, counts, names = zip(*pool.share(partial(job, k) for k in range(12)), strict=True)
    assert numbers == tuple(range(12))
    assert set(counts) == {workers} == {len(set(names))}
    assert (threading.get_ident() in names) == (workers == 1)


def test_limits_on_blas_nest(six_cores):
    with threadpool_limits(4):
        with using_threads(3):
            assert blas_threads() == {3}
            with one_blas_thread():
                assert blas_threads() == {1}
                with threads.blas_allowed(thread_count()):
                    assert blas_threads() == {3}
                assert blas_threads() == {1}
            assert blas_threads() == {3}
        assert blas_threads() == {4}


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("group", "files", "quota"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("3:cpu,cpuacct:/", {"cpu.cfs_quota_us": 50000, "cpu.cfs_period_us": 100000}, 1),
        ("3:cpu,cpuacct:/", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, np.inf),
    ],
)
def test_the_quota_of_a_container(tmp_path, monkeypatch, group, files, quota):
    kind = "cgroup" if "cpu" in group else "cgroup2"
    mount = f"36 32 0:33 / {tmp_path} rw shared:9 - {kind} x rw"
    for name, text in {"cgroup": group, "mountinfo": mount, **files}.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    assert cores._quota.__wrapped__() == quota
