"""One solver on one system, in a process of its own, so that its peak memory is its own."""

import functools
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import lrbt
from benchmarks import contestants
from lrbt.linalg.matrices import transposed
from lrbt.lyapunov.solution import relative_residual
from lrbt.solvers import mpi

#: A short case is repeated, up to five times in all, and its best time counts.
_REPEATS = 5
#: Open MPI's settings for ranks on this machine that talk through shared memory.
_LOCAL_MPI = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_plm": "isolated",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass
class Result:
    """``gigabytes`` is the peak resident memory of each rank, up to the end of the first run."""

    order: int
    seconds: float = 0.0
    gigabytes: list[float] = field(default_factory=list)
    residual: float = 0.0
    hsv: list[float] = field(default_factory=list)
    failure: str = ""


def measure(system: str, solver: str, patience: float = 2.0, ranks: int = 0) -> Result:
    """Run a case, again and again for ``patience`` seconds, and under mpirun if ``ranks``."""
    command = [sys.executable, "-m", "benchmarks.case", system, solver, str(patience)]
    output = subprocess.check_output(
        ["mpirun", "-n", str(ranks), *command] if ranks else command,
        cwd=Path(__file__).parent.parent,
        env=_LOCAL_MPI | dict(os.environ),
    )
    return Result(**json.loads(output.splitlines()[-1]))


def _timed(work: Callable[[], Any], patience: float, result: Result) -> Any:
    times: list[float] = []
    while not times or (sum(times) < patience and len(times) < _REPEATS):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
        result.gigabytes = result.gigabytes or [peak]
    result.seconds = min(times)
    return outcome


def _run(name: str, solver: str, patience: float) -> Result:
    system = contestants.system(name)
    result = Result(system.order)
    if solver == "factorization":
        _timed(contestants.one_factorization(system), patience, result)
        return result
    solve = contestants.SOLVERS[solver]
    if solver == "pyMOR":
        import pymor.reductors.bt  # noqa: F401, so that loading it is not timed
    try:
        outcome = _timed(functools.partial(solve, system), patience, result)
    except lrbt.ConvergenceError:
        result.failure = "no convergence"
        return result
    if solver == "MUMPS":
        result.gigabytes = mpi.join().allgather(result.gigabytes[0])
    Zc, Zo, hsv = outcome()
    result.hsv = hsv[:200].tolist()
    result.residual = max(
        relative_residual(system.A, system.E, system.B, Zc),
        relative_residual(system.A.T, transposed(system.E), system.C.T, Zo),
    )
    return result


if __name__ == "__main__":
    measured = _run(sys.argv[1], sys.argv[2], float(sys.argv[3]))
    if mpi.is_root():
        print(json.dumps(asdict(measured)))
