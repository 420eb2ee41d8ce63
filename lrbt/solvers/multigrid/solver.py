"""Solves with A + pE to a given accuracy, and the trial that shows multigrid to work."""

import contextlib
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.linalg.matrices import Array
from lrbt.parallel.cores import share_of_cores, thread_count
from lrbt.parallel.rows import Team, copy
from lrbt.solvers.multigrid import blocks, iteration, kernels
from lrbt.solvers.multigrid.blocks import WIDTH, Arithmetic
from lrbt.solvers.multigrid.cycle import Cycle
from lrbt.solvers.multigrid.hierarchy import Hierarchy, combination
from lrbt.solvers.protocol import EXACT, StalledError
from lrbt.support import progress
from lrbt.support.caching import cached_property

#: Multigrid usually takes two or three cycles for a digit. It counts as stalled where a
#: factorization would be as fast: the states that allow one cycle for a digit, and the limits on
#: those cycles.
_STATES_PER_CYCLE, _CYCLES_PER_DIGIT = 8_000, (12, 120)
#: The digits' worth of cycles that an iteration may take to get going.
_START = 2
#: With fewer states, each core had better solve blocks of its own than share each block's rows.
_ROWS_SHARED_FROM = 200_000
#: The trial's residual. The chance that a mode hides below it in all eight columns is 1e-11.
_TRIAL_RESIDUAL = 0.05
#: The ratio of a trial solution to its load from which it may be rounding's work.
_LARGEST_GROWTH = 1e11
#: How often a solve may start anew from its recomputed residual.
_PASSES = 4
#: The share of the largest state that a residual may amount to, in a solve that counts as exact.
_ROUNDING = 1e-12


