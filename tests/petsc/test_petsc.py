"""The reduction on PETSc. Every test is a user's script or command under mpirun."""

import importlib.util
import json
import os
import pickle
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import oracles
import pytest
import scipy.sparse as sp

import lrbt
from lrbt import gallery

HERE = Path(__file__).parent
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
_IS_HERE = MPIRUN and importlib.util.find_spec("petsc4py")
pytestmark = [
    pytest.mark.skipif(
        not (_IS_HERE or os.environ.get("LRBT_REQUIRE_PETSC")), reason="needs petsc4py and mpirun"
    ),
    pytest.mark.slow,
]
# Open MPI's settings for more ranks than cores, which talk through shared memory alone.
LOCAL = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
PREAMBLE = f"""
import sys; sys.path.append({str(HERE)!r})
import pickle, numpy as np, scipy.sparse as sp, pytest, lrbt
from lrbt import gallery
from on_ranks import *
rank = world.rank
"""


def mpirun(folder, ranks, *arguments):
    command = [MPIRUN, "-n", str(ranks), sys.executable, *map(str, arguments)]
    options = {"cwd": folder, "env": os.environ | LOCAL, "capture_output": True, "text": True}
    return subprocess.run(command, timeout=300, check=False, **options)


def script(folder, ranks, text):
    done = mpirun(folder, ranks, "-c", PREAMBLE + textwrap.dedent(text))
    assert done.returncode == 0, done.stderr
    return done.stdout


def models():
    heat, flow = gallery.heat(8, dimensions=3), gallery.convection_diffusion(18, velocity=30)
    random = np.random.default_rng(0)
    units = sp.diags_array(10 ** random.uniform(-3, 3, heat.order))
    A, E = (1e-9 * units @ M @ units for M in (heat.A, heat.E))
    masses = 1.0 * (np.arange(heat.order) % 5 > 0)
    return {
        "heat": lrbt.System(heat.A, heat.B, heat.C, np.ones(heat.D.shape), heat.E),
        "flow": flow,
        "units": lrbt.System(A, units @ heat.B, heat.C @ units, E=E),
        "massless": lrbt.System(heat.A, heat.B, heat.C * masses, E=sp.diags_array(masses)),
    }


def assert_within_bound(system, rom):
    points = 1j * np.append(0, np.geomspace(1e-2, 1e6, 25))
    error = oracles.peak(oracles.response(system, points) - oracles.response(rom, points))
    assert error <= rom.error_bound


def true_hsv(name):
    if name != "massless":
        return oracles.hsv(models()[{"units": "heat"}.get(name, name)]) * (
            1e9 if name == "units" else 1
        )
    system = models()[name]
    A, kept = system.A.toarray(), system.E.diagonal() > 0
    link = np.linalg.solve(A[~kept][:, ~kept], A[~kept][:, kept]).T
    condensed = A[kept][:, kept] - link @ A[~kept][:, kept]
    B = system.B[kept] - link @ system.B[~kept]
    return oracles.hsv(lrbt.System(condensed, B, system.C[:, kept]))


@pytest.mark.parametrize("shares", [[1], [1, 1], [0, 3, 1]])
def test_any_ranks_agree_with_dense_solves(tmp_path, shares):
    (tmp_path / "models").write_bytes(pickle.dumps(models()))
    script(
        tmp_path,
        len(shares),
        f"""
        models = pickle.load(open("models", "rb"))
        roms = {{k: lrbt.petsc.reduce(**spread(s, {shares}), order=6) for k, s in models.items()}}
        pickle.dump(roms, open(f"rank{{rank}}", "wb"))
        """,
    )
    found = [pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(len(shares))]
    for name, system in models().items():
        roms = [each[name] for each in found]
        rom = roms[0]
        assert all(np.array_equal(getattr(r, M), getattr(rom, M)) for r in roms for M in "ABCD")
        assert oracles.hsv_error(rom.hsv, true_hsv(name)) < 1e-8
        assert_within_bound(system, rom)
        V, W = (np.vstack([getattr(each, basis) for each in roms]) for basis in "VW")
        assert len(rom.V) == system.order * shares[0] // sum(shares)
        np.testing.assert_allclose(W.T @ (system.A @ V), rom.A, atol=1e-6 * abs(rom.A).max())
        np.testing.assert_allclose(system.C @ V, rom.C, atol=1e-6 * abs(rom.C).max())


