"""Shifted solves with rslab: supernodal LDLᵀ for symmetric pencils, and LU for the others.

rslab pivots only within a supernode, so each factorization has to pass a trial solve. One that
fails it, or that rslab takes for singular, goes to SuperLU, which has the last word.
"""

import functools
import importlib
import os
import threading
from concurrent.futures import CancelledError
from types import ModuleType
from typing import Any

import numpy as np

from lrbt.errors import MissingExtraError
from lrbt.linalg.matrices import Array, Matrix, transposed
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import Worker, forked_after, on_new_thread
from lrbt.solvers.backends.superlu import fallback
from lrbt.solvers.protocol import (
    Effort,
    Factors,
    ShiftedSolver,
    SparsePencil,
    passes_trial,
    require_memory,
)

#: Supernodes of few columns suit meshes best. Solves stay in the calling thread: otherwise rslab
#: spreads them over a pool of its own, whose size nothing here can limit.
_SETTINGS = {"nemin": 8, "solve_par_min_work": 2**62}
#: The operations for each entry of the matrix from which on nested dissection repays its time.
_DISSECTION_FROM = 15_000
#: The operations that keep one more thread busy, and those that take about a second.
_WORK_PER_THREAD, _LONG_WORK = 1e8, 1e10


@functools.cache
def library() -> ModuleType:
    """The module rslab. It is loaded late, since that bars children forked later from using it."""
    try:
        rslab = _load()
    except ImportError as error:
        raise MissingExtraError(
            f'solver="rslab" needs rslab, which cannot be imported ({error}). '
            'Run: pip install "rslab>=1.14,<1.15", or use solver="auto".'
        ) from error
    if "RLA_LOG" not in os.environ and rslab.log_level().startswith("warn"):
        rslab.set_log_level("error")  # it would print warnings about matrices that go to SuperLU
    return rslab


def _load() -> ModuleType:
    """Import rslab in a thread that never ends: its allocator crashes once that thread is gone."""
    if threading.current_thread() is threading.main_thread():
        return importlib.import_module("rslab")
    worker = Worker(threaded=True)  # which is never closed
    if not worker.threaded:
        raise ImportError("no thread can be started for it")
    return worker.submit(importlib.import_module, "rslab").result()


def available() -> bool:
    """Whether rslab is installed and can run. In a forked child it waits for lost threads."""
    try:
        library()
    except MissingExtraError:
        return False
    return not forked_after("rslab")


class Supernodal(ShiftedSolver):
    """Sparse LDLᵀ or LU in dense blocks, with one analysis for all shifts.

    rslab solves with several columns at once, but transposed only one by one. With
    ``transpose`` it therefore factorizes the transpose.
    """

    concurrent = True

    def __init__(
        self, A: Matrix, E: Matrix | None, *, symmetric: bool, transpose: bool = False
    ) -> None:
        self._symmetric, self._transpose = symmetric, transpose and not symmetric
        self._fallback = fallback(A, E, transpose=self._transpose)
        self._pencil = SparsePencil.of(*((A.T, transposed(E)) if self._transpose else (A, E)))
        M = self._pencil.packed
        columns = np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))
        self._read = M.indices >= columns if symmetric else slice(None)
        self._analysis = self._analyse("amf")
        self._operations = _operations(self._analysis)
        if self._operations > _DISSECTION_FROM * M.nnz:
            self._analysis = min(self._analysis, self._analyse("metis"), key=_operations)
            self._operations = _operations(self._analysis)
        #: The entries of L and U together, with the zeros that fill up the supernodes.
        self.fill = int(self._analysis.factor_nnz) * (2 if symmetric else 1)
        #: The operations for each of those entries, which grow with the dense blocks.
        self.intensity = self._operations / max(self.fill, 1)
        self._plan = functools.cache(
            functools.partial(self._analysis.memory_plan, threads=thread_count())
        )
        self._require_memory("float64")
        # Fitted to 2-D and 3-D meshes, for solves with four columns at a time.
        cost = 20 + 0.13 * self.intensity
        self.effort = Effort(self._plan("float64")["factor_bytes"], cost)
        self._running: set[Any] = set()

    def factorize(self, shift: complex) -> Factors:
        if forked_after("rslab"):
            return self._fallback(shift)
        M = self._pencil.shifted(shift)
        self._require_memory(M.dtype.name)
        stop = library().Interrupt()
        self._running.add(stop)
        try:
            handle = self._eliminate(M.data[self._read], stop)
        except RuntimeError:  # a zero pivot, or the interrupt
            if stop.is_set:
                raise CancelledError from None
            handle = None
        finally:
            stop.cancel()
            self._running.discard(stop)
        if handle is not None and not handle.n_perturbed and passes_trial(handle.solve, M):
            return self._factors(handle)
        del handle
        return self._fallback(shift)

    def interrupt(self) -> None:
        for stop in self._running.copy():
            stop.cancel()

    def _factors(self, handle: Any) -> Factors:
        solve = functools.partial(_solve, handle)
        if self._symmetric:
            definite = handle.dtype == "float64" and handle.n in handle.inertia[:2]
            return Factors(solve, solve, self.fill, lambda: definite)
        factors = Factors(solve, functools.partial(_solve_transposed, handle), self.fill)
        return factors.T if self._transpose else factors

    def _analyse(self, ordering: str) -> Any:
        M = self._pencil.packed
        return library().analyze(
            self._pencil.with_values(abs(M.data)),
            "ldlt" if self._symmetric else "lu",
            ordering=ordering,
            threads=thread_count() if ordering == "metis" else 1,
            **_SETTINGS,
        )

    def _eliminate(self, values: Array, stop: Any) -> Any:
        threads = min(thread_count(), 1 + int(self._operations / _WORK_PER_THREAD))
        job = functools.partial(self._analysis.factor, values, threads=threads, interrupt=stop)
        # Python sees Ctrl-C only in the main thread, and not while that is inside rslab.
        in_main = threading.current_thread() is threading.main_thread()
        return on_new_thread(job) if in_main and self._operations > _LONG_WORK else job()

    def _require_memory(self, dtype: str) -> None:
        require_memory("rslab", self._analysis.n, self._plan(dtype)["peak_bytes"])


def _operations(analysis: Any) -> float:
    return float(analysis.estimate_memory()["factor_flops"])


def _solve(handle: Any, R: Array) -> Array:
    if not R.size:
        return np.empty(R.shape, handle.dtype)
    block = np.ascontiguousarray(R, handle.dtype).reshape(len(R), -1)
    return np.asfortranarray(handle.solve_many(block).reshape(R.shape))


def _solve_transposed(handle: Any, R: Array) -> Array:
    X = np.array(R, handle.dtype, order="F")
    for column in X.T if X.ndim == 2 else [X]:
        column[:] = handle.solve_transpose(column)
    return X
