"""Time a solver on matrices from a file. As a script, it times an earlier lrbt.

This file also runs under other interpreters, for the peers and for that lrbt. So it imports
nothing from the checkout, and keeps to Python 3.10, NumPy 1.23 and SciPy 1.10.
"""

import functools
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
import scipy.sparse as sp

ORDER = 17
#: No comparison needs more Hankel singular values than these.
_VALUES = 200
#: What a first run loads does not matter if it takes more seconds than this.
_WARM_UP = 10.0
_SPARSE_PARTS = ("data", "indices", "indptr")

#: Plain matrices by their letters. One that is absent, such as E, has no entry.
Matrices = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What a solver found. Both are functions, so that only the solver's own work is timed."""

    hsv: Callable[[], np.ndarray]
    factors: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
    reduced_order: int = 0


@dataclass(frozen=True)
class Result:
    """``gigabytes`` is the peak resident memory of each rank, up to the end of the first run.

    ``has_numba`` tells whether that includes Numba's LLVM. ``absent`` says why there is no figure.
    """

    order: int = 0
    seconds: float = 0.0
    gigabytes: list[float] = field(default_factory=list)
    hsv: list[float] = field(default_factory=list)
    reduced_order: int = 0
    has_numba: bool = False
    residual: float | None = None
    absent: str = ""
    skipped: bool = False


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

    if {"order", "relative_error"} & set(options):
        rom = lrbt.reduce(lrbt.System(**given), **options)
        return Outcome(lambda: rom.hsv, reduced_order=rom.order)
    balancing = lrbt.balance(lrbt.System(**given), **options)
    balancing.truncate(min(ORDER, balancing.rank))
    return Outcome(
        lambda: balancing.hsv, lambda: (balancing.controllability.Z, balancing.observability.Z)
    )


def peak_gigabytes() -> float:
    """On Linux, getrusage starts from the peak of the parent, which has assembled the model."""
    if sys.platform == "linux":
        kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        return int(kibibytes) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def timed(
    work: Callable[[], Outcome],
    order: int,
    patience: float,
    refusals: Any = (),
    clock: Callable[[], float] = time.perf_counter,
    loaded: bool = False,
) -> tuple[Result, Outcome | None]:
    """The best of the runs that start within ``patience`` seconds, and the last outcome.

    For the time once ``loaded``, a first run of under ten seconds is not counted.
    """
    times, peaks = [], []
    while not times or sum(times) < patience:
        outcome = None  # frees the last run's factors
        start = clock()
        try:
            outcome = work()
        except refusals as error:
            return Result(order, absent=type(error).__name__), None
        seconds = clock() - start
        if peaks or not loaded or seconds >= _WARM_UP:
            times.append(seconds)
        peaks = peaks or [peak_gigabytes()]
    hsv = outcome.hsv()[:_VALUES].tolist()
    has_numba = "llvmlite" in sys.modules
    return Result(order, min(times), peaks, hsv, outcome.reduced_order, has_numba), outcome


def _main(_name: str, file: str, patience: str, options: str, *flags: str) -> None:
    import lrbt

    if Path(lrbt.__file__).resolve().parents[1] == Path(__file__).resolve().parents[1]:
        sys.exit(f"{sys.executable} imports this checkout. Install an earlier lrbt for it.")
    given, keywords = read_matrices(file), json.loads(options)
    n, work = len(given["B"]), functools.partial(by_lrbt, given, **keywords)
    result, _ = timed(work, n, float(patience), lrbt.LrbtError, loaded="loaded" in flags)
    print(json.dumps(asdict(result)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
