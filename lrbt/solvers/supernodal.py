"""Shifted solves with rslab: supernodal LDLᵀ for symmetric pencils, and LU for the others.

rslab pivots only within a supernode, so each factorization has to pass a trial solve. One that
fails it, or that rslab takes for singular, goes to SuperLU, which has the last word.
"""

import functools
import importlib
import logging
import os
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import MissingExtraError
from lrbt.linalg.matrices import Array, Matrix, transposed
from lrbt.solvers.boundary import (
    Effort,
    Factorization,
    ShiftedSolver,
    SparsePencil,
    require_memory,
)
from lrbt.solvers.cores import thread_count
from lrbt.solvers.superlu import SuperLU
from lrbt.solvers.threads import Lane, forked_after, on_new_thread

logger = logging.getLogger(__name__)

#: Supernodes of few columns suit meshes best. Solves stay in the calling thread: otherwise rslab
#: spreads them over a pool of its own, whose size nothing here can limit.
_SETTINGS = {"nemin": 8, "solve_par_min_work": 2**62}
#: The operations for each entry of the matrix from which on nested dissection repays its time.
_DISSECTION_FROM = 15_000
#: The operations that keep one more thread busy, and those that take about a second.
_WORK_PER_THREAD, _LONG_WORK = 1e8, 1e10
#: The largest change of the matrix, entry by entry, that a trial solve may amount to.
_BACKWARD_ERROR = 1e-11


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
    lane = Lane(threaded=True)  # which is never closed
    if not lane.threaded:
        raise ImportError("no thread can be started for it")
    return lane.submit(importlib.import_module, "rslab").result()


def available() -> bool:
    """Whether rslab is installed and can run. In a forked child it waits for lost threads."""
    try:
        library()
    except MissingExtraError:
        return False
    return not forked_after("rslab")


@dataclass(frozen=True)
class _Factors:
    """rslab's factors of A + pE, or of its transpose."""

    handle: Any
    symmetric: bool
    of_transpose: bool

    def solve(self, R: Array) -> Array:
        return self._across(R) if self.of_transpose else self._along(R)

    def solve_transposed(self, R: Array) -> Array:
        return self._along(R) if self.of_transpose or self.symmetric else self._across(R)

    def _along(self, R: Array) -> Array:
        if not R.size:
            return np.empty(R.shape, self.handle.dtype)
        block = np.ascontiguousarray(R, self.handle.dtype).reshape(len(R), -1)
        return np.asfortranarray(self.handle.solve_many(block).reshape(R.shape))

    def _across(self, R: Array) -> Array:
        X = np.array(R, self.handle.dtype, order="F")
        for column in X.T if X.ndim == 2 else [X]:
            column[:] = self.handle.solve_transpose(column)
        return X


class Supernodal(ShiftedSolver):
    """Sparse LDLᵀ or LU in dense blocks, with one analysis for all shifts.

    rslab solves with several columns at once, but transposed only one by one. With
    ``mostly_transposed`` it therefore factorizes the transpose.
    """

    concurrent = True

    def __init__(
        self, A: Matrix, E: Matrix | None, *, symmetric: bool, mostly_transposed: bool = False
    ) -> None:
        self._matrices, self._symmetric = (A, E), symmetric
        self._of_transpose = mostly_transposed and not symmetric
        self._pencil = SparsePencil.of(*((A.T, transposed(E)) if self._of_transpose else (A, E)))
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

    def factorize(self, shift: complex) -> Factorization:
        if forked_after("rslab"):
            return self._lu.factorize(shift)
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
        if handle is not None and _solves(handle, M):
            return _Factors(handle, self._symmetric, self._of_transpose)
        del handle
        logger.info("rslab finds no stable pivots for the shift %s, so SuperLU takes over.", shift)
        return self._lu.factorize(shift)

    def entries(self, factors: Any) -> int:
        return self.fill if isinstance(factors, _Factors) else self._lu.entries(factors)

    def is_definite(self, factors: Any) -> bool:
        if not isinstance(factors, _Factors):
            return self._lu.is_definite(factors)
        handle = factors.handle
        return self._symmetric and handle.dtype == "float64" and handle.n in handle.inertia[:2]

    def interrupt(self) -> None:
        for stop in self._running.copy():
            stop.cancel()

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

    @functools.cached_property
    def _lu(self) -> SuperLU:
        return SuperLU(*self._matrices, mostly_transposed=self._of_transpose, many_solves=True)


def _operations(analysis: Any) -> float:
    return float(analysis.estimate_memory()["factor_flops"])


def _solves(handle: Any, M: Matrix) -> bool:
    """Whether a trial solve has a small componentwise backward error (Oettli and Prager)."""
    size = sp.csc_array((abs(M.data), M.indices, M.indptr), shape=M.shape)
    with np.errstate(all="ignore"):
        b = (size @ np.random.default_rng(0).uniform(0.5, 1.5, M.shape[0])).astype(M.dtype)
        x = handle.solve(b)
        allowed = _BACKWARD_ERROR * (size @ abs(x) + abs(b))
        accurate = np.isfinite(allowed).all() and (abs(M @ x - b) <= allowed).all()
    return bool(accurate) and not handle.n_perturbed
