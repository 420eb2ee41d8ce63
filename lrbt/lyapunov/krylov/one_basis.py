"""Both Gramians from one projection, whose transfer function is within a known error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lrbt import projection
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base import stability
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, GramianFactor, ProjectedProblem
from lrbt.lyapunov.dense.bartels_stewart import small_factor
from lrbt.models.descriptor import Problem
from lrbt.projection import Projection, Rounds


def can_project(equations: Equations) -> bool:
    """Whether one basis serves both Gramians: for a symmetric pencil, or a flow on multigrid."""
    return (
        len(equations.sides) == 2
        and all(side.any() for side in equations.sides)
        and (equations.pencil.is_symmetric or equations.dissipates)
        and equations.proved_stable()
    )


class OneBasis:
    """A `Method` for both equations of a pencil whose energy always falls."""

    def __init__(self, equations: Equations, bar: Any) -> None:
        self._equations = equations
        self._rounds = Rounds(equations.budget, equations.options.maxiter, bar)
        self._projection: Projection | None = None

    def converge(self) -> None:
        self._projection = projection.started(self._equations.space, self._equations.ports)
        self._rounds.converge(self._projection)

    def refine(self, errors: Sequence[ErrorModel], error_ratio: float) -> bool:
        assert self._projection
        self._rounds.converge(self._projection, self._projection.error / (2 * error_ratio))
        return True

    def factors(self) -> list[GramianFactor]:
        if not self._projection:
            return []
        A, B, C, V = self._projection.small()
        pencil = Pencil(A, None, np.ones(len(A)), np.ones(len(A)))
        small = Problem(pencil, B, C, self._equations.problem.D, True)
        projected = ProjectedProblem(small, V, self._projection.error)
        if self._equations.pencil.is_symmetric:
            factors = [_diagonal_factor(-A.diagonal(), side) for side in (B, C.T)]
        else:
            factors = [small_factor(A, B), small_factor(A.T, C.T)]
        found = "krylov", stability.PROVED, self._rounds.history, self._projection.shifts
        return [GramianFactor(Factor.of(Z), *found, projection=projected) for Z in factors]


def _diagonal_factor(rates: Array, B: Array) -> Array:
    """A factor of the Gramian of ``x' = −diag(rates) x + B u``, by Cholesky with pivoting.

    Each column is one ADI step, at the pole and in the direction of the heaviest state that is
    left. That removes the state exactly, and never forms the Gramian.
    """
    W, columns = B.copy(), []
    least = EPS * 1e-6 * (np.einsum("ij,ij->i", B, B) / rates).max()
    for _ in rates:
        squares = np.einsum("ij,ij->i", W, W)
        i = (squares / rates).argmax()
        if squares[i] / rates[i] <= least:
            break
        direction, root = W[i] / np.sqrt(squares[i]), np.sqrt(2 * rates[i])
        columns.append(root * (W @ direction) / (rates + rates[i]))
        W -= np.outer(root * columns[-1], direction)
    return np.array(columns).reshape(-1, len(rates)).T
