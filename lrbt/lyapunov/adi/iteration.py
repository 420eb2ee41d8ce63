"""Driving ADI: one or two equations that share shifts and factorizations."""

import contextlib
import functools
import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lrbt import solvers
from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array, times
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov import stability
from lrbt.lyapunov.adi import shifts
from lrbt.lyapunov.adi.error_model import ErrorModel
from lrbt.lyapunov.adi.recurrence import Equation
from lrbt.lyapunov.options import Options
from lrbt.progress import progress_bar
from lrbt.solvers import SingularShiftError
from lrbt.solvers.pool import Kept, Pool
from lrbt.solvers.threads import one_blas_thread

logger = logging.getLogger(__name__)

_MAXITER = 2_000
#: A direction of the residual sits a round out if its error is below this share of the largest.
_MINOR = 0.03
#: ADI is stuck if two plans in a row cut the least error so far by less than this factor.
_PROGRESS = 1.5
#: A sharp resonance has a far larger singular value than its share of the residuals suggests.
_RESONANCES = 100
#: A residual that has grown so much suggests an unstable pole; at the second value ADI gives up.
_SUSPICIOUS, _HOPELESS = 1e4, 1e40


class Iteration:
    """ADI for the controllability equation and, if there is a C, the observability equation.

    The caller decides when to stop: it calls `advance` until it is content.
    """

    def __init__(
        self,
        pencil: Pencil,
        sides: Sequence[Array],
        options: Options,
        pool: Pool,
        bar: Any,
        impatient: bool,
    ) -> None:
        self._bar = bar
        self.pencil, self.pool, self.options, self._impatient = pencil, pool, options, impatient
        room = pool.capacity
        at_zero = pool.fetch([0j])[0j]
        #: What the relative residuals must reach.
        self.target = options.tol
        if len(sides) == 2 and not pencil.has_real_poles:
            self.target /= _RESONANCES
        self.equations = [
            Equation(view, B, self.target, strict=len(sides) == 1)
            for view, B in zip((pencil, pencil.T), sides, strict=False)
        ]
        if options.shifts == "auto" and room > 1 and not pencil.algebraic.any():
            # The first steps damp B's own rough part, so the idle lane can prepare one of them.
            rates = abs(self.equations[0].remainder().poles)
            pool.start([complex(-rate) for rate in rates if rate], lane=1)
        self.steps = 0
        self._alarm = _SUSPICIOUS
        self._record: list[tuple[int, float]] = []
        self._refining = False
        self._next_suspicion = 0
        suspects, self.steady_states = pool.both(
            lambda: stability.suspects_near_zero(pencil, at_zero), lambda: self._start(at_zero)
        )
        suspects += stability.suspects_on_the_diagonal(pencil)
        stability.refuse_if_unstable(pencil, pool, suspects)
        self._models = pool.both(*(equation.remainder for equation in self.equations))
        self._strategy = shifts.strategy(options.shifts, pencil, pool, self.target)

    @property
    def residual(self) -> float:
        """The larger of the equations' relative residuals."""
        return max(equation.residual for equation in self.equations)

    def advance(self, others: Sequence[Sequence[ErrorModel]] = ((), ()), error: float = 0) -> None:
        """Plan a few steps and take them. Raises `ConvergenceError` if ADI is getting nowhere.

        ``others`` holds, for each equation, models of further errors to remove besides the
        residual, and ``error`` is their size in units of their target.
        """
        if error and not self._refining:  # another measure, which starts another record
            self._refining, self._record = True, []
        error = max(self.residual / self.target, error)
        self._watch(error)
        self._bar.update(max(0, min(1, 1 + np.log(error) / np.log(self.target)) - self._bar.n))
        self._focus(others)
        models = [*self._models, *(model for group in others for model in group)]
        errors = [error for _, error in self._record]
        stuck = min(errors[-2:]) > min(errors[:-2], default=np.inf) / _PROGRESS
        loads = [*(equation.active for equation in self.equations), 0]
        plan = self._strategy(shifts.Situation(models, sum(loads), stuck, self._refining))
        while len(plan) > 1 and self.steps + shifts.step_count(plan) > self._maxiter:
            plan.pop()
        kept = self.pool.shifts
        plan.sort(key=lambda p: p not in kept)  # steps commute, and these need not wait
        factors = self.pool.fetch(plan, lane=int(loads[1] < loads[0]))
        sweeps = [
            functools.partial(self._sweep, side, plan, factors)
            for side in range(len(self.equations))
        ]
        try:
            self._models = self.pool.both(*sweeps)
        except SingularShiftError as singular:
            raise stability.unstable(-singular.shift) from singular
        self.steps += shifts.step_count(plan)
        logger.debug(
            "step %d: residual %.1e after shifts %s", self.steps, self.residual, list(factors)
        )

    def _start(self, at_zero: Kept) -> list[Array]:
        """Show the equations their slowest modes. Returns A⁻¹ B, and A⁻ᵀ Cᵀ if there is a C."""
        first = []
        for equation, solve in zip(
            self.equations, (at_zero.solve, at_zero.solve_transposed), strict=False
        ):
            first.append(solve(equation.W))
            equation.remember(first[-1])
            equation.remember(solve(times(equation.E, first[-1].sum(axis=1, keepdims=True))))
        return first

    def _sweep(self, side: int, plan: list[complex], factors: dict[complex, Kept]) -> ErrorModel:
        equation = self.equations[side]
        if not equation.active:
            return self._models[side]
        limit = self._alarm * max([1, *equation.history[-1:]])
        for p in plan:
            equation.step(factors[p].solve_transposed if side else factors[p].solve, p)
            if self.pool.closed or equation.history[-1] > limit:
                break
        equation.measure()
        if not equation.residual < _HOPELESS**2:
            return self._models[side]
        equation.compress_if_due(min(self.options.tol / 10, 1e-8))
        return equation.remainder()

    def _focus(self, others: Sequence[Sequence[ErrorModel]]) -> None:
        """Have each equation solve only for the directions that matter now."""
        spectra = [
            np.linalg.eigh(equation.errors_by_direction() + sum(m.by_direction() for m in group))
            for equation, group in zip(self.equations, others, strict=False)
        ]
        largest = max(abs(errors).max() for errors, _ in spectra)
        # A fixed list of shifts counts on every direction getting every shift.
        minor = _MINOR * (largest if self.options.shifts == "auto" else min(largest, 1e-3))
        for equation, (errors, directions) in zip(self.equations, spectra, strict=True):
            ranking = np.argsort(-abs(errors))
            equation.focus(directions[:, ranking], int(np.count_nonzero(abs(errors) >= minor)))

    @property
    def _maxiter(self) -> int:
        return self.options.maxiter or _MAXITER

    def _watch(self, error: float) -> None:
        """Raise if the system is unstable, the steps are used up, or ADI has stalled."""
        self._record.append((self.steps, error))
        diverging = self.residual > self._alarm
        slow = self.steps >= self._next_suspicion and self._gain(over=40) < 2
        if diverging or slow or self.steps >= self._maxiter:
            self._alarm = min(max(self._alarm, _SUSPICIOUS * self.residual), _HOPELESS)
            self._next_suspicion = 2 * self.steps
            stability.refuse_if_unstable(self.pencil, self.pool, self._suspects())
        if self.residual > _HOPELESS:
            raise ConvergenceError(
                f"ADI diverges after {self.steps} steps, so the system is probably unstable. Pass "
                'an offset, or use method="bartels-stewart", which finds the pole.'
            )
        if self.steps >= self._maxiter:
            cause = f"has used up its {self._maxiter} steps (maxiter)"
        elif self._impatient and (self._gain(over=100) < 30 or self.steps > 600):
            cause = "converges slowly"
        elif self.options.maxiter is None and self._gain(over=400) < 2:
            cause = "has stalled"
        else:
            return
        raise ConvergenceError(
            f"ADI {cause}: after {self.steps} steps its error is {error:.1e} times what "
            f"tol={self.options.tol:g} allows. Raise maxiter or tol, or for a lightly damped "
            'system use method="bartels-stewart".'
        )

    def _gain(self, over: int) -> float:
        """The factor by which the least error so far has fallen in the last steps."""
        before = [error for steps, error in self._record if steps <= self.steps - over]
        return min(before) / min(error for _, error in self._record) if before else np.inf

    def _suspects(self) -> list[complex]:
        """For each equation, the heaviest Ritz value that is not clearly stable."""
        suspects = []
        for model in self._models:
            poles = model.poles[np.argsort(-abs(model.by_mode().diagonal()))]
            suspects += list(poles[poles.real >= -1e-6 * abs(poles)][:1])
        return suspects


@contextlib.contextmanager
def iterating(
    pencil: Pencil, sides: Sequence[Array], options: Options, impatient: bool
) -> Iterator[Iteration]:
    """An `Iteration` for the right-hand sides B, or B and Cᵀ, with its threads and factors."""
    wider = sides[-1].shape[1] > sides[0].shape[1]
    solver = solvers.create(options.solver, pencil.A, pencil.E, mostly_transposed=wider)
    with (
        one_blas_thread(),
        progress_bar("ADI", show=options.progress) as bar,
        Pool(solver, pencil.order) as pool,
    ):
        iteration = Iteration(pencil, sides, options, pool, bar, impatient)
        yield iteration
    logger.info("ADI took %d steps and %d factorizations.", iteration.steps, pool.factorizations)
