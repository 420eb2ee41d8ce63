"""What the dense methods share: the memory check, the scaled form without E, and the pole check."""

import contextlib
from collections.abc import Sequence

import numpy as np

from lrbt import memory, solvers
from lrbt.errors import InputError, OutOfMemoryError
from lrbt.linalg.factor import Factor, compressed
from lrbt.linalg.matrices import EPS, Array, dense
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.scaling import equilibrate
from lrbt.lyapunov import stability
from lrbt.lyapunov.dense import bartels_stewart, sign
from lrbt.lyapunov.solution import Draft
from lrbt.progress import progress_bar
from lrbt.solvers.pool import Pool
from lrbt.solvers.threads import one_blas_thread

METHODS = {"sign": sign.solve, "bartels-stewart": bartels_stewart.solve}

#: The n × n arrays that a method holds at its peak, if the factors are thin.
_ARRAYS = 7
#: Below this order, threads slow BLAS down.
_THREADS_FROM = 600


class TooLargeError(OutOfMemoryError, InputError):
    """The chosen method is the wrong one for a system of this size."""


def fits(pencil: Pencil) -> bool:
    """Whether the dense methods fit into this machine's memory."""
    return _needed(pencil) <= _memory()


def _needed(pencil: Pencil) -> float:
    differential = np.count_nonzero(~pencil.algebraic)
    return 8.0 * differential * (_ARRAYS * differential + 3 * pencil.order * (pencil.E is not None))


def _memory() -> float:
    return memory.available()


def solve(
    method: str, pencil: Pencil, sides: Sequence[Array], tol: float, progress: bool
) -> tuple[list[Draft], list[Array]]:
    """Factors for the right-hand sides B, or B and Cᵀ, compressed to ``tol``; and A⁻¹ B, A⁻ᵀ Cᵀ."""
    if not fits(pencil):
        raise TooLargeError(
            f'method="{method}" needs about {_needed(pencil) / 1e9:,.0f} GB of memory for '
            f'{pencil.order:,} states, and there are {_memory() / 1e9:.0f} GB. Use method="adi".'
        )
    with (
        one_blas_thread() if pencil.order < _THREADS_FROM else contextlib.nullcontext(),
        progress_bar(method, show=progress) as bar,
        Pool(solvers.lu_solver(pencil.A, pencil.E), pencil.order) as pool,
    ):
        at_zero = pool.fetch([0j])[0j]
        suspects = stability.suspects_near_zero(pencil, at_zero)
        solves = at_zero.solve, at_zero.solve_transposed
        steady_states = [solve(side) for solve, side in zip(solves, sides, strict=False)]
        stability.refuse_if_unstable(pencil, pool, suspects)
        form = _StandardForm(pencil, sides)
        blur = 1e3 * EPS * np.linalg.norm(form.A)

        def check(poles: Array) -> None:
            poles = poles[np.argsort(-poles.real)]
            if poles[0].real > 1e3 * blur:
                raise stability.unstable(poles[0])
            doubtful = poles[(poles.real > -blur) & (poles.imag >= 0)]
            stability.refuse_if_unstable(pencil, pool, doubtful[:8])

        factors, history = METHODS[method](form.A, form.sides, tol, check, bar.update)
    return [Draft(Factor.of(Z), method, history) for Z in form.lift(factors)], steady_states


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
            with pencil.mass_factors("auto") as mass:
                self._states = mass.solve(embedding)  # x = states · z
            self.A = np.asfortranarray((pencil.A @ self._states)[self._rows])
            left = left * equilibrate(self.A * left[:, None] / left, None)[0]
            sides = [sides[0][self._rows], *(self._states.T @ Ct for Ct in sides[1:])]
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
            with self._pencil.mass_factors("auto") as mass:  # so that Aᵀ Zo is in the range of Eᵀ
                Zo[~self._rows] = -mass.solve_transposed(self._pencil.A.T @ Zo)[~self._rows]
            factors[1] = Zo
        return factors
