"""The ADI loop, for one or two equations that share shifts and factorizations.

As in the textbook: choose shifts, take a step with each, and test the residual.
"""

import functools
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lrbt.errors import ConvergenceError
from lrbt.lyapunov.adi import shifts
from lrbt.lyapunov.adi.probe import make_probe
from lrbt.lyapunov.adi.recurrence import Equation, select_directions
from lrbt.lyapunov.adi.watchdog import DIVERGED, GROWN, Watchdog
from lrbt.lyapunov.base import stability
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.method import Equations, GramianFactor
from lrbt.solvers import SingularShiftError
from lrbt.solvers.protocol import EXACT, Factorization, Factors, narrowed

logger = logging.getLogger(__name__)

#: The share of the target that one inexact solve may add to the residual.
_INEXACTNESS = 1e-4


class ADI:
    """A `Method`. If it ``has_fallback``, it gives up as soon as it is slow."""

    def __init__(self, equations: Equations, bar: Any, *, has_fallback: bool) -> None:
        self._given, self._bar, self._has_fallback = equations, bar, has_fallback
        pencil, options = equations.pencil, equations.options
        self._pencil, self._options, self._pool = pencil, options, equations.pool
        alone = len(equations.sides) == 1
        is_free = (options.shifts, options.maxiter) == ("auto", None) and not alone
        self._favours_slow_modes = is_free and pencil.has_real_poles and self._pool.in_lanes
        self._budget = equations.budget
        tol = self._budget.residual(alone=alone, real_poles=pencil.has_real_poles)
        equation = functools.partial(Equation, strict=alone, in_lanes=self._pool.in_lanes)
        self._equations = self._pool.share(
            functools.partial(equation, view, B, tol, transposed=view is not pencil)
            for view, B in zip((pencil, pencil.T), equations.sides, strict=False)
        )
        self._watchdog = Watchdog(self._budget.tol, options.maxiter, has_fallback=has_fallback)
        self._steps, self._refining = 0, False
        self._probes: list[Equation] = []
        self._stability = stability.UNCONFIRMED

    def converge(self) -> None:
        self._start()
        self._reduce_residuals()
        if self._favours_slow_modes:
            self._damp_slow_modes()
        for each in self._probes:
            self._finish_probe(each)
        self._probes = []

    def refine(self, errors: Sequence[ErrorModel], error_ratio: float) -> bool:
        if not self._refining:
            self._refining = True
            self._watchdog.restart()
        self._advance(error_ratio, errors)
        self._reduce_residuals()
        return True

    def factors(self) -> list[GramianFactor]:
        return [
            GramianFactor(e.Z, "adi", self._stability, e.history, e.shifts, e.W, steps=e.steps)
            for e in self._equations
        ]

    def _start(self) -> None:
        """Check the slowest poles, and show them to the models from which shifts are chosen."""
        pool, pencil, automatic = self._pool, self._pencil, self._options.shifts == "auto"
        if automatic and not pencil.algebraic.any():
            pool.fetch([0j, *shifts.choose_first(self._equations[0].error_model(), pencil, pool)])
        if self._given.proved_stable():
            self._stability = stability.PROVED
        else:
            self._probes = [make_probe(pencil, in_lanes=pool.in_lanes)]
        at_zero = pool.fetch([0j])[0j]  # anew, since examining suspect poles may have displaced it

        def begin(equation: Equation, X: Any) -> None:
            equation.remember(X)
            load = equation.pencil.apply_E(X.sum(1, keepdims=True))
            equation.remember(equation.solve(at_zero, load))
            equation.model = equation.error_model()

        pairs = zip(self._equations, self._given.steady_states, strict=True)
        pool.share(functools.partial(begin, *pair) for pair in pairs)
        tol = self._equations[0].tol
        self._strategy = shifts.make_strategy(self._options.shifts, pencil, pool, tol)

    def _reduce_residuals(self) -> None:
        while (error_ratio := max(each.error_ratio for each in self._equations)) > 1:
            self._advance(error_ratio)

    def _damp_slow_modes(self) -> None:
        """Slow modes weigh far more in the singular values than in the residuals.

        A few cheap steps on them mostly spare `refine`, and a second look at the values.
        """
        slowest = sorted({p for each in self._equations for p in each.shifts}, key=abs)[:2]
        for each in self._equations:
            each.active = each.W.shape[1]
        self._step(slowest[:1] * 2 + slowest[1:], self._equations, self._watchdog.growth_limit)

    def _advance(self, error_ratio: float, further_errors: Sequence[ErrorModel] = ()) -> None:
        """One round: choose a few shifts for the errors that are left, and step with them."""
        equations, watchdog = self._equations, self._watchdog
        self._watch(watchdog, self._steps, error_ratio, equations)
        self._bar.update(max(0, 1 + np.log(error_ratio) / np.log(equations[0].tol) - self._bar.n))
        if self._options.shifts == "auto":  # a cycle counts on every direction getting every shift
            select_directions(equations, further_errors)
        models = [*(each.model for each in equations), *further_errors]
        columns = sum(each.active for each in equations)
        plan = self._strategy(shifts.Situation(models, columns, watchdog.stagnates, self._refining))
        while len(plan) > 1 and self._steps + shifts.step_count(plan) > watchdog.limit:
            plan.pop()
        probes = [each for each in self._probes if each.tol < each.residual < GROWN]
        self._step(plan, [*equations, *probes], watchdog.growth_limit)
        self._steps += shifts.step_count(plan)
        logger.debug(
            "step %d: %.1e times the target, before shifts %s", self._steps, error_ratio, plan
        )

    def _finish_probe(self, probe: Equation) -> None:
        """Go on with shifts for the probe. The equations take the complex ones: resonances."""
        watchdog, steps = Watchdog(self._budget.tol, None, has_fallback=self._has_fallback), 0
        strategy = shifts.make_strategy("auto", self._pencil, self._pool, probe.tol)
        if probe.error_ratio > 1:
            probe.start_choosing_shifts(self._equations[0], self._pool.fetch([0j])[0j])
        try:
            while probe.error_ratio > 1:
                self._watch(watchdog, steps, probe.error_ratio, [probe])
                plan = strategy(shifts.Situation([probe.model], 1, watchdog.stagnates, False))
                steps += shifts.step_count(plan)
                self._step(plan, [probe], watchdog.growth_limit)
                if resonant := [p for p in plan if p.imag]:
                    for each in self._equations:
                        each.active = each.W.shape[1]
                    self._step(resonant, self._equations, watchdog.growth_limit)
            self._stability = stability.PROBED
        except ConvergenceError:
            if self._has_fallback:
                raise

    def _step(
        self, plan: list[complex], equations: Sequence[Equation], growth_limit: float
    ) -> None:
        """Take the planned steps, with the equations side by side."""
        pool = self._pool
        ready = pool.shifts
        plan.sort(key=lambda p: p not in ready)  # steps commute, and these need not wait
        factors = pool.fetch(plan)
        # Where nothing can grow, there is no need to look at the residual after each step.
        at_once = pool.in_lanes and self._stability == stability.PROVED
        runs = Counter(plan).items() if at_once else [(p, 1) for p in plan]

        def sweep(equation: Equation) -> None:
            limit = growth_limit * max([1, *equation.history[-1:]])
            for p, repeats in runs:
                equation.step(self._relaxed(p, equation) or factors[p], p, repeats)
                if pool.closed or equation.history[-1] > limit:
                    break
            equation.measure()
            if equation.chooses_shifts and equation.residual < DIVERGED**2:
                equation.compress_if_due(self._budget.compression)
                equation.model = equation.error_model()

        try:
            pool.share(functools.partial(sweep, each) for each in equations if each.active)
        except SingularShiftError as singular:
            raise stability.unstable(-singular.shift) from singular

    def _relaxed(self, p: complex, equation: Equation) -> Factorization | None:
        """Multigrid may solve less closely as the residual falls (Kürschner and Freitag, 2020).

        That is for one equation alone, whose residual is recomputed in the end.
        """
        space = self._given.space
        if space.is_exact or self._equations != [equation]:
            return None
        accuracy = max(_INEXACTNESS / max(equation.error_ratio, 1), EXACT)
        solve = functools.partial(space.solve, narrowed(p), accuracy=accuracy)
        return Factors(solve, functools.partial(solve, transposed=True))

    def _watch(
        self, watchdog: Watchdog, steps: int, error_ratio: float, equations: Sequence[Equation]
    ) -> None:
        """Raise if the system is unstable, or if ADI is getting nowhere."""
        residual = max(each.residual for each in equations)
        watchdog.note(steps, error_ratio)
        if watchdog.suspects_a_pole(residual) and self._stability != stability.PROVED:
            suspects = [pole for each in equations for pole in each.model.doubtful_poles()[:1]]
            stability.refuse_if_unstable(self._pencil, self._pool, suspects)
        watchdog.check(residual)
