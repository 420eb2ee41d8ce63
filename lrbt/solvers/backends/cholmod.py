"""Shifted solves for symmetric pencils with CHOLMOD's sparse Cholesky."""

import contextlib
import functools
from collections.abc import Iterator
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import MissingExtraError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import blas_allowed, forked_after, on_new_thread, rescan_libraries
from lrbt.solvers.backends.superlu import fallback
from lrbt.solvers.protocol import (
    Factors,
    ShiftedSolver,
    SparsePencil,
    bandwidth,
    out_of_memory,
)
from lrbt.support.extras import install_command, require

#: The bandwidth from which on supernodes pay. CHOLMOD's own rule takes them much too early.
_SUPERNODAL_FROM = 400


@functools.cache
def library() -> ModuleType:
    """scikit-sparse's CHOLMOD module, in the version whose interface this file uses."""
    module = require("sksparse.cholmod", extra="cholmod", purpose='solver="cholmod"')
    if not (found := version("scikit-sparse")).startswith("0.4."):
        raise MissingExtraError(
            f'solver="cholmod" needs scikit-sparse 0.4, but {found} is installed. '
            f"Run: {install_command('cholmod')}"
        )
    rescan_libraries()
    return module


def available() -> bool:
    """Whether a supported scikit-sparse is installed."""
    try:
        library()
    except MissingExtraError:
        return False
    return True


class _Analysis:
    """The symbolic factorization of a pattern, with indices of 64 bits if ``long``."""

    def __init__(self, pattern: Matrix, *, long: bool) -> None:
        self.long = long or pattern.nnz > np.iinfo(np.int32).max
        self.supernodal = bandwidth(pattern) >= _SUPERNODAL_FROM
        mode = "auto" if self.supernodal else "simplicial"
        self._symbolic = library().analyze(self._indexed(pattern), mode=mode, use_long=self.long)

    def cholesky(self, M: Matrix) -> Any:
        job = functools.partial(self._symbolic.cholesky, self._indexed(M))
        with blas_allowed(thread_count()) if self.supernodal else contextlib.nullcontext():
            # OpenMP keeps a team of workers for each thread. A fork loses the forking one's.
            return on_new_thread(job) if forked_after("sksparse.cholmod") else job()

    def _indexed(self, M: Matrix) -> Matrix:
        M, kind = sp.csc_matrix(M), np.int64 if self.long else np.int32
        M.indices, M.indptr = M.indices.astype(kind, copy=False), M.indptr.astype(kind, copy=False)
        return M


class Cholmod(ShiftedSolver):
    """Cholesky of ±(A + pE), with one symbolic analysis for all shifts.

    A shift that is complex, or for which the matrix is indefinite, goes to SuperLU.
    """

    def __init__(self, A: Matrix, E: Matrix | None) -> None:
        self._fallback = fallback(A, E, symmetric=True)
        self._pencil = SparsePencil.of(A, E)
        with _guarded(A.shape[0]):
            try:
                self._analyse(long=False)
            except library().CholmodTooLargeError:
                self._analyse(long=True)
        # Supernodes get all cores through BLAS, whose rounding would then vary in other threads.
        self.concurrent = not self._analysis.supernodal
        self._entries = 0

    def factorize(self, shift: complex) -> Factors:
        if shift.imag:
            return self._fallback(shift)
        M, analysis = self._pencil.shifted(shift), self._analysis
        with _guarded(M.shape[0]):
            try:
                factors = self._cholesky(analysis, M)
            except library().CholmodTooLargeError:  # without supernodes, it shows only now
                if analysis.long:
                    raise
                factors = self._cholesky(self._analyse(long=True), M)
        return factors or self._fallback(shift)

    def _analyse(self, *, long: bool) -> _Analysis:
        self._analysis: _Analysis = _Analysis(self._pencil.shifted(-1.0), long=long)
        return self._analysis

    def _cholesky(self, analysis: _Analysis, M: Matrix) -> Factors | None:
        """The factors of M, or None if it is indefinite."""
        sign = 1.0 if M.diagonal().sum() > 0 else -1.0
        try:
            cholesky = analysis.cholesky(sign * M)
        except library().CholmodNotPositiveDefiniteError:
            return None
        if not (cholesky.D() > 0).all():  # the simplicial LDLᵀ carries on, without pivoting
            return None
        self._entries = self._entries or 2 * cholesky.LD().nnz

        def solve(R: Array) -> Array:
            with _guarded(len(R)):
                return np.asarray(cholesky(sign * R))

        return Factors(solve, solve, self._entries, lambda: True)


@contextlib.contextmanager
def _guarded(order: int) -> Iterator[None]:
    try:
        yield
    except (
        MemoryError,
        library().CholmodOutOfMemoryError,
        library().CholmodTooLargeError,
    ) as error:
        raise out_of_memory("CHOLMOD", order, "it ran out of memory") from error
