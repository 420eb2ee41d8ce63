"""A dense model that is nearly exact in every state, and cheap to compare smaller ones with.

The inputs reach no state outside the range of the controllability Gramian Z Zᵀ, so the system is
projected onto that range. A symmetric system is tested with the same basis, which keeps it stable.
Any other is tested with E times the basis. The projection then inherits the Lyapunov equation, and
with it stability, but for directions as weak as that equation's residual.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.factor import row_chunks, svd, triangular_factor
from lrbt.linalg.matrices import Array, Matrix, magnitudes, parts, times
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.response import Response, frequency_grid
from lrbt.models.system import System
from lrbt.solvers.protocol import narrowed

#: Directions of Z below this share of the largest change the Gramian by less than its rounding.
_NEGLIGIBLE = 1e-8
#: The columns of the basis that are multiplied at once, so that it is not held twice.
_COLUMNS = 32
#: The frequencies in a decade at which a poor reference is compared and extended, in turn.
_DENSITIES = (1, 2, 3, 5)


@dataclass(frozen=True, eq=False)
class Reference:
    """The ``system`` of the states x̃ with x = V x̃. It is shifted left by the offset.

    W ``to_W`` are its test vectors, scaled so that its E is the identity.
    """

    system: System
    V: Array
    W: Array
    to_W: Array

    @classmethod
    def of(cls, large: System, Z: Array, offset: float) -> "Reference":
        """The ``large`` system, projected onto the range of Z."""
        A, B, C, E = large.A, large.B, large.C, large.E
        is_symmetric = Pencil.of(A, E, offset).is_symmetric
        per_mass = _per_mass(E, len(Z))
        _, sizes, directions = svd(triangle(Z if is_symmetric else per_mass * times(E, Z)))
        kept = sizes > _NEGLIGIBLE * sizes[0]
        V = Z @ (directions[:, kept] / sizes[kept])
        if is_symmetric and E is not None:  # light nodes first, or the heavy ones swamp them
            V = V @ svd(triangle(np.sqrt(abs(E.diagonal()))[:, None] * V))[2][:, ::-1]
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
        return cls(small, V, W, inverse.T)


def references(
    large: System, Z: Array, offset: float, solver: str | solvers.UserSolver
) -> Iterator[tuple[Reference, Array]]:
    """Ever closer references, each with its error at each node and for each input.

    The first is from the Gramian's factor Z, and is compared with the steady states. A Gramian
    favours fast motions and can lose slow ones, so the others take in solves at all time scales.
    """

    def solve() -> Array:
        shifted = solvers.create(solver, large.A, large.E)
        shifts = map(narrowed, -offset - 1j * w)
        return np.array([-shifted.factorize(p).solve(large.B.astype(type(p))) for p in shifts])

    reference, w = Reference.of(large, Z, offset), np.zeros(1)
    for density in (*_DENSITIES, 0):
        small, X = reference.system, solvers.run(solver, solve)
        states = Response.of(small.A, small.B, np.eye(small.order)).outputs(w)
        yield reference, abs(X - reference.V @ (states if w.any() else states.real)).max(axis=0)
        if not density or large.B[~_per_mass(large.E, len(Z)).any(axis=1)].any():
            return  # no state can stand for a node that follows an input at once
        X = np.hstack(list(X)) + 0j
        new = parts(X / np.maximum(np.linalg.norm(X, axis=0), np.finfo(float).tiny))
        reference = Reference.of(large, np.hstack([reference.V, new]), offset)
        w = frequency_grid(np.linalg.eigvals(reference.system.A), per_decade=density)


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