def test_errors_as_targets_options_and_a_communicator_of_its_own(tmp_path):
    printed = script(
        tmp_path,
        2,
        """
        heat = gallery.heat(8, dimensions=3)
        given, options = spread(heat), PETSc.Options()
        roms = [lrbt.petsc.reduce(**given, relative_error=1e-3)]
        roms += [lrbt.petsc.reduce(**given, error=1e-10 * roms[0].hsv[0])]
        alone = spread(heat, comm=PETSc.COMM_SELF.tompi4py())
        assert lrbt.petsc.reduce(**alone, order=2 + rank).V.shape == (heat.order, 2 + rank)
        assert not [name for name in options.getAll() if name.startswith("lrbt_")]
        for options["lrbt_pc_type"], options["lrbt_ksp_type"] in ("gamg", "cg"), ("lu", "preonly"):
            roms += [lrbt.petsc.reduce(**given, order=4)]
        options.insertString("-lrbt_pc_type jacobi -lrbt_ksp_type cr -lrbt_ksp_view")
        roms += [lrbt.petsc.reduce(**given, energy=0.99, tol=1e-3)]
        pickle.dump(roms, open(f"rank{rank}", "wb"))
        """,
    )
    assert "type: cr" in printed
    heat, roms = gallery.heat(8, dimensions=3), pickle.loads((tmp_path / "rank1").read_bytes())
    hsv = oracles.hsv(heat)
    for rom in roms:
        assert_within_bound(heat, rom)
    assert roms[0].error_bound <= 1e-3 * oracles.peak(oracles.response(heat, [0]))
    assert roms[0].order == lrbt.reduce(heat, relative_error=1e-3).order
    assert roms[1].error_bound <= 1.01e-10 * hsv[0]
    assert max(oracles.hsv_error(rom.hsv, hsv) for rom in roms[2:4]) < 1e-8


def test_one_ranks_error_reaches_all_and_they_go_on(tmp_path):
    script(
        tmp_path,
        3,
        """
        from lrbt import ConvergenceError, InputError, LrbtError, UnstableSystemError
        heat = gallery.heat(12)
        given, rows = spread(heat), own_rows(heat.order)

        def changed(name, where, value):
            M = sp.lil_array(getattr(heat, name))
            M[where] = value
            return {name: spread_matrix(M, rows)}

        nan = changed("A", (100, 3), np.nan)
        refused(InputError, "A has NaN .* row 100, on rank 2", given, **nan)
        refused(InputError, "E has NaN .* row 50", given, **changed("E", (50, 50), np.inf))
        refused(InputError, "B on rank 1 contains NaN", given, B=given["B"] * [1, np.nan, 1][rank])
        refused(InputError, "C has shape .* on rank 2", given, C=given["C"][:, rank // 2 :])
        refused(InputError, "from 1 to 3 ports", given, B=np.ones((len(given["B"]), 1 + rank)))
        refused(InputError, "B is zero", given, B=0 * given["B"])
        refused(InputError, "petsc4py matrix", given, A=heat.A)
        refused(InputError, "spread as the rows of A", given, E=spread(heat, [1, 2, 3])["E"])
        refused(InputError, "has no option match_dc, band", given, match_dc=True, band=(0, 1))
        refused(InputError, "exactly one", given, error=1.0)
        refused(InputError, "tol", given, tol=-1.0)
        refused(InputError, "exceeds the rank", given, order=120)
        refused(LrbtError, "same options", given, order=2 + rank)
        refused(InputError, "pass A = −K", given, A=spread_matrix(-heat.A, rows))
        refused(InputError, "symmetric E", given, **changed("E", (60, 61), 0.0))
        pair = ([60, 61], [61, 60])
        refused(InputError, "positive definite", given, **changed("E", pair, 2 * heat.E.max()))
        refused(InputError, r"A \\+ Aᵀ", given, **changed("A", (60, 61), 9 * heat.A.max()))
        skew = 1e4 * heat.A.max() * np.array([1, -1]) + heat.A[60, 61]
        refused(InputError, "sharp resonances", given, **changed("A", pair, skew))
        lumped = spread_matrix(sp.diags_array(np.arange(heat.order) % 2.0), rows)
        ones = np.ones(rows.stop - rows.start)
        refused(InputError, "without mass", given, E=lumped, B=ones, C=ones, D=None)

        line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(30, 30))
        grid, slowest = sp.kronsum(line, line), 8 * np.sin(np.pi / 62) ** 2
        for share in 1.0, 1.001, 20.0:
            warmed = lrbt.System(grid + share * slowest * sp.eye_array(900), *np.ones((2, 900)))
            refused(UnstableSystemError, "not negative definite", spread(warmed))
        warmed = lrbt.System(grid + 0.999 * slowest * sp.eye_array(900), *np.ones((2, 900)))
        pole = np.linalg.eigvals(lrbt.petsc.reduce(**spread(warmed), order=2).A).real.max()
        assert pole == pytest.approx(-0.001 * slowest, rel=1e-3)

        for text, kind, words in [
            ("-lrbt_pc_type none -lrbt_ksp_max_it 1", ConvergenceError, "after 1 iterations"),
            ("-lrbt_pc_type jacobi -lrbt_ksp_type preonly", ConvergenceError, "reports success"),
            ("-lrbt_pc_type nonsense", LrbtError, "nonsense"),
        ]:
            PETSc.Options().insertString(text)
            refused(kind, words if kind is ConvergenceError else "PETSc has failed", given)
            for name in text.split()[::2]:
                del PETSc.Options()[name]

        from lrbt.projection.greedy import Greedy
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Greedy, "error", 0.0)
            refused(ConvergenceError, "projection is off", given)

        from lrbt.petsc import space
        def cramped(X, Y, calls=iter(range(99)), usual=space.inner_product):
            if rank == 1 and next(calls, 0) == 20:
                raise MemoryError
            return usual(X, Y)
        space.inner_product = cramped
        refused(lrbt.OutOfMemoryError, "out of memory", given)
        assert lrbt.petsc.reduce(**given, order=3).order == 3
        """,
    )


