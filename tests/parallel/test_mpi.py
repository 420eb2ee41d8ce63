"""MUMPS on two ranks. Every test is a user's script or command under mpirun."""

import importlib.util
import os
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import oracles
import pytest

import lrbt
from lrbt import gallery

_HAS_MPI = shutil.which("mpirun") and all(map(importlib.util.find_spec, ["mumps", "mpi4py"]))
pytestmark = [oracles.needs(_HAS_MPI, "mpirun and the mpi extra"), pytest.mark.slow]

# Open MPI's settings for two ranks on this machine that talk through shared memory alone.
LOCAL = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_plm": "isolated",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
PREAMBLE = """
import numpy as np, pytest, lrbt
from lrbt import gallery
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
"""


def mpirun(folder, *arguments, ranks=2):
    command = ["mpirun", "-n", str(ranks), sys.executable, *arguments]
    options = {"cwd": folder, "env": os.environ | LOCAL, "capture_output": True, "text": True}
    return subprocess.run(command, timeout=60, check=False, **options)


def script(folder, text):
    return mpirun(folder, "-c", PREAMBLE + textwrap.dedent(text))


def test_two_ranks_agree_with_superlu(tmp_path):
    descriptor = oracles.random_system(0, n=40, m=5, p=6, mass=True)
    lrbt.save(tmp_path / "descriptor.npz", descriptor)
    done = script(
        tmp_path,
        """
        cube = lrbt.balance(gallery.convection_diffusion(13, dimensions=3), solver="mumps")
        other = lrbt.balance(lrbt.load("descriptor.npz"), solver="mumps", method="adi")
        heat = gallery.heat(25)
        Z = lrbt.solve_lyapunov(heat.A, heat.B, heat.E, solver="mumps").Z
        shifts = other.observability.shifts
        both = heat, gallery.convection_diffusion(13, dimensions=3)
        one, two = (lrbt.balance(each, solver="mumps", method="krylov") for each in both)
        assert (one.method, two.method) == ("krylov", "adi")
        values = {"cube": cube.hsv, "other": other.hsv, "one": one.hsv, "two": two.hsv}
        np.savez(f"rank{rank}", shifts=shifts, Z=Z, **values)

        with pytest.raises(lrbt.UnstableSystemError, match="1.5"):
            unstable = lrbt.System(np.diag([1.5, -2, -3]), np.ones(3), np.ones(3))
            lrbt.balance(unstable, solver="mumps")
        with pytest.raises(lrbt.ConvergenceError) as failure:
            lrbt.balance(heat, solver="mumps", maxiter=3)
        assert failure.value.partial.hsv[0] > 0
        """,
    )
    assert done.returncode == 0, done.stderr
    cube = lrbt.balance(gallery.convection_diffusion(13, dimensions=3), solver="superlu")
    heat = gallery.heat(25)
    for rank in (0, 1):
        found = np.load(tmp_path / f"rank{rank}.npz")
        assert oracles.hsv_error(found["cube"], cube.hsv) < 2e-8
        assert oracles.hsv_error(found["other"], oracles.hsv(descriptor)) < 2e-8
        assert oracles.hsv_error(found["one"], lrbt.balance(heat).hsv) < 2e-8
        assert oracles.hsv_error(found["two"], cube.hsv) < 2e-8
        assert found["shifts"].imag.any()
        assert oracles.residual(heat.A, heat.B, heat.E, found["Z"]) < 1e-10


def test_files_are_written_once_however_the_script_asks(tmp_path):
    done = script(
        tmp_path,
        """
        import os
        rom = lrbt.reduce(gallery.heat(20), order=3, solver="mumps")
        replace, written = os.replace, []
        os.replace = lambda old, new: (written.append(os.path.basename(new)), replace(old, new))

        lrbt.save("all.npz", rom)
        assert np.array_equal(lrbt.load("all.npz").A, rom.A)
        assert written == ([] if rank else ["all.npz"])
        with pytest.raises(lrbt.InputError, match="does not exist"):
            lrbt.save("missing/all.npz", rom)
        lrbt.save(f"own{rank}.npz", rom)
        if rank == 0:
            lrbt.save("first.npz", rom)
        rom = lrbt.reduce(gallery.heat(20), order=2, solver="mumps")
        if rank == 1:
            lrbt.save("second.npz", rom)
        """,
    )
    assert done.returncode == 0, done.stderr
    names = {path.stem for path in tmp_path.iterdir()}
    assert names == {"all", "own0", "own1", "first", "second"}


