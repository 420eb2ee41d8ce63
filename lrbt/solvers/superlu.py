"""Shifted solves with SciPy's SuperLU, ordered once and tuned for meshes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lrbt.matrices import Array, Matrix
from lrbt.solvers.boundary import ShiftedSolver, SingularShiftError, SparsePencil


@dataclass(frozen=True)
class _Factors:
    lu: Any

    def solve(self, R: Array) -> Array:
        return np.asarray(self.lu.solve(R))

    def solve_transposed(self, R: Array) -> Array:
        return np.asarray(self.lu.solve(R, "T"))


class SuperLU(ShiftedSolver):
    name = "superlu"

    def __init__(self, A: Matrix, E: Matrix | None) -> None:
        self._pencil = SparsePencil(A, E)

    def factorize(self, shift: complex) -> _Factors:
        try:
            M = sp.csc_array(self._pencil.shifted(shift))
            return _Factors(splu(M, "MMD_AT_PLUS_A", 0.1, relax=1, panel_size=1))
        except RuntimeError as error:
            raise SingularShiftError.at(shift) from error
