"""Races: solvers take turns on one model, each turn in a process of its own."""

import functools
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from benchmarks.contestants import BASELINE, PYMESS
from benchmarks.models import Model
from benchmarks.runner import Result, write_matrices

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "build" / "benchmarks"

#: Within a turn, a solver runs again and again for this many seconds.
_PATIENCE = 2.0
#: A solver that needs more seconds than this takes one turn only, and --resume reuses its figure.
_LONG = 20.0
#: Left out of each turn's environment: they would limit the threads, or shadow the baseline.
_UNSET = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONPATH")
#: Open MPI's settings for ranks on this machine that talk through shared memory.
_LOCAL_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_plm": "isolated",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass(frozen=True)
class Bench:
    """What the command line asked for. ``interpreters`` are those of pymess and the baseline."""

    interpreters: dict[str, str | None] = field(default_factory=dict)
    slow: bool = False
    resume: bool = False
    turns: int = 3
    results: Path = RESULTS
    images: Path = RESULTS

    def race(
        self,
        model: Model,
        solvers: Sequence[str],
        *,
        slow: Collection[str] = (),
        residual: bool = False,
        ranks: int = 0,
    ) -> dict[str, Result]:
        """Each solver's best turn. Those in ``slow`` run only if the user asked for them.

        ``residual`` recomputes the Gramians' residuals, and ``ranks`` runs under mpirun.
        """
        self.results.mkdir(parents=True, exist_ok=True)
        records = {name: self._record(model, name, residual, ranks) for name in solvers}
        best = {name: self._excuse(name, records[name], name in slow) for name in solvers}
        running = [name for name in solvers if best[name] is None]
        with tempfile.TemporaryDirectory() as folder:
            file = self._matrices(model, Path(folder)) if running else None
            for turn in range(self.turns):
                for name in running:
                    print(f"{model.name}: {name}", file=sys.stderr)
                    result = self._turn(model, file, name, residual and turn == 0, ranks)
                    best[name] = _better(best[name], result)
                    records[name].write_text(json.dumps(asdict(best[name])))
                running = [name for name in running if _takes_another_turn(name, best[name])]
        return best

    def _record(self, model: Model, name: str, residual: bool, ranks: int) -> Path:
        """Where a figure is kept. One of this checkout's lrbt holds only for the same source."""
        source = "" if name in (PYMESS, "pyMOR") else self.interpreters.get(name) or _source()
        key = repr((source, model.revision, model.options, residual, ranks))
        digest = hashlib.sha256(key.encode()).hexdigest()[:8]
        return self.results / f"{_file_name(model.name, name, digest)}.json"

    def _excuse(self, name: str, record: Path, slow: bool) -> Result | None:
        """What stands in for a solver that does not run now."""
        if self.resume and record.exists():
            earlier = Result(**json.loads(record.read_text()))
            if earlier.seconds > _LONG or (slow and not earlier.absent):
                return replace(earlier, reused=True)
        if name in (PYMESS, BASELINE) and not self.interpreters.get(name):
            return Result(absent=f"skipped without `--{name}`", skipped=True)
        if slow and not self.slow:
            return Result(absent="skipped without `--slow`", skipped=True)
        return None

    def _matrices(self, model: Model, temporary: Path) -> Path:
        file = temporary / "matrices.npz"
        if model.revision:
            file = self.results / f"{_file_name(model.name, model.revision)}.npz"
        if not file.exists():
            unfinished = file.with_suffix(".part.npz")
            write_matrices(unfinished, model.build())
            unfinished.replace(file)
        return file

    def _turn(self, model: Model, file: Path, name: str, residual: bool, ranks: int) -> Result:
        # Ranks would disagree on whether there is time for another run.
        patience = 0 if ranks or name == "reference" else _PATIENCE
        arguments = [name, str(file), str(patience), json.dumps(model.options)]
        if name in (PYMESS, BASELINE):
            command = [self.interpreters[name], str(ROOT / "benchmarks" / "runner.py"), *arguments]
        else:
            command = [sys.executable, "-m", "benchmarks.case", *arguments]
            command += ["residual"] if residual else []
        environment = {key: value for key, value in os.environ.items() if key not in _UNSET}
        if name == PYMESS:
            environment["OPENBLAS_NUM_THREADS"] = "1"
        if ranks:
            command, environment = ["mpirun", "-n", str(ranks), *command], _LOCAL_MPI | environment
        process = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE)
        if process.returncode:
            return Result(absent=f"failed with status {process.returncode}")
        lines = [line for line in process.stdout.splitlines() if line.startswith(b"{")]
        return Result(**json.loads(lines[-1]))


def _better(earlier: Result | None, latest: Result) -> Result:
    """The first turn's findings with the best time. A failure in any turn counts."""
    if earlier is None or latest.absent:
        return latest
    return replace(earlier, seconds=min(earlier.seconds, latest.seconds))


def _takes_another_turn(name: str, result: Result) -> bool:
    return name != "reference" and not result.absent and result.seconds <= _LONG


def _file_name(*parts: str) -> str:
    return re.sub(r"\W+", "-", " ".join(parts))


@functools.cache
def _source() -> str:
    files = sorted((ROOT / "lrbt").rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
