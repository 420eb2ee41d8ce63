"""The whole reduction over MPI ranks, on the model that examples/petsc_heat.py assembles."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import lrbt
from benchmarks import models, report
from benchmarks.bench import LOCAL_MPI, ROOT, Bench
from benchmarks.contestants import PETSC, PLAIN
from benchmarks.runner import Matrices, Result
from benchmarks.tiny import sized

_CELLS, _ORDER = 160, 30
_RANKS = (1, 2, 4)


def ranks(bench: Bench) -> report.Findings:
    """A million states by PETSc on one, two and four ranks, beside the default solver."""
    python = bench.interpreters.get(PETSC)
    if not python:
        return report.Findings(skipped="Skipped without `--petsc`.")

    def build() -> Matrices:
        with tempfile.TemporaryDirectory() as folder:
            _example(python, 1, "--write", folder)
            return models.plain(lrbt.load(folder, C="B.T"))

    model = models.Model("examples/petsc_heat.py", build, {"order": _ORDER})
    runs = {count: _timed(python, count) for count in _RANKS}
    results = {f"PETSc on {count} rank{'s' * (count > 1)}": run for count, run in runs.items()}
    results["the default, without MPI"] = bench.race(model, [PLAIN])[PLAIN]
    rows = [(name, report.seconds(run), report.memory(run)) for name, run in results.items()]
    one, two, four = runs.values()
    targets = [
        report.at_least("two ranks", "speed-up over one", report.time_ratio(one, two), 1.5),
        report.at_most(
            "four ranks", "a rank's memory over one's", report.memory_ratio(four, one), 0.4
        ),
    ]
    figures = report.table(("solver", "time", "peak of each rank"), rows)
    return report.Findings(figures, report.targets(targets))


def _example(python: str, count: int, *flags: str) -> str:
    mpirun = [str(Path(python).with_name("mpirun")), "-n", str(count)]
    command = [*mpirun, python, "examples/petsc_heat.py", "--cells", str(sized(_CELLS, 16)), *flags]
    environment = LOCAL_MPI | os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True)


def _timed(python: str, count: int) -> Result:
    printed = _example(python, count, "--order", str(_ORDER))
    seconds, peaks = (re.findall(line, printed)[0] for line in (r"took (\S+) s", r"in GB: (.+)"))
    return Result(seconds=float(seconds), gigabytes=[float(peak) for peak in peaks.split()])
