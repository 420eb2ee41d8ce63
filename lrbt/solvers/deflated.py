"""Solves with A + pE that leave some modes out, so that the pencil seems not to have them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lrbt.linalg.matrices import Array, times
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.solvers.boundary import Factorization, ShiftedSolver, SingularShiftError

#: A shift keeps this share of the gap away from a pole that is left out: two solves then make up
#: for it. It also keeps so many blurs away, but never more than the last share of the gap.
_LEAST_STEP, _BLURS, _LONGEST_STEP = 3e-8, 10, 0.1
#: Enough terms of a series that falls by `_LONGEST_STEP`, even if the gap was overestimated.
_MOST_TERMS = 40


@dataclass(frozen=True, eq=False)
class _Factors:
    """Solves with A + shift·E, by the ``inner`` factors of A + (shift − step)·E."""

    pencil: Pencil
    inner: Factorization
    shift: complex
    step: float

    def solve(self, R: Array) -> Array:
        return self._series(self.pencil, self.inner.solve, R)

    def solve_transposed(self, R: Array) -> Array:
        return self._series(self.pencil.T, self.inner.solve_transposed, R)

    def _series(self, pencil: Pencil, solve: Callable[[Array], Array], R: Array) -> Array:
        assert pencil.deflation
        modes = pencil.deflation.modes
        X = term = modes.outside(solve(modes.unexciting(R)))
        if not (self.step and X.any()):
            return X
        whole = size = abs(X.T / pencil.right).max()
        for _ in range(_MOST_TERMS):
            term = -self.step * modes.outside(solve(modes.unexciting(times(pencil.E, term))))
            X, previous, size = X + term, size, abs(term.T / pencil.right).max()
            if size / previous * size <= SINGULAR * whole:
                return X
            if size > whole / SINGULAR:
                break
        raise SingularShiftError.at(self.shift)  # there is a further pole within the step


class Deflated(ShiftedSolver):
    """The ``inner`` solver of a pencil with a deflation. It works at the deflated poles too."""

    def __init__(self, inner: ShiftedSolver, pencil: Pencil) -> None:
        self._inner, self._pencil = inner, pencil
        self.concurrent, self.effort = inner.concurrent, inner.effort

    def factorize(self, shift: complex) -> Factorization:
        step = self._step(-shift)
        return _Factors(self._pencil, self._inner.factorize(shift - step), shift, step)

    def entries(self, factors: Any) -> int:
        return self._inner.entries(factors.inner)

    def is_definite(self, factors: Any) -> bool:
        return self._inner.is_definite(factors.inner)

    def release(self, factors: Any) -> None:
        self._inner.release(factors.inner)

    def interrupt(self) -> None:
        self._inner.interrupt()

    def _step(self, point: complex) -> float:
        """How far to go right from ``point`` to be clear of the deflated poles."""
        assert self._pencil.deflation
        for cluster in self._pencil.deflation.clusters:
            step = max(_LEAST_STEP * cluster.gap, _BLURS * cluster.blur)
            step = min(step, _LONGEST_STEP * cluster.gap)
            if abs(cluster.poles - point).min() < step / 2:
                return step
        return 0.0


def deflated(solver: ShiftedSolver, pencil: Pencil) -> ShiftedSolver:
    """``solver``, for the pencil without the modes of its deflation, if it has one."""
    return Deflated(solver, pencil) if pencil.deflation else solver
