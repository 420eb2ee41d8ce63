"""What the dense methods share: the check of the memory, and that of the poles."""

from collections.abc import Callable, Sequence

import numpy as np

from lrbt.errors import InputError, OutOfMemoryError
from lrbt.linalg.factor import Factor, compressed
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base import stability
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, GramianFactor
from lrbt.lyapunov.dense import bartels_stewart, sign
from lrbt.models.descriptor import standard_form
from lrbt.support import memory

METHODS = {"sign": sign.solve, "bartels-stewart": bartels_stewart.solve}

#: The n × n arrays that a method holds at its peak, if the factors are thin.
_ARRAYS = 7
#: The factor of one equation is compressed to this accuracy. A amplifies what its residual sees.
_COMPRESSION_ALONE = 1e-11
#: A computed pole's uncertainty over ε‖A‖, which allows for ill-conditioned poles. One that is
#: right of the axis by this factor again is unstable for sure.
_UNCERTAINTY = 1e3
#: The most poles near the axis that are examined, since each takes a factorization or more.
_EXAMINED = 8


class TooLargeError(OutOfMemoryError, InputError):
    """The chosen method is the wrong one for a system of this size."""


def fits(pencil: Pencil) -> bool:
    """Whether the dense methods fit into this machine's memory."""
    return _needed(pencil) <= memory.available()


def _needed(pencil: Pencil) -> float:
    differential = np.count_nonzero(~pencil.algebraic)
    return 8.0 * differential * (_ARRAYS * differential + 4 * pencil.order * (pencil.E is not None))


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
        equations, pencil = self._equations, self._equations.pencil
        known = stability.PROVED if equations.proved_stable() else stability.ALL_SEEN
        A, V, W = standard_form(pencil)
        A = pencil.correct(A, V, W)
        sides = [basis.T @ B for basis, B in zip((W, V), equations.sides, strict=False)]
        sides = [compressed(B, 0.0) if B.shape[1] > len(B) and B.any() else B for B in sides]
        uncertainty = _UNCERTAINTY * EPS * np.linalg.norm(A)

        def check(poles: Array) -> None:
            if known == stability.PROVED:
                return
            poles = poles[np.argsort(-poles.real)]
            if poles[0].real > _UNCERTAINTY * uncertainty:
                raise stability.unstable(poles[0])
            doubtful = poles[(poles.real > -uncertainty) & (poles.imag >= 0)]
            stability.refuse_if_unstable(pencil, equations.pool, doubtful[:_EXAMINED])

        tol = equations.budget.resolution / 10 if len(sides) == 2 else _COMPRESSION_ALONE
        factors, history = METHODS[self._name](A, sides, tol, check, self._report)
        self._factors = [
            GramianFactor(Factor.of(basis @ Z), self._name, known, history)
            for basis, Z in zip((V, W), factors, strict=False)
        ]

    def refine(self, errors: Sequence[ErrorModel], error_ratio: float) -> bool:
        return False

    def factors(self) -> list[GramianFactor]:
        return self._factors
