"""Shifted solves for a dense A, with LAPACK's LU."""

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array, Matrix, dense
from lrbt.linalg.scaling import equilibrate
from lrbt.solvers.protocol import Factors, ShiftedSolver, SingularShiftError, narrowed


class DenseLU(ShiftedSolver):
    """LU with partial pivoting, on equilibrated rows."""

    def __init__(self, A: Array, E: Matrix | None) -> None:
        self._A = A
        self._E = None if E is None else dense(E)
        self._rows, _ = equilibrate(A, self._E)

    def factorize(self, shift: complex) -> Factors:
        M, rows = self._shifted(shift), self._rows
        M *= rows[:, None]
        *lu, info = la.get_lapack_funcs("getrf", (M,))(M, overwrite_a=True)
        if info > 0:
            raise SingularShiftError.at(shift)
        return Factors(
            lambda R: la.lu_solve(lu, (R.T * rows).T, check_finite=False),
            lambda R: (la.lu_solve(lu, R, trans=1, check_finite=False).T * rows).T,
            M.size,
            lambda: self._is_definite(shift),
        )

    def _is_definite(self, shift: complex) -> bool:
        M = self._shifted(shift)
        return bool(la.lapack.dpotrf(M * np.sign(M[0, 0]), overwrite_a=True)[1] == 0)

    def _shifted(self, shift: complex) -> Array:
        return self._A + narrowed(shift) * (np.eye(len(self._A)) if self._E is None else self._E)
