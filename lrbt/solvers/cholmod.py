"""Shifted solves for symmetric pencils with CHOLMOD's sparse Cholesky."""

import functools
from dataclasses import dataclass
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import MissingExtraError
from lrbt.extras import require
from lrbt.matrices import Array, Matrix
from lrbt.solvers.boundary import Factorization, ShiftedSolver, SparsePencil, out_of_memory
from lrbt.solvers.superlu import SuperLU
from lrbt.threads import rescan_libraries


@functools.cache
def library() -> ModuleType:
    """scikit-sparse's CHOLMOD module, in the version whose interface this file uses."""
    module = require("sksparse.cholmod", extra="cholmod", purpose='solver="cholmod"')
    if not (found := version("scikit-sparse")).startswith("0.4."):
        raise MissingExtraError(
            f'solver="cholmod" needs scikit-sparse 0.4, but {found} is installed. '
            'In the lrbt checkout, run: pip install ".[cholmod]"'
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


@dataclass(frozen=True)
class _Factors:
    cholesky: Any
    sign: float

    def solve(self, R: Array) -> Array:
        return np.asarray(self.cholesky(self.sign * R))

    solve_transposed = solve


class Cholmod(ShiftedSolver):
    """Cholesky of ±(A + pE), with one symbolic analysis for all shifts.

    A shift that is complex, or for which the matrix is indefinite, goes to SuperLU.
    """

    concurrent = True

    def __init__(self, A: Matrix, E: Matrix | None) -> None:
        self._matrices = A, E
        self._pencil = SparsePencil.of(A, E)
        self._analysis = self._guarded(library().analyze, self._pencil.shifted(-1.0))

    def factorize(self, shift: complex) -> Factorization:
        if shift.imag:
            return self._lu.factorize(shift)
        M = self._pencil.shifted(shift)
        sign = 1.0 if M.diagonal().sum() > 0 else -1.0
        try:
            cholesky = self._guarded(self._analysis.cholesky, sign * M)
        except library().CholmodNotPositiveDefiniteError:
            return self._lu.factorize(shift)
        if not (cholesky.D() > 0).all():  # the simplicial LDLᵀ carries on, without pivoting
            return self._lu.factorize(shift)
        return _Factors(cholesky, sign)

    def entries(self, factors: Any) -> int:
        if not isinstance(factors, _Factors):
            return self._lu.entries(factors)
        return 2 * int(factors.cholesky.copy().LD().nnz)  # LD() converts the factor in place

    @functools.cached_property
    def _lu(self) -> SuperLU:
        return SuperLU(*self._matrices)

    @staticmethod
    def _guarded(step: Any, M: Matrix) -> Any:
        try:
            return step(sp.csc_matrix(M))
        except (library().CholmodOutOfMemoryError, library().CholmodTooLargeError) as error:
            cause = "it ran out of memory or overflowed its indices"
            raise out_of_memory("CHOLMOD", M.shape[0], cause) from error
