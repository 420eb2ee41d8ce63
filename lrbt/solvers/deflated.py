"""Solves with A + pE that leave some modes out, so that the pencil seems not to have them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from lrbt.linalg.matrices import Array, Matrix, times, transposed
from lrbt.linalg.modes import Deflation
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.solvers.protocol import Factors, ShiftedSolver, SingularShiftError

#: How far a shift keeps from a pole that is left out: at least a share of the gap, which two solves
#: make up for; at least a multiple of that pole's uncertainty; and at most a share of the gap.
_LEAST_STEP, _UNCERTAINTIES, _LONGEST_STEP = 3e-8, 10, 0.1
#: Enough terms of a series that falls by `_LONGEST_STEP`, even if the gap was overestimated.
_MOST_TERMS = 40


@dataclass(frozen=True, eq=False)
class DeflatedPencil(Pencil):
    """The ``deflation``'s modes do not count: solves omit them, and no load excites them."""

    deflation: Deflation
    is_plain = False

    @property
    def T(self) -> "DeflatedPencil":
        return DeflatedPencil(self.A.T, transposed(self.E), self.right, self.left, self.deflation.T)

    def adapt(self, solver: Any) -> Any:
        return _Deflated(solver, self)

    def admit(self, R: Array) -> Array:
        return self.deflation.modes.unexciting(R)

    def correct(self, small: Array, V: Matrix, W: Matrix) -> Array:
        small += self.deflation.stabilizer(V, W)
        return small


def _series(
    pencil: DeflatedPencil, solve: Callable[[Array], Array], shift: complex, step: float, R: Array
) -> Array:
    """``(A + shift·E)⁻¹ R`` without the deflated modes, if ``solve`` is for ``shift − step``."""
    modes = pencil.deflation.modes
    X = term = modes.outside(solve(modes.unexciting(R)))
    if not (step and X.any()):
        return X
    whole = size = abs(X.T / pencil.right).max()
    for _ in range(_MOST_TERMS):
        term = -step * modes.outside(solve(modes.unexciting(times(pencil.E, term))))
        X, previous, size = X + term, size, abs(term.T / pencil.right).max()
        if size / previous * size <= SINGULAR * whole:
            return X
        if size > whole / SINGULAR:
            break
    raise SingularShiftError.at(shift)  # there is a further pole within the step


class _Deflated(ShiftedSolver):
    """The ``inner`` solver of a pencil with a deflation. It works at the deflated poles too."""

    def __init__(self, inner: ShiftedSolver, pencil: DeflatedPencil) -> None:
        self._inner, self._pencil = inner, pencil
        self.concurrent, self.effort = inner.concurrent, inner.effort

    def factorize(self, shift: complex) -> Factors:
        inner, step = self._inner, self._step(-shift)
        factors = inner.factorize(shift - step)
        return Factors(
            partial(_series, self._pencil, factors.solve, shift, step),
            partial(_series, self._pencil.T, factors.solve_transposed, shift, step),
            inner.entries(factors),
            partial(inner.is_definite, factors),
            partial(inner.release, factors),
        )

    def interrupt(self) -> None:
        self._inner.interrupt()

    def _step(self, point: complex) -> float:
        """How far to go right from ``point`` to be clear of the deflated poles."""
        for cluster in self._pencil.deflation.clusters:
            step = max(_LEAST_STEP * cluster.gap, _UNCERTAINTIES * cluster.uncertainty)
            step = min(step, _LONGEST_STEP * cluster.gap)
            if abs(cluster.poles - point).min() < step / 2:
                return step
        return 0.0
