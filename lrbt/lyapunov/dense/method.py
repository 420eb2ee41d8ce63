"""What the dense methods share: the memory check, the scaled form without E, and the pole check."""

from collections.abc import Callable, Sequence

import numpy as np

from lrbt import memory
from lrbt.descriptor import mass_factors
from lrbt.errors import InputError, OutOfMemoryError
from lrbt.linalg.factor import Factor, compressed
from lrbt.linalg.matrices import EPS, Array, dense
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.scaling import equilibrate
from lrbt.lyapunov import stability
from lrbt.lyapunov.dense import bartels_stewart, sign
from lrbt.lyapunov.error_model import ErrorModel
from lrbt.lyapunov.method import Equations, GramianFactor

METHODS = {"sign": sign.solve, "bartels-stewart": bartels_stewart.solve}

#: The n × n arrays that a method holds at its peak, if the factors are thin.
_ARRAYS = 7
#: The factors are compressed to this share of the accuracy that is asked for.
_COMPRESSION = 1e-4


class TooLargeError(OutOfMemoryError, InputError):
    """The chosen method is the wrong one for a system of this size."""


def fits(pencil: Pencil) -> bool:
    """Whether the dense methods fit into this machine's memory."""
    return _needed(pencil) <= memory.available()


def _needed(pencil: Pencil) -> float:
    differential = np.count_nonzero(~pencil.algebraic)
    return 8.0 * differential * (_ARRAYS * differential + 3 * pencil.order * (pencil.E is not None))


class Dense:
    """A `Method` that gets both factors from one Schur form or one sign iteration."""

    def __init__(self, name: str, equations: Equations, report: Callable[[float], object]) -> None:
        pencil = equations.pencil
        if not fits(pencil):
            raise TooLargeError(
                f'method="{name}" needs about {_needed(pencil) / 1e9:,.0f} GB of memory for '
                f"{pencil.order:,} states, and there are {memory.available() / 1e9:.0f} GB. "
                'Use method="adi".'
            )
        self._name, self._equations, self._report = name, equations, report
        self._factors: list[GramianFactor] = []

    def converge(self) -> None:
        equations = self._equations
        known = stability.PROVED if equations.proved_stable() else stability.ALL_SEEN
        form = _StandardForm(equations.pencil, equations.sides)
        blur = 1e3 * EPS * np.linalg.norm(form.A)

        def check(poles: Array) -> None:
            if known == stability.PROVED:
                return
            poles = poles[np.argsort(-poles.real)]
            if poles[0].real > 1e3 * blur:
                raise stability.unstable(poles[0])
            doubtful = poles[(poles.real > -blur) & (poles.imag >= 0)]
            stability.refuse_if_unstable(equations.pencil, equations.pool, doubtful[:8])

        tol = _COMPRESSION * (equations.options.tol if len(form.sides) == 2 else 1e-7)
        factors, history = METHODS[self._name](form.A, form.sides, tol, check, self._report)
        self._factors = [
            GramianFactor(Factor.of(Z), self._name, known, history) for Z in form.lift(factors)
        ]

    def refine(self, lacking: Sequence[ErrorModel], excess: float) -> bool:
        return False

    def factors(self) -> list[GramianFactor]:
        return self._factors


class _StandardForm:
    """The system as ``z' = A z + B u``, where z is E x without its zero rows, and scaled."""

    def __init__(self, pencil: Pencil, sides: Sequence[Array]) -> None:
        self._pencil, self._rows = pencil, ~pencil.algebraic
        left = pencil.left[self._rows]
        if pencil.E is None:
            self.A = np.array(dense(pencil.A), order="F")
        else:
            embedding = np.zeros((pencil.order, len(left)), order="F")
            embedding[self._rows, np.arange(len(left))] = 1
            with mass_factors(pencil) as mass:
                self._states = mass.solve(embedding)  # x = states · z
            self.A = np.asfortranarray((pencil.A @ self._states)[self._rows])
            left = left * equilibrate(self.A * left[:, None] / left, None)[0]
            sides = [sides[0][self._rows], *(self._states.T @ Ct for Ct in sides[1:])]
        if pencil.deflation:
            self.A += pencil.deflation.stabilizer(self._rows)
        self.A *= left[:, None]
        self.A /= left
        self._scales = left[:, None], 1 / left[:, None]
        self.sides = [
            compressed(scale * B, 0.0) if B.shape[1] > len(B) and B.any() else scale * B
            for scale, B in zip(self._scales, sides, strict=False)
        ]

    def lift(self, factors: list[Array]) -> list[Array]:
        """The factors of the pencil's own equations."""
        factors = [Z / scale for Z, scale in zip(factors, self._scales, strict=False)]
        if self._pencil.E is None:
            return factors
        factors[0] = self._states @ factors[0]
        if len(factors) == 2 and not self._rows.all():
            Zo = np.zeros((self._pencil.order, factors[1].shape[1]))
            Zo[self._rows] = factors[1]
            with mass_factors(self._pencil) as mass:  # so that Aᵀ Zo is in the range of Eᵀ
                Zo[~self._rows] = -mass.solve_transposed(self._pencil.A.T @ Zo)[~self._rows]
            factors[1] = Zo
        return factors
