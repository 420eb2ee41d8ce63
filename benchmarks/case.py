"""One solver of this interpreter on one model, in a process of its own. bench.py starts it."""

import functools
import json
import sys
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

import lrbt
from benchmarks.contestants import FACTORIZATION, PLAIN, SOLVERS, STRUCTURE
from benchmarks.runner import Matrices, Outcome, Result, read_matrices, timed
from lrbt.linalg.matrices import transposed
from lrbt.lyapunov.base.solution import relative_residual
from lrbt.parallel import mpi
from lrbt.solvers import lu_solver


def _factorization(given: Matrices) -> Callable[[], Outcome]:
    solver = lu_solver(lrbt.System(**given).A)

    def work() -> Outcome:
        solver.factorize(0.0)
        return Outcome(lambda: np.empty(0))

    return work


def _residual(given: Matrices, outcome: Outcome) -> float:
    system, (Zc, Zo) = lrbt.System(**given), outcome.factors()
    return max(
        relative_residual(system.A, system.E, system.B, Zc),
        relative_residual(system.A.T, transposed(system.E), system.C.T, Zo),
    )


def _run(name: str, file: str, patience: str, options: str, *flags: str) -> Result:
    if name in (PLAIN, STRUCTURE):
        if "sksparse" in sys.modules:
            sys.exit("sksparse is loaded already, so it cannot be hidden from lrbt.")
        sys.modules["sksparse"] = None  # importing it now fails, as on a plain install
    given = read_matrices(file)
    if name == FACTORIZATION:
        work = _factorization(given)
    else:
        work = functools.partial(SOLVERS[name], given, **json.loads(options))
    n = len(given["B"])
    result, outcome = timed(work, n, float(patience), lrbt.LrbtError, loaded="loaded" in flags)
    if outcome and name == "MUMPS":
        result = replace(result, gigabytes=mpi.join().allgather(result.gigabytes[0]))
    if outcome and "residual" in flags:
        result = replace(result, residual=_residual(given, outcome))
    return result


if __name__ == "__main__":
    measured = _run(*sys.argv[1:])
    if mpi.is_root():
        print(json.dumps(asdict(measured)))
