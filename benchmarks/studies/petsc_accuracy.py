"""The reduction by PETSc from its binary files, against the default solver on one machine."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lrbt
from benchmarks import models, report
from benchmarks.bench import LOCAL_MPI, ROOT, Bench
from benchmarks.contestants import PETSC

_CELLS, _RANKS = 64, (1, 2, 3)
#: The board's symmetry makes some Hankel singular values equal, and this order parts no two.
_ORDER, _TOL = 31, 1e-8


def agreement(bench: Bench) -> report.Findings:
    """Hankel singular values and error bound of board(64) on one, two and three ranks."""
    python = bench.interpreters.get(PETSC)
    if not python:
        return report.Findings(skipped="Skipped without `--petsc`.")
    matrices, rows = models.board(_CELLS).build(), []
    serial = lrbt.balance(lrbt.System(**matrices), tol=_TOL / 10)
    reference = serial.truncate(serial.rank)
    with tempfile.TemporaryDirectory() as folder:
        for name, M in matrices.items():
            _write(Path(folder, f"{name}.dat"), sp.csr_array(M))
        for count in _RANKS:
            rom, name = _reduced(python, count, folder), f"board({_CELLS}) on {count} rank(s)"
            size = max(len(rom.hsv), len(serial.hsv))
            ours, true = (np.pad(hsv, (0, size - len(hsv))) for hsv in (rom.hsv, serial.hsv))
            peak = lrbt.peak_error(reference, rom).error + reference.error_bound
            rows.append(
                report.at_most(name, "Hankel error", abs(ours - true).max() / true[0], _TOL)
            )
            rows.append(report.at_most(name, "peak error", peak, rom.error_bound))
    return report.Findings(targets=report.targets(rows))


def _reduced(python: str, count: int, folder: str) -> lrbt.ReducedSystem:
    with tempfile.TemporaryDirectory() as results:
        out = Path(results, "rom.npz")
        command = [Path(python).with_name("mpirun"), "-n", count, python, "-m", "lrbt", "reduce"]
        command += [folder, "--solver", "petsc", "--order", _ORDER, "-o", out]
        environment = LOCAL_MPI | os.environ | {"PYTHONPATH": str(ROOT)}
        subprocess.check_output(list(map(str, command)), env=environment)
        return lrbt.load(out)


def _write(path: Path, M: sp.csr_array) -> None:
    """PETSc's binary form: a code and the sizes, the rows' lengths, the columns, the values."""
    integers = np.concatenate([[1211216, *M.shape, M.nnz], np.diff(M.indptr), M.indices])
    path.write_bytes(integers.astype(">i4").tobytes() + M.data.astype(">f8").tobytes())
