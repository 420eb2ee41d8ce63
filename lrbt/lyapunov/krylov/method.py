"""Projection for any pencil: one basis for each equation, with shared factorizations."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lrbt.errors import ConvergenceError
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import EPS, Array
from lrbt.lyapunov.adi.iteration import ADI
from lrbt.lyapunov.base import stability
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, GramianFactor, Method
from lrbt.lyapunov.krylov.galerkin import ProjectedEquation
from lrbt.lyapunov.krylov.one_basis import OneBasis
from lrbt.projection import Rounds, watched

#: The residuals must be this share of tol: alone, since it is recomputed; and for balancing, since
#: a resonance has a larger singular value than its share of the residuals suggests.
_MARGIN_ALONE, _MARGIN_BOTH = 0.5, 0.01
#: If a round cuts the residual by less than this factor, it gets a shift where it is worst.
_BRISK = 4.0
#: What rounding does to the poles of the projection, relative to their size.
_ROUNDING = 30 * EPS
#: With more sharp resonances than this, ADI does better.
_MOST_RESONANCES = 30


@contextlib.contextmanager
def projection(equations: Equations, bar: Any) -> Iterator[Method]:
    """The kind of projection that suits the equations. A breakdown is a `ConvergenceError`."""
    if not all(side.any() for side in equations.sides):
        raise ConvergenceError("B or C is zero, so there is nothing to project onto.")
    rounds = Rounds(equations.options.tol, equations.options.maxiter, bar)
    try:
        with watched():
            one = takes_one_basis(equations)
            yield OneBasis(equations, rounds) if one else SeparateBases(equations, rounds, bar)
    except ConvergenceError:
        equations.pool.keep_only([0j])  # so that ADI takes the course that it would take alone
        raise


def takes_one_basis(equations: Equations) -> bool:
    """Whether one basis serves both Gramians: for a symmetric pencil, or a flow on multigrid."""
    return (
        len(equations.sides) == 2
        and (equations.pencil.is_symmetric or equations.dissipates)
        and equations.proved_stable()
    )


class SeparateBases:
    """A `Method`. It raises `ConvergenceError` if the projection stays unstable, or stalls."""

    def __init__(self, equations: Equations, rounds: Rounds, bar: Any) -> None:
        self._given, self._rounds, self._bar = equations, rounds, bar
        self._equations: list[ProjectedEquation] = []
        self._stability, self._used = stability.PROVED, [0j]
        alone = len(equations.sides) == 1
        self._aim = equations.options.tol * (_MARGIN_ALONE if alone else _MARGIN_BOTH)

    def converge(self) -> None:
        given, pencil = self._given, self._given.pencil
        resonances = [] if given.proved_stable() else self._probe()
        weights = self._weights()
        views = (pencil, weights), (pencil.T, 1 / weights)
        for (view, d), B, X in zip(views, given.sides, given.steady_states, strict=False):
            equation = ProjectedEquation(given.space, view, B, d, transposed=view is not pencil)
            if not equation.absorb(X):
                raise ConvergenceError("The steady states give nothing to project onto.")
            self._equations.append(equation)
        slowest = min(abs(each.worst_poles()).min() for each in self._equations)
        columns = sum(side.shape[1] for side in given.sides)
        self._shifts = [0j, *map(complex, given.space.shifts(slowest, columns))]
        self._iterate()
        for shift in resonances:
            self._round([shift], self._equations)
        self._iterate()
        # Rounding the small matrix moves a pole by a share of its size, not of its damping.
        found = np.concatenate([each.worst_poles() for each in self._equations])
        if (_ROUNDING * abs(found) > -found.real * given.options.tol).any():
            raise ConvergenceError("The system has resonances too sharp for projection.")

    def refine(self, errors: Sequence[ErrorModel], error_ratio: float) -> bool:
        self._aim = max(map(self._residual, self._equations)) / (2 * error_ratio)
        self._iterate()
        return self._aim > 0

    def factors(self) -> list[GramianFactor]:
        if len(self._equations) < len(self._given.sides):
            return []
        history, found = self._rounds.history, []
        for each in self._equations:
            Z = each.basis.V[:, : len(each.L)] @ each.L
            found.append(
                GramianFactor(Factor.of(Z), "krylov", self._stability, history, self._used)
            )
        return found if all(factor.Z.columns for factor in found) else []

    def _iterate(self) -> None:
        before = np.inf
        while due := [each for each in self._equations if self._residual(each) > self._aim]:
            worst = max(due, key=self._residual)
            residual = self._residual(worst)
            self._rounds.note(residual / self._aim, worst.basis.size, len(self._used))
            extra = _unserved(worst.worst_poles(), self._shifts)
            if not self._round(self._shifts + extra * (_BRISK * residual > before), due):
                self._rounds.give_up("has run out of new directions")
            before = residual

    def _round(self, shifts: list[complex], equations: Sequence[ProjectedEquation]) -> bool:
        room = self._given.pool.capacity  # the equations share each batch of factorizations
        blocks: list[Array] = []
        for start in range(0, len(shifts), room):
            blocks += [each.solved(shifts[start : start + room]) for each in equations]
        self._used += shifts
        solves = (np.hstack(blocks[j :: len(equations)]) for j in range(len(equations)))
        return bool(sum(each.absorb(Y) for each, Y in zip(equations, solves, strict=True)))

    def _residual(self, equation: ProjectedEquation) -> float:
        given, equilibrated = equation.residuals
        return max(given, equilibrated) if len(self._given.sides) == 1 else equilibrated

    def _weights(self) -> Array:
        """For a Metzler pencil, an inner product in which every projection is stable."""
        pencil = self._given.pencil
        if not pencil.is_metzler or pencil.is_symmetric or pencil.algebraic.any():
            return np.asarray(pencil.left / pencil.right)
        factors = self._given.pool.fetch([0j])[0j]
        x = factors.solve(pencil.masses[:, None])
        return np.asarray(factors.solve_transposed(pencil.T.masses[:, None]) / x)[:, 0]

    def _probe(self) -> list[complex]:
        """Have ADI's random probe look for unstable poles. Returns the sharp resonances it met."""
        given = self._given
        unforced = dataclasses.replace(given.problem, B=np.zeros((given.pencil.order, 1)))
        options = dataclasses.replace(given.options, maxiter=None)
        adi = ADI(
            Equations(unforced, options, given.pool, both=False), self._bar, has_fallback=True
        )
        try:
            adi.converge()
        except ConvergenceError as error:
            raise ConvergenceError("Projection cannot tell if the system is stable.") from error
        (found,) = adi.factors()
        self._stability = found.stability
        resonances = list(dict.fromkeys(p for p in found.shifts if p.imag > 0))
        if len(resonances) > _MOST_RESONANCES:
            raise ConvergenceError("The system has too many sharp resonances for projection.")
        return resonances


def _unserved(candidates: Array, shifts: Sequence[complex]) -> list[complex]:
    """The first of the ``candidates`` that none of the ``shifts`` is close to, if there is one."""
    for pole in candidates:
        if all(abs(pole - p) > abs(pole.real) / 2 for p in shifts):
            return [complex(pole if pole.imag > abs(pole.real) / 2 else -abs(pole))]
    return []
