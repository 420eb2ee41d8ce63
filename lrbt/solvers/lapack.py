"""Shifted solves for a dense A, with LAPACK's LU."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.matrices import Array, Matrix, dense
from lrbt.solvers.boundary import ShiftedSolver, SingularShiftError


@dataclass(frozen=True)
class _Factors:
    lu: tuple[Array, Array]
    rows: Array

    def solve(self, R: Array) -> Array:
        return np.asarray(la.lu_solve(self.lu, (R.T * self.rows).T, check_finite=False))

    def solve_transposed(self, R: Array) -> Array:
        return np.asarray((la.lu_solve(self.lu, R, trans=1, check_finite=False).T * self.rows).T)


class DenseLU(ShiftedSolver):
    """LU with partial pivoting, on rows scaled to a largest entry of one."""

    name = "lapack"

    def __init__(self, A: Array, E: Matrix | None) -> None:
        self._A = A
        self._E = np.eye(len(A)) if E is None else dense(E)

    def factorize(self, shift: complex) -> _Factors:
        M = self._A + (shift if shift.imag else shift.real) * self._E
        largest = abs(M).max(axis=1)
        rows = 1 / np.where(largest > 0, largest, 1.0)
        M *= rows[:, None]
        lu, pivots, info = la.get_lapack_funcs("getrf", (M,))(M, overwrite_a=True)
        if info > 0:
            raise SingularShiftError.at(shift)
        return _Factors((lu, pivots), rows)

    def cost(self) -> float:
        return 5.0 + len(self._A) / 30
