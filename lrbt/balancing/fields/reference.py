"""A dense model that is nearly exact in every state, and cheap to compare smaller ones with.

The inputs reach no state outside the range of the controllability Gramian Z Zᵀ, so the system is
projected onto that range. A symmetric system is tested with the same basis, which keeps it stable.
Any other is tested with E times the basis. The projection then inherits the Lyapunov equation, and
with it stability, but for directions as weak as that equation's residual.
"""

from dataclasses import dataclass

import numpy as np

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.factor import row_chunks, svd, triangular_factor
from lrbt.linalg.matrices import Array, Matrix, magnitudes, times
from lrbt.linalg.pencil import Pencil
from lrbt.models.system import System

#: Directions of Z below this share of the largest change the Gramian by less than its rounding.
_NEGLIGIBLE = 1e-8
#: So many columns of the basis are multiplied at once, so that it is not held twice.
_COLUMNS = 32


@dataclass(frozen=True, eq=False)
class Reference:
    """The ``system`` of the states x̃ with x = V x̃. It is shifted left by the offset.

    W ``to_W`` are its test vectors, scaled so that its E is the identity. ``steady_error`` has a
    row for each large state and a column for each input, and comes from a solve with the large A.
    """

    system: System
    V: Array
    W: Array
    to_W: Array
    steady_error: Array

    @classmethod
    def of(
        cls, large: System, Z: Array, offset: float, solver: str | solvers.UserSolver
    ) -> "Reference":
        """From the factor Z of the ``large`` system's controllability Gramian."""
        A, B, C, E = large.A, large.B, large.C, large.E
        is_symmetric = Pencil.of(A, E, offset).is_symmetric
        per_mass = _per_mass(E, len(Z))
        _, sizes, directions = svd(triangle(Z if is_symmetric else per_mass * times(E, Z)))
        kept = sizes > _NEGLIGIBLE * sizes[0]
        V = Z @ (directions[:, kept] / sizes[kept])
        W = V if is_symmetric else per_mass**2 * times(E, V)
        Er = _projected(W, E, V)
        Ar = _projected(W, A, V) - offset * Er

        for k in range(len(Ar), 0, -1):
            inverse = np.linalg.inv(Er[:k, :k])
            if np.linalg.eigvals(inverse @ Ar[:k, :k]).real.max() < 0:
                break
        else:
            raise InputError("fields=True found no stable model of all states. Lower tol.")
        V, W = V[:, :k], W[:, :k]
        small = System(inverse @ Ar[:k, :k], inverse @ (W.T @ B), C @ V, large.D)

        def steady_states() -> Array:
            return solvers.create(solver, A, E).factorize(-offset).solve(B)

        missed = solvers.run(solver, steady_states) - V @ np.linalg.solve(small.A, small.B)
        return cls(small, V, W, inverse.T, missed)


def triangle(tall: Array) -> Array:
    """A square R with ‖R z‖ = ‖tall z‖ for every z."""
    return triangular_factor((tall[rows] for rows in row_chunks(len(tall))), tall.shape[1])


def _per_mass(E: Matrix | None, order: int) -> Array:
    """A column of weights that make the equations' units cancel. Algebraic ones get zero."""
    masses = np.ones(order) if E is None else magnitudes(E) @ np.ones(order)
    return np.asarray(1 / np.where(masses, masses, np.inf))[:, None]


def _projected(W: Array, M: Matrix | None, V: Array) -> Array:
    starts = range(0, V.shape[1], _COLUMNS)
    return np.hstack([W.T @ times(M, V[:, start : start + _COLUMNS]) for start in starts])