class IterativeSolver:
    """For the pencil ``A = Σ aᵢ termsᵢ``, ``E = Σ eᵢ termsᵢ`` of a hierarchy's terms."""

    def __init__(self, hierarchy: Hierarchy, a: Sequence[float], e: Sequence[float]) -> None:
        self._pencils = [[combination(terms, w) for w in (a, e)] for terms in hierarchy.levels]
        self._prolongations, self._is_symmetric = hierarchy.prolongations, hierarchy.is_symmetric
        self._cycle = Cycle(self._pencils, self._prolongations)
        self._patience = np.clip(hierarchy.order / _STATES_PER_CYCLE, *_CYCLES_PER_DIGIT)
        #: The V-cycles so far, each on a whole block.
        self.cycles = 0
        self._has_passed = False
        self._idle: list[Arithmetic] = []

    def apply(self, term: int, X: Array, *, transposed: bool = False) -> Array:
        """The product of A (term 0) or E (term 1) with real columns."""
        return blocks.product((self._transposes if transposed else self._pencils)[0][term], X)

    def solve(
        self, shifts: ArrayLike, R: Array, accuracy: ArrayLike, *, transposed: bool = False
    ) -> Array:
        """``(A + pE)⁻¹ R``. The shift p and the accuracy are numbers, or one for each column.

        The accuracy is relative: that of the solution in its energy for a symmetric pencil, and
        of the residual for any other. Raises `StalledError`.
        """
        shifts, accuracy = (np.broadcast_to(each, R.shape[1]) for each in (shifts, accuracy))
        cycle = self._transposed_cycle if transposed else self._cycle
        X = np.empty(R.shape, np.result_type(float, shifts, R))
        width = WIDTH // 2 if np.iscomplexobj(X) else WIDTH

        def fill(first: int, last: int) -> None:
            on = Arithmetic()
            with contextlib.suppress(IndexError):
                on = self._idle.pop()
            with on, share_of_cores(cores), np.errstate(all="ignore"):
                for start in range(first * width, last * width, width):
                    j = slice(start, start + width)
                    self._solve_block(cycle, shifts[j], R[:, j], accuracy[j], X[:, j], on)
            self._idle.append(on)

        count = -(-R.shape[1] // width)
        if count >= thread_count() and len(R) < _ROWS_SHARED_FROM:
            cores = 1
            with Team() as team:
                team.by_rows(count, _CYCLES_PER_DIGIT[0] * X.nbytes, fill)
        else:
            cores = thread_count()
            fill(0, count)
        return X

    def solve_exactly(self, shift: complex, R: Array, *, transposed: bool = False) -> Array:
        """Like `solve`, with about the accuracy of a factorization in every state.

        The energy can be all in a few states, as in nodes that a penalty holds. So this goes on
        until the recomputed residual is small in the states' own unit too.
        """
        if not self._is_symmetric and not self._has_passed:  # its measure depends on the units
            self.trial()
        A, E = (M.diagonal() for M in self._pencils[0])
        diagonal = (abs(A) + abs(shift * E))[:, None]
        X = self.solve(shift, R, EXACT, transposed=transposed)
        for _ in range(_PASSES):
            AX, EX = (self.apply(term, X.view(float), transposed=transposed) for term in (0, 1))
            left = R - AX.view(X.dtype) - shift * EX.view(X.dtype)
            errors, allowed = abs(left / diagonal).max(axis=0), _ROUNDING * abs(X).max(axis=0)
            if (errors <= allowed).all():
                return X
            accuracy = np.maximum(0.01 * allowed / np.maximum(errors, allowed), EXACT)
            X += self.solve(shift, left, np.nan_to_num(accuracy, nan=1), transposed=transposed)
        raise StalledError("its residuals do not fall")

    def trial(self) -> None:
        """Solve with A for random loads, and raise `StalledError` unless that works.

        For a symmetric A this shows it to be definite. The cycle is definite, and conjugate
        gradients stop at any wrong curvature. Until then, no step shrinks the residual's part along
        a mode of the wrong sign. So there is no such mode if the whole residual becomes small.
        """
        root = np.sqrt(abs(self._pencils[0][0].diagonal()))[:, None]
        coarsest = self._cycle.coarsest[:1] if self._is_symmetric else []
        if not root.all() or not all(_is_definite(K) for K in coarsest):
            raise StalledError("the matrix is not definite")
        R = root * np.random.default_rng(0).standard_normal((len(root), WIDTH))
        size = np.sqrt(len(root))
        for _ in range(_PASSES):  # the solver's measure of accuracy is not quite this one
            X = self.solve(0.0, R, min(0.1 * _TRIAL_RESIDUAL / size, 0.1))
            R -= self.apply(0, X)
            if _largest_norm(X, root) > _LARGEST_GROWTH:
                raise StalledError("the matrix is singular, or nearly so")
            if (size := _largest_norm(R, 1 / root)) <= _TRIAL_RESIDUAL:
                self._has_passed = True
                return
        raise StalledError("its residuals do not fall")

    def _solve_block(
        self, cycle: Cycle, shifts: Array, R: Array, aim: Array, X: Array, on: Arithmetic
    ) -> None:
        """Fill X, which has at most a block's columns."""
        residual, solution, count = on.block("R", len(R)), on.block("X", len(R)), R.shape[1]
        on.is_complex, lanes = np.iscomplexobj(X), residual.view(X.dtype)
        solution[:] = lanes[:, count:] = 0
        copy(R, lanes[:, :count])
        spare = 0, lanes.shape[1] - count
        shifts, aim = np.pad(shifts.astype(X.dtype), spare, "edge"), np.pad(aim, spare, "edge")
        # Single precision has a narrow range, so each column is solved at about the size one.
        lengths = np.sqrt(on.dots(residual, residual)[1].real)
        units = np.ldexp(1.0, np.frexp(lengths)[1]).astype(X.dtype)
        on.combine(solution, 1 / units, residual, residual)
        self._iterate(self._steps(cycle, shifts, residual, solution, on), lengths == 0, aim)
        np.multiply(solution.view(X.dtype)[:, :count], units[:count], out=X)

    def _iterate(self, steps: Iterator[Array], is_zero: Array, aim: Array) -> None:
        first = next(steps)
        least = np.where(is_zero, 0.0, np.where(first > 0, 1.0, np.nan))
        for count, sizes in enumerate(steps, 1):
            self.cycles += 1
            progress.note(f"{self.cycles} cycles")
            shares = np.divide(sizes, first, out=least.copy(), where=first > 0)
            if (shares <= aim).all():
                break
            least = np.minimum(least, shares)
            if not count <= self._patience * (_START - np.log10(least[~(shares <= aim)].max())):
                raise StalledError(f"{count} cycles leave {least.max():.0e} of the residual")

    def _steps(
        self, cycle: Cycle, shifts: Array, R: Array, X: Array, on: Arithmetic
    ) -> Iterator[Array]:
        p = blocks.factors(shifts)
        multiply = functools.partial(on.run, kernels.multiply_shifted, cycle.pencil, p)
        if not self._is_symmetric:
            return iteration.bicgstab(multiply, cycle.at(shifts, on), R, X, on)
        sign = 0 if np.iscomplexobj(shifts) else cycle.sign
        return iteration.conjugate_gradients(multiply, cycle.at(shifts, on), R, X, on, sign)

    @cached_property
    def _transposes(self) -> list[list[sp.csr_array]]:
        if self._is_symmetric:
            return self._pencils
        return [[sp.csr_array(M.T) for M in pencil] for pencil in self._pencils]

    @cached_property
    def _transposed_cycle(self) -> Cycle:
        return self._cycle if self._is_symmetric else Cycle(self._transposes, self._prolongations)


def _largest_norm(X: Array, weights: Array) -> float:
    return float(np.sqrt(np.einsum("ij,ij,i->j", X, X, weights[:, 0] ** 2).max()))


def _is_definite(K: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(K)).all())
    except np.linalg.LinAlgError:
        return False
