"""What a fresh Python pays before and for its first model."""

import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.bench import ROOT, plain_environment
from benchmarks.contestants import BASELINE
from benchmarks.runner import ORDER, Matrices

#: A user's script. It imports nothing of the benchmarks, since that would be timed.
_SCRIPT = f"""
import pickle, sys, time
sys.modules["sksparse"] = None  # as on a plain install
import scipy.linalg, scipy.sparse, scipy.sparse.linalg
before = time.perf_counter()
import lrbt
importing = time.perf_counter() - before
with open(sys.argv[1], "rb") as file:
    lrbt.reduce(lrbt.System(**pickle.load(file)), order={ORDER})
print(time.time(), importing)
"""
_NUMBA = """
import scipy.linalg, scipy.sparse.linalg
from benchmarks.runner import peak_gigabytes
before = peak_gigabytes()
import llvmlite.binding
print(peak_gigabytes() - before)
"""


class Start(NamedTuple):
    """The seconds from launching Python to the model, and for `import lrbt` after SciPy."""

    to_model: float
    importing: float


def best(pythons: dict[str, str], matrices: Matrices, count: int) -> dict[str, Start]:
    """The best of so many starts of each interpreter, which take turns."""
    starts = {name: [] for name in pythons}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "matrices.pickle")
        file.write_bytes(pickle.dumps(matrices))
        for name in count * list(pythons):
            where = folder if name == BASELINE else ROOT  # Python looks for lrbt there first
            launched = time.time()
            finished, importing = _numbers(pythons[name], _SCRIPT, where, str(file))
            starts[name].append(Start(finished - launched, importing))
    return {name: Start(*map(min, zip(*each, strict=True))) for name, each in starts.items()}


def numba_gigabytes() -> float:
    """The memory that loading Numba's LLVM takes, which is all of Numba that a later run loads."""
    return _numbers(sys.executable, _NUMBA, ROOT)[0]


def _numbers(python: str, script: str, folder: Path | str, *arguments: str) -> list[float]:
    command = [python, "-c", script, *arguments]
    printed = subprocess.check_output(command, cwd=folder, env=plain_environment(), text=True)
    return [float(word) for word in printed.split()]
