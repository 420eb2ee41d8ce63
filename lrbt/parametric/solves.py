"""Solves with s E(p) − A(p), for any values of the parameters."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.linalg.affine import AffineSystem, combination, mapped
from lrbt.linalg.matrices import Array, Matrix, dense
from lrbt.solvers import UserSolver, automatic
from lrbt.solvers.backends import iterative

#: Takes R and whether to transpose, and returns (s E(p) − A(p))⁻¹ R.
Solve: TypeAlias = Callable[[Array, bool], Array]

#: The accuracy of an iterative solve. Its load is a residual, so this is that of the error. For a
#: symmetric system it is that of the solution in its energy, and the second will do if the error is
#: small already. For any other it is that of the residual, which says less.
_FINE, _ROUGH, _UNSYMMETRIC = 0.003, 0.05, 0.01
#: The states from which multigrid wins on a 3-D mesh: few, as a factorization serves one solve.
_MULTIGRID_FROM = 5_000
#: Up to this order, dense matrices are faster than setting up sparse ones.
_DENSE_UP_TO = 120


def choose(system: AffineSystem, center: Array, solver: str | UserSolver) -> "Solves":
    """The solves that the option ``solver=`` asks for."""
    if solver == "auto" and system.A[0].shape[0] >= _MULTIGRID_FROM:
        solver = "multigrid" if automatic.is_solid(combination(system.A, center)) else solver
    if solver == "auto" and system.A[0].shape[0] <= _DENSE_UP_TO:
        system = replace(system, A=mapped(dense, system.A), E=mapped(dense, system.E))
    return _Multigrid(system, center) if solver == "multigrid" else Solves(system, solver)


class Solves:
    """One factorization for each point."""

    are_exact = True

    def __init__(self, system: AffineSystem, solver: str | UserSolver = "auto") -> None:
        self.system, self._solver = system, solver

    def at(self, values: Array, s: complex, rough: bool = False) -> Solve:
        A, E = combination(self.system.A, values), combination(self.system.E, values)
        factors = solvers.create(self._solver, A, E, is_scalar=False).factorize(-s)
        return lambda R, transposed: np.negative(
            factors.solve_transposed(R) if transposed else factors.solve(R)
        )

    def product(self, M: Matrix, X: Array) -> Array:
        """M X for a term of A or E, or its transpose."""
        return np.asarray(M @ X)


class _Multigrid(Solves):
    """One hierarchy, built for the values at the ``center``, serves all points.

    A factorization takes over at a point where it stalls, as it does if the system is unstable.
    """

    are_exact = False

    def __init__(self, system: AffineSystem, center: Array) -> None:
        iterative.require()
        from lrbt.solvers import multigrid

        super().__init__(system)
        terms = [*system.A, *system.E]
        self._multigrid, self._is_given = multigrid, np.array([M is not None for M in terms])
        sparse = [sp.csc_array(M) for M in terms if M is not None]
        self._hierarchy = multigrid.Hierarchy(sparse, self._weights(center)[0])
        self._latest: dict[bytes, multigrid.IterativeSolver] = {}

    def _weights(self, values: Array) -> list[list[float]]:
        """Those of the hierarchy's terms in A(p), and in E(p)."""
        return list(np.kron(np.eye(2), np.append(1.0, values))[:, self._is_given].tolist())

    def at(self, values: Array, s: complex, rough: bool = False) -> Solve:
        if (key := values.tobytes()) not in self._latest:
            self._latest.clear()  # first, so that two are never in memory together
            self._latest[key] = self._multigrid.IterativeSolver(
                self._hierarchy, *self._weights(values)
            )
        factorized = functools.cache(functools.partial(super().at, values, s))
        accuracy = (_ROUGH if rough else _FINE) if self._hierarchy.is_symmetric else _UNSYMMETRIC

        def solve(R: Array, transposed: bool) -> Array:
            with iterative.until_stalled():
                return np.negative(self._latest[key].solve(-s, R, accuracy, transposed=transposed))
            return factorized()(R, transposed)

        return solve

    def product(self, M: Matrix, X: Array) -> Array:
        if not sp.issparse(M) or (M.format == "csc" and not self._hierarchy.is_symmetric):
            return super().product(M, X)
        return self._multigrid.product(M.T if M.format == "csc" else M.tocsr(), X)