@pytest.mark.parametrize(("failing", "calls_before"), [(0, 1), (1, 1), (1, 0)])
def test_an_error_on_one_rank_ends_both(tmp_path, failing, calls_before):
    done = script(
        tmp_path,
        f"""
        for call in range(2):
            if (rank, call) == ({failing}, {calls_before}):
                raise RuntimeError("disk " + "full")
            lrbt.balance(gallery.heat(20), solver="mumps")
        """,
    )
    assert done.returncode != 0
    assert "disk full" in done.stderr


def test_command_line_speaks_once(tmp_path):
    lrbt.save(tmp_path / "heat.npz", gallery.heat(20))
    command = ["-m", "lrbt", "reduce", "heat.npz", "--solver", "mumps", "--order"]
    done = mpirun(tmp_path, *command, "3", "-o", "small.mat")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Balanced by adi") == 1
    assert lrbt.load(tmp_path / "small.mat").order == 3

    done = mpirun(tmp_path, *command, "300")
    assert done.returncode != 0
    assert done.stderr.count("exceeds the rank") == 1
    assert "Traceback" not in done.stderr


def test_threads_and_forks_of_one_process_take_turns(tmp_path):
    program = """if True:
        import multiprocessing, numpy as np, lrbt
        from concurrent.futures import ThreadPoolExecutor

        def hsv(cells):
            return lrbt.balance(lrbt.gallery.heat(cells), solver="mumps").hsv[:5]

        with ThreadPoolExecutor(3) as threads:
            found = list(threads.map(hsv, [12, 13, 14]))
        with multiprocessing.get_context("fork").Pool(1) as pool:
            np.save("hsv", [*found, pool.apply_async(hsv, [15]).get(30)])
    """
    done = mpirun(tmp_path, "-c", program, ranks=1)
    assert done.returncode == 0, done.stderr
    for cells, found in enumerate(np.load(tmp_path / "hsv.npy"), 12):
        assert oracles.hsv_error(found, oracles.hsv(gallery.heat(cells))[:5]) < 2e-8


def test_ranks_refuse_mixed_threads_and_forked_children(tmp_path):
    done = script(
        tmp_path,
        """
        import multiprocessing, os
        from concurrent.futures import ThreadPoolExecutor

        def balance():
            return lrbt.balance(gallery.heat(10), solver="mumps")

        def child():
            lrbt.save(f"child{rank}.npz", gallery.heat(4))
            with pytest.raises(lrbt.InputError, match="forked from an MPI rank"):
                balance()

        with ThreadPoolExecutor(1) as other, pytest.raises(lrbt.InputError, match="threads"):
            other.submit(balance).result() if rank else balance()
        balance()
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(30)
        assert process.exitcode == 0 and os.path.exists(f"child{rank}.npz")
        balance()
        """,
    )
    assert done.returncode == 0, done.stderr


def test_a_workspace_that_is_too_small_grows(tmp_path):
    done = script(
        tmp_path,
        """
        from lrbt.solvers.backends import mumps
        announce, heat = mumps._announce, gallery.heat(8)

        def run(failing, code, needed):
            room = {}

            def cramped(job, key, *rest):
                status = announce(job, key, *rest)
                if job == 2:
                    room[key] = mumps._contexts[key].get_icntl(14)
                return code if job == failing and room[key] < needed else status

            mumps._announce = cramped
            return lrbt.balance(heat, solver="mumps").hsv[:4]

        right = lrbt.balance(heat, method="sign").hsv[:4]
        for failing, code in (3, -11), (3, -14), (2, -15), (2, -9):
            assert abs(run(failing, code, 100) - right).max() < 2e-8 * right[0]
            with pytest.raises(lrbt.OutOfMemoryError, match="MUMPS"):
                run(failing, code, np.inf)
        """,
    )
    assert done.returncode == 0, done.stderr
