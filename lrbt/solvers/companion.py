"""Shifted solves for a structure's first-order form, with matrices of the structure's own size."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers import lu_solver
from lrbt.solvers.protocol import Factorization, SingularShiftError


@dataclass(frozen=True, eq=False)
class _Eliminated:
    """The factors of ``[[diag(a), I], [P, Q]]``, by those of ``P − Q diag(a)``."""

    a: Array
    Q: Matrix
    inner: Factorization

    def solve(self, R: Array) -> Array:
        top, bottom = np.vsplit(R, 2)
        q = self.inner.solve(bottom - self.Q @ top)
        return np.vstack([q, top - self.a * q])

    def solve_transposed(self, R: Array) -> Array:
        top, bottom = np.vsplit(R, 2)
        w = self.inner.solve_transposed(top - self.a * bottom)
        return np.vstack([bottom - self.Q.T @ w, w])


class Companion:
    """A `UserSolver` that eliminates the velocities, if the pencil's first rows define them."""

    def factorize(self, A: Matrix, E: Matrix, shift: complex) -> Factorization:
        M, half = sp.csr_array(A + shift * E), A.shape[0] // 2
        a = M.diagonal()[:half]
        top = sp.hstack([sp.diags_array(a), sp.eye_array(half)])
        if top.shape[1] != M.shape[1] or (M[:half] != top).nnz:
            return lu_solver(A, E).factorize(shift)
        Q = M[half:, half:]
        Z = sp.csc_array(M[half:, :half] - Q @ sp.diags_array(a))
        try:
            inner = lu_solver(Z.real, Z.imag).factorize(1j if shift.imag else 0.0)
        except SingularShiftError as error:
            raise SingularShiftError.at(shift) from error
        return _Eliminated(a[:, None], Q, inner)
