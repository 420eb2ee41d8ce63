"""Systems with a mass matrix E: the check that it is usable, and their algebraic equations."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.fixed_nodes import without_empty_nodes, without_penalties
from lrbt.linalg.matrices import Array, Matrix, dense, times
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.scaling import equilibrate
from lrbt.models.system import System
from lrbt.solvers import UserSolver
from lrbt.solvers.mass import factorized_mass


@dataclass(frozen=True, eq=False)
class Problem:
    """A system as it is balanced, with what its algebraic equations feed through moved into D.

    B lies in the range of E and C in its row space, so the Lyapunov equations have solutions.
    ``definite_mass`` says that E is known to be symmetric and positive semidefinite.
    """

    pencil: Pencil
    B: Array
    C: Array
    D: Array
    definite_mass: bool

    @classmethod
    def pose(cls, system: System, offset: float, solver: str | UserSolver) -> "Problem":
        """The system without its fixed nodes, and with its poles moved left by ``offset``."""
        A, B, C, E = without_penalties(*without_empty_nodes(system.A, system.B, system.C, system.E))
        return cls.of(Pencil.of(A, E, offset), B, C, system.D, solver)

    @classmethod
    def of(
        cls, pencil: Pencil, B: Array, C: Array, D: Array, solver: str | UserSolver = "auto"
    ) -> "Problem":
        """Raises `SingularMassError` unless E is regular, or its zero rows show index 1."""
        algebraic = pencil.algebraic[:, None]
        if algebraic.all():
            raise InputError("E is zero, so the system has no dynamics to reduce.")
        if pencil.has_lumped_mass and not algebraic.any():
            return cls(pencil, B, C, D, True)
        assert pencil.E is not None
        if sp.issparse(pencil.E) and is_clearly_definite(pencil.E, symmetric=pencil.is_symmetric):
            return cls(pencil, B, C, D, pencil.has_real_poles)
        with factorized_mass(pencil, solver) as (backend, mass):
            if not algebraic.any():
                return cls(pencil, B, C, D, pencil.has_real_poles and backend.is_definite(mass))
            F = -mass.solve(algebraic * B)  # x = x̃ + F u, where x̃ obeys the constraints alone
            C_tilde = times(pencil.E.T, mass.solve_transposed(C.T)).T
        B_tilde = ~algebraic * (B + pencil.A @ F)
        filled = pencil.E + sp.diags_array(1.0 * pencil.algebraic)
        semidefinite = pencil.has_lumped_mass or is_clearly_definite(filled)
        return cls(pencil, B_tilde, C_tilde, D + C @ F, semidefinite)


def standard_form(pencil: Pencil) -> tuple[Array, Matrix, Matrix]:
    """The dense matrix ``Wᵀ A V``, and the bases V and W of all finite poles, with ``Wᵀ E V = I``.

    The new states are E x without its zero rows, and well scaled. The bases may be sparse.
    """
    rows = ~pencil.algebraic
    V = W = sp.eye_array(pencil.order, format="csc")[:, rows]
    if pencil.E is not None:
        with factorized_mass(pencil) as (_, mass):
            V = mass.solve(V.toarray())
            if not rows.all():  # so that Aᵀ W is in the range of Eᵀ
                W = W.toarray()
                W[~rows] = -mass.solve_transposed(pencil.A.T @ W)[~rows]
    A, scale = dense(pencil.A @ V)[rows], pencil.left[rows]
    scale = scale * equilibrate(A * scale[:, None] / scale, None)[0]
    return np.asfortranarray(A * scale[:, None] / scale), V * (1 / scale), W * scale
