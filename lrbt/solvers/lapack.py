"""Shifted solves for a dense A, with LAPACK's LU."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array, Matrix, dense
from lrbt.linalg.scaling import equilibrate
from lrbt.solvers.boundary import ShiftedSolver, SingularShiftError, narrowed


@dataclass(frozen=True)
class _Factors:
    lu: tuple[Array, Array]
    rows: Array
    shift: complex

    def solve(self, R: Array) -> Array:
        return np.asarray(la.lu_solve(self.lu, (R.T * self.rows).T, check_finite=False))

    def solve_transposed(self, R: Array) -> Array:
        return np.asarray((la.lu_solve(self.lu, R, trans=1, check_finite=False).T * self.rows).T)


class DenseLU(ShiftedSolver):
    """LU with partial pivoting, on equilibrated rows."""

    def __init__(self, A: Array, E: Matrix | None) -> None:
        self._A = A
        self._E = None if E is None else dense(E)
        self._rows, _ = equilibrate(A, self._E)

    def factorize(self, shift: complex) -> _Factors:
        M = self._shifted(shift)
        M *= self._rows[:, None]
        lu, pivots, info = la.get_lapack_funcs("getrf", (M,))(M, overwrite_a=True)
        if info > 0:
            raise SingularShiftError.at(shift)
        return _Factors((lu, pivots), self._rows, shift)

    def entries(self, factors: _Factors) -> int:
        return self._A.size

    def is_definite(self, factors: _Factors) -> bool:
        M = self._shifted(factors.shift)
        return bool(la.lapack.dpotrf(M * np.sign(M[0, 0]), overwrite_a=True)[1] == 0)

    def _shifted(self, shift: complex) -> Array:
        return self._A + narrowed(shift) * (np.eye(len(self._A)) if self._E is None else self._E)