def test_a_failure_inside_petsc_on_one_rank_ends_all(tmp_path):
    text = """
        from lrbt.petsc import ranks, solver
        def failing(*arguments):
            raise PETSc.Error(55)
        ranks._PATIENCE, solver.create = 0.5, failing if rank else solver.create
        try:
            lrbt.petsc.reduce(**spread(gallery.heat(12)), order=3)
        except Exception:
            print("caught")
    """
    done = mpirun(tmp_path, 2, "-c", PREAMBLE + textwrap.dedent(text))
    assert done.returncode
    assert "error code 55" in done.stderr
    assert "caught" not in done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A flow's matrices in each of PETSc's forms, which PETSc has written."""
    folder = tmp_path_factory.mktemp("files")
    script(
        folder,
        2,
        """
        flow = gallery.convection_diffusion(13, velocity=20)
        n, random = flow.order, np.random.default_rng(0)
        B, C, masses = random.random((n, 2)), random.random((3, n)), 1 + random.random(n)
        files = {"A": [flow.A], "B": [B], "C": [sp.csr_array(C)], "E": [sp.diags_array(masses)]}
        files |= {"D": [np.ones((3, 2))], "Kt": [-flow.A.T, B[:, 0]], "lumped": [masses]}
        files |= {"loads": list(B.T), "probes": list(C), "first": [C[0]], "rest": [C[1:]]}
        for name, objects in files.items():
            write(f"{name}.dat", *objects)
        """,
    )
    data = (folder / "E.dat").read_bytes()
    n = int.from_bytes(data[4:8], "big")
    wide = np.frombuffer(data[: -8 * n], ">i4").astype(">i8")  # as with 64-bit indices
    (folder / "wide.dat").write_bytes(wide.tobytes() + data[-8 * n :])
    return folder


def command(folder, ranks, *words):
    return mpirun(folder, ranks, "-m", "lrbt", "reduce", ".", "--solver", "petsc", *words)


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (4, ""),
        (3, "--A=-Kt.T --B loads --C probes.T --E lumped"),
        (2, "--C first --C rest --E wide -lrbt_pc_type gamg"),
    ],
)
def test_the_command_reads_in_parallel_and_speaks_once(folder, tmp_path, ranks, names):
    done = command(folder, ranks, "--order", 5, "-o", tmp_path / "rom.npz", *names.split())
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Balanced by krylov") == 1
    assert "WARNING" not in done.stdout + done.stderr
    system, rom = lrbt.load(folder), lrbt.load(tmp_path / "rom.npz")
    assert oracles.hsv_error(rom.hsv, oracles.hsv(system)) < 1e-8
    assert_within_bound(system, rom)


@pytest.mark.parametrize(("size", "ranks", "name"), [(1, 1, "A"), (2, 2, "A"), (3, 4, "A.T")])
def test_symmetric_blocks_are_asked_about_and_mirrored(tmp_path, size, ranks, name):
    script(
        tmp_path,
        1,
        f"""
        rod = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(6, 6), format="csr")
        A = PETSc.Mat().createAIJ((6, 6), bsize={size}, csr=(rod.indptr, rod.indices, rod.data))
        A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        A.convert("sbaij").view(PETSc.Viewer().createBinary("A.dat", "w"))
        write("B.dat", np.ones(6))
        """,
    )
    words = f"--A {name} --output-rows 1 --relative-error 1e-6 -o rom.npz".split()
    assert command(tmp_path, ranks, *words).stderr.count("only one triangle") == 1
    done = command(tmp_path, ranks, *words, "--symmetric")
    assert done.returncode == 0, done.stderr
    assert "triangle" not in done.stderr
    assert lrbt.load(tmp_path / "rom.npz").transfer(0) == pytest.approx(3)
    assert lrbt.load(tmp_path, C=np.eye(6)[0], symmetric=True).transfer(0) == pytest.approx(3)


def test_ports_at_rows_and_json(folder):
    words = "--input-rows 1 100 --output-rows 90 --D none --relative-error 1e-3 --json"
    summary = json.loads(command(folder, 2, *words.split()).stdout)
    identity = np.eye(summary["states"])
    system = lrbt.load(folder, B=identity[:, [0, 99]], C=identity[[89]], D=None)
    assert oracles.hsv_error(summary["hsv"], oracles.hsv(system)) < 1e-3


def test_the_command_names_what_it_refuses(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    data, (n, entries) = (
        (folder / "A.dat").read_bytes(),
        np.fromfile(folder / "A.dat", ">i4", 4)[2:],
    )
    last = 4 * (3 + n + entries)
    (tmp_path / "short.dat").write_bytes(data[:-8])
    (tmp_path / "outside.dat").write_bytes(data[:last] + b"\0\1\0\0" + data[last + 4 :])
    np.save(tmp_path / "other.npy", np.ones(n))
    for words, message in {
        "--band 0 1": "has no --band",
        "--B other": "other is none",
        "--B C": "does not fit as B",
        "--A short --B B --C C --D D --E E": "ends too early",
        "--A outside --B B --C C --D D --E E": "outside the matrix",
    }.items():
        done = command(tmp_path, 2, *words.split())
        assert done.returncode
        assert done.stderr.count(message) == 1, done.stderr
        assert "Traceback" not in done.stderr


def test_the_example_conserves_heat_on_any_ranks(tmp_path):
    example = HERE.parent.parent / "examples" / "petsc_heat.py"
    for ranks in (1, 3):
        done = mpirun(
            tmp_path, ranks, example, "--cells", 20, "--order", 16, "--out", f"{ranks}.npz"
        )
        assert done.returncode == 0, done.stderr
    one, three = (lrbt.load(tmp_path / f"{ranks}.npz") for ranks in (1, 3))
    assert oracles.hsv_error(three.hsv, one.hsv) < 2e-8
    # All of the heat leaves through the film, so each die is warmer than the film alone makes it.
    assert (one.transfer(0).real.mean(axis=0) > 1 / (500 * 0.04**2)).all()


def test_the_manuals_example(tmp_path):
    page = (HERE.parent.parent / "docs" / "petsc.md").read_text(encoding="utf-8")
    done = mpirun(tmp_path, 2, "-c", page.partition("```py\n")[2].partition("```")[0])
    assert done.returncode == 0, done.stderr
    assert lrbt.load(tmp_path / "rom.npz").order
