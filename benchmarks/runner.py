"""Time a solver on matrices from a file: ``python runner.py pymess FILE PATIENCE OPTIONS``.

This file also runs under other interpreters, for pymess and for an earlier lrbt. So it imports
nothing from the checkout, and keeps to Python 3.10, NumPy 1.23 and SciPy 1.10.
"""

import json
import re
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

ORDER = 17
#: No comparison needs more Hankel singular values than these.
_VALUES = 200
_SPARSE_PARTS = ("data", "indices", "indptr")

#: Plain matrices by their letters. One that is absent, such as E, has no entry.
Matrices = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What a solver found. Both are functions, so that only the solver's own work is timed."""

    hsv: Callable[[], np.ndarray]
    factors: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None


@dataclass(frozen=True)
class Result:
    """``gigabytes`` is the peak resident memory of each rank, up to the end of the first run.

    ``absent`` says why there is no figure, and ``reused`` that it is from an earlier run.
    """

    order: int = 0
    seconds: float = 0.0
    gigabytes: list[float] = field(default_factory=list)
    hsv: list[float] = field(default_factory=list)
    residual: float | None = None
    absent: str = ""
    skipped: bool = False
    reused: bool = False


def write_matrices(path: Path, matrices: Matrices) -> None:
    """Save bare arrays, which every version of NumPy reads. Sparse matrices must be square."""
    arrays = {}
    for name, matrix in matrices.items():
        if sp.issparse(matrix):
            arrays |= {f"{name}.{part}": getattr(matrix.tocsc(), part) for part in _SPARSE_PARTS}
        else:
            arrays[name] = matrix
    np.savez(path, **arrays)


def read_matrices(path: Path | str) -> Matrices:
    with np.load(path) as arrays:
        matrices = {name: arrays[name] for name in arrays if "." not in name}
        for name in {key.partition(".")[0] for key in arrays} - set(matrices):
            data, indices, indptr = (arrays[f"{name}.{part}"] for part in _SPARSE_PARTS)
            matrices[name] = sp.csc_matrix((data, indices, indptr), shape=(len(indptr) - 1,) * 2)
    return matrices


def by_lrbt(given: Matrices, **options: Any) -> Outcome:
    """Whichever lrbt this interpreter has, through the interface that all releases share."""
    import lrbt

    balancing = lrbt.balance(lrbt.System(**given), **options)
    balancing.truncate(min(ORDER, balancing.rank))
    return Outcome(
        lambda: balancing.hsv, lambda: (balancing.controllability.Z, balancing.observability.Z)
    )


def by_pymess(given: Matrices) -> Outcome:
    """C-M.E.S.S. on its best setting for meshes, and then the square-root method.

    pymess 1.0 has no solver for both Gramians on shared factorizations, so ADI runs twice.
    """
    import pymess

    A, B, C, E = given["A"], given["B"], given["C"], given.get("E")

    def factor(operation: int, right_side: np.ndarray) -> np.ndarray:
        options = pymess.Options()
        options.type = operation
        options.adi.output = 0
        options.adi.res2_tol = 1e-10
        options.adi.memory_usage = pymess.MESS_MEMORY_HIGH
        options.adi.shifts.paratype = pymess.MESS_LRCFADI_PARA_MINMAX_REAL
        return pymess.lradi(pymess.EquationGLyap(options, A, E, right_side), options)[0]

    Zc, Zo = factor(pymess.MESS_OP_NONE, B), factor(pymess.MESS_OP_TRANSPOSE, C)
    U, hsv, Vt = la.svd(Zo.T @ (Zc if E is None else E @ Zc), full_matrices=False)
    scale = hsv[:ORDER] ** -0.5
    V, W = Zc @ (Vt[:ORDER].T * scale), Zo @ (U[:, :ORDER] * scale)
    _reduced = W.T @ (A @ V), W.T @ B, C @ V
    return Outcome(lambda: hsv)


def peak_gigabytes() -> float:
    """On Linux, getrusage starts from the peak of the parent, which has assembled the model."""
    if sys.platform == "linux":
        kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        return int(kibibytes) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def timed(
    work: Callable[[], Outcome], order: int, patience: float, refusals: Any = ()
) -> tuple[Result, Outcome | None]:
    """The best of the runs that start within ``patience`` seconds, and the last outcome."""
    times, peaks = [], []
    while not times or sum(times) < patience:
        outcome = None  # frees the last run's factors
        start = time.perf_counter()
        try:
            outcome = work()
        except refusals as error:
            return Result(order, absent=type(error).__name__), None
        times.append(time.perf_counter() - start)
        peaks = peaks or [peak_gigabytes()]
    return Result(order, min(times), peaks, outcome.hsv()[:_VALUES].tolist()), outcome


def _main(name: str, file: str, patience: str, options: str) -> None:
    if name == "pymess":
        import pymess  # noqa: F401, so that loading it is not timed

        solve, refusals = by_pymess, ()
    else:
        import lrbt

        if Path(lrbt.__file__).resolve().parents[1] == Path(__file__).resolve().parents[1]:
            sys.exit(f"{sys.executable} imports this checkout. Install an earlier lrbt for it.")
        solve, refusals = by_lrbt, lrbt.LrbtError
    given, keywords = read_matrices(file), json.loads(options)
    result, _ = timed(lambda: solve(given, **keywords), len(given["B"]), float(patience), refusals)
    print(json.dumps(asdict(result)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
