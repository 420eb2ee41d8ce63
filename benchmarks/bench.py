"""Races: solvers take turns on one model, each turn in a process of its own."""

import functools
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from benchmarks.contestants import BARTELS_STEWART, BASELINE, PEERS, SCIPY, SIGN
from benchmarks.models import Model
from benchmarks.runner import Result, write_matrices

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "build" / "benchmarks"

#: A solver that needs more seconds than this takes one turn only.
_LONG = 20.0
#: A race that is not settled goes on for up to so many times the turns.
_OVERTIME = 3
#: Left out of each turn's environment. They would limit the threads, shadow the baseline, or have
#: Python translate the checkout at every start, which an installed package is spared.
_UNSET = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "PYTHONPATH",
    "PYTHONDONTWRITEBYTECODE",
)
#: The parts of lrbt that the dense methods never run, so that a change there keeps their figures.
_NOT_DENSE = (
    "cli",
    "fields",
    "io",
    "lyapunov/adi",
    "lyapunov/krylov",
    "parametric",
    "petsc",
    "plot",
    "solvers/multigrid",
)
#: The peers run on one thread. With the limit alone, the OpenBLAS of pymess waits for ever.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}
#: Open MPI's settings for ranks on this machine that talk through shared memory.
LOCAL_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_plm": "isolated",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass(frozen=True)
class Bench:
    """What the command line asked for.

    ``interpreters`` are those of the peers and the baseline. A peer is stopped after ``limit``
    seconds. Within a turn, a solver runs again and again for ``patience`` seconds. A bench that
    ``is_strict`` ends the program when a run gives no figure, where others note it in the table.
    """

    interpreters: dict[str, str | None] = field(default_factory=dict)
    limit: int = 120
    resume: bool = False
    turns: int = 3
    patience: float = 0.5
    is_strict: bool = False
    results: Path = RESULTS
    images: Path = RESULTS

    def race(
        self,
        model: Model,
        solvers: Sequence[str],
        *,
        loaded: bool = False,
        residual: bool = False,
        ranks: int = 0,
        is_settled: Callable[[dict[str, Result]], bool] = lambda _: True,
    ) -> dict[str, Result]:
        """Each solver's best turn.

        ``loaded`` leaves out each turn's first run, if it is short. ``residual`` recomputes the
        Gramians' residuals, and ``ranks`` runs under mpirun. All solvers take further turns while
        ``is_settled`` finds the figures too close to call.
        """
        self.results.mkdir(parents=True, exist_ok=True)
        flags = ["loaded"] * loaded + ["residual"] * residual
        records = {name: self._record(model, name, flags, ranks) for name in solvers}
        best = {name: self._excuse(name, records[name]) for name in solvers}
        running = [name for name in solvers if best[name] is None]
        with tempfile.TemporaryDirectory() as folder:
            file = self._matrices(model, Path(folder)) if running else None
            for turn in range(_OVERTIME * self.turns):
                if turn >= self.turns and is_settled(best):
                    break
                for name in running:
                    result = self._turn(model, file, name, flags, ranks)
                    figure = result.absent or f"{result.seconds:.3g} s"
                    print(f"{model.name}: {name}: {figure}", file=sys.stderr)
                    if self.is_strict and result.absent:
                        sys.exit(f"{name} gave no result for {model.name}: {result.absent}.")
                    best[name] = _better(best[name], result)
                    records[name].write_text(json.dumps(asdict(best[name])))
                running = [name for name in running[::-1] if _takes_another_turn(name, best[name])]
                flags = [flag for flag in flags if flag != "residual"]
        return best

    def _record(self, model: Model, name: str, flags: list[str], ranks: int) -> Path:
        """Where a figure is kept. It holds only for the same source and settings."""
        source = self.interpreters.get(name) or _source(ROOT / "lrbt")
        if name in PEERS:
            source = _source(ROOT / "benchmarks", "peers.py"), self.interpreters.get(name)
        elif name == SCIPY:
            source = _source(ROOT / "benchmarks", "contestants.py")
        elif name in (BARTELS_STEWART, SIGN):
            source = _source(ROOT / "lrbt", without=_NOT_DENSE)
        key = repr((source, model.revision, model.options, self.patience, flags, ranks))
        digest = hashlib.sha256(key.encode()).hexdigest()[:8]
        return self.results / f"{_file_name(model.name, name, digest)}.json"

    def _excuse(self, name: str, record: Path) -> Result | None:
        """What stands in for a solver that does not run now."""
        if self.resume and record.exists():
            return Result(**json.loads(record.read_text()))
        if name in (*PEERS, BASELINE) and not self.interpreters.get(name):
            return Result(absent=f"skipped without `--{name.lower()}`", skipped=True)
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

    def _turn(self, model: Model, file: Path, name: str, flags: list[str], ranks: int) -> Result:
        # Ranks would disagree on whether there is time for another run.
        patience = 0 if ranks or name == "reference" else self.patience
        arguments = [name, str(file), str(patience), json.dumps(model.options)]
        arguments += [] if name == "reference" else flags
        if name in PEERS:
            command = [self.interpreters[name], "-m", "benchmarks.peers", *arguments]
            command += ["solid"] if model.is_solid else []
        elif name == BASELINE:
            command = [self.interpreters[name], str(ROOT / "benchmarks" / "runner.py"), *arguments]
        else:
            command = [sys.executable, "-m", "benchmarks.case", *arguments]
        environment = plain_environment()
        if name in PEERS:
            environment |= _ONE_THREAD
        if ranks:
            command, environment = ["mpirun", "-n", str(ranks), *command], LOCAL_MPI | environment
        limit = self.limit if name in PEERS else None
        try:
            process = subprocess.run(
                command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, timeout=limit
            )
        except subprocess.TimeoutExpired:
            return Result(absent=f"over {limit} s")
        if process.returncode:
            return Result(absent=f"failed with status {process.returncode}")
        lines = [line for line in process.stdout.splitlines() if line.startswith(b"{")]
        return Result(**json.loads(lines[-1]))


def plain_environment() -> dict[str, str]:
    """For a process that may use all cores, and imports lrbt as it is installed."""
    return {key: value for key, value in os.environ.items() if key not in _UNSET}


def _better(earlier: Result | None, latest: Result) -> Result:
    """The first turn's findings with the best time and memory. A failure in any turn counts."""
    if earlier is None or latest.absent:
        return latest
    least = min(earlier.gigabytes, latest.gigabytes, key=max)  # the first turn may have compiled
    return replace(earlier, seconds=min(earlier.seconds, latest.seconds), gigabytes=least)


def _takes_another_turn(name: str, result: Result) -> bool:
    return name != "reference" and not result.absent and result.seconds <= _LONG


def _file_name(*parts: str) -> str:
    return re.sub(r"\W+", "-", " ".join(parts))


@functools.cache
def _source(folder: Path, pattern: str = "*.py", without: tuple[str, ...] = ()) -> str:
    left_out = {file for part in without for file in (folder / part).rglob(pattern)}
    files = sorted(set(folder.rglob(pattern)) - left_out)
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
