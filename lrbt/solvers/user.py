"""The adapter for a user's own solver."""

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.protocol import Factorization, Factors, ShiftedSolver, UserSolver, narrowed

#: The relative residual above which a solve is wrong, not just inexact.
_WRONG = 1e-6


def _checked_solve(factors: Factorization, method: str, M: Matrix, R: Array) -> Array:
    """``M⁻¹ R`` by that method of the user's factors. The iterations take a solve on trust."""
    X = np.array(getattr(factors, method)(R.copy()))
    if X.size != R.size or (X.ndim == R.ndim and X.shape != R.shape):
        raise InputError(f"The solver's {method}() returned shape {X.shape}, not {R.shape}.")
    X = X.reshape(R.shape)
    X = X if M.dtype.kind == "c" else X.real
    if not abs(M @ X - R).max() <= _WRONG * (abs(M) @ abs(X)).max():
        raise InputError(
            f"The solver's {method}() does not solve its equation with A + shift·E. "
            "Check the sign of the shift, the transpose, and an iterative solver's tolerance."
        )
    return X


class Adapter(ShiftedSolver):
    """Presents a `UserSolver` as a `ShiftedSolver`."""

    def __init__(self, solver: UserSolver, A: Matrix, E: Matrix | None) -> None:
        if E is None:
            E = sp.eye_array(A.shape[0], format="csc") if sp.issparse(A) else np.eye(len(A))
        self._solver, self._A, self._E = solver, A, E

    def factorize(self, shift: complex) -> Factors:
        shift = narrowed(shift)
        factors, M = self._solver.factorize(self._A, self._E, shift), self._A + shift * self._E
        return Factors(
            lambda R: _checked_solve(factors, "solve", M, R),
            lambda R: _checked_solve(factors, "solve_transposed", M.T, R),
        )
