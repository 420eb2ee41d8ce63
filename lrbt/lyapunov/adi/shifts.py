"""Strategies that choose ADI shifts.

A strategy is called with the current `Situation`, and returns a plan: the shifts of the next
steps. A complex shift stands for its conjugate pair, and has a positive imaginary part.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base.error_model import ErrorModel, damping
from lrbt.lyapunov.base.stability import ritz_values
from lrbt.solvers.pool import Pool


@dataclass(frozen=True)
class Situation:
    """What a strategy is told. ADI is ``refining`` once the residuals are small enough."""

    models: Sequence[ErrorModel]
    columns: int
    stagnates: bool
    refining: bool


Strategy: TypeAlias = Callable[[Situation], list[complex]]

#: The steps that are planned at once, before the models learn from the new iterates.
HORIZON = 12
#: What a complex factorization or step costs, relative to a real one, and to a compiled real one.
_COMPLEX, _COMPLEX_IN_LANES = 3.0, 6.0
#: A plan ends once the models foresee this share of the target, since they are a little hopeful.
_AIM = 0.3
#: The number of stalls that are met with real shifts, where those have served so far. For a million
#: states, two complex factorizations take 2 GB more than all the real ones.
_REAL_EXPLORATIONS = 3
#: Poles with a smaller imaginary part, relative to their size, count as real.
_REAL = 0.01
#: The number of shifts that are factorized in one pass with zero, and the ratio between neighbours.
#: Together they span the five decades of a typical mesh's poles.
_FIRST_COUNT, _FIRST_RATIO = 7, 6.0
#: A shift this close to another, relative to its real part, damps the same modes.
_SAME = 0.1


def make_strategy(
    shifts: str | Sequence[complex], pencil: Pencil, pool: Pool, tol: float
) -> Strategy:
    """The strategy that the option ``shifts=`` asks for."""
    if shifts == "auto":
        return _automatic(pool, real=pencil.has_real_poles)
    if shifts == "projection":
        return _projection()
    if isinstance(shifts, str):
        poles = _estimate_extreme_poles(pencil, pool)
        moduli = abs(poles)
        shifts = penzl(poles) if shifts == "penzl" else wachspress(min(moduli), max(moduli), tol)
    cycle = itertools.cycle(shifts)
    return lambda situation: [next(cycle)]


def choose_first(model: ErrorModel, pencil: Pencil, pool: Pool) -> list[complex]:
    """Shifts that are worth factorizing for before the first step. ``model`` is that of B alone.

    Where one pass serves several, they step down from the fastest rate. Otherwise there is one for
    B's own rough part, which the first steps damp.
    """
    if pool.shares_passes and pool.capacity > _FIRST_COUNT:
        rates = pencil.rates.max() / 3 / _FIRST_RATIO ** np.arange(_FIRST_COUNT)
    else:
        rates = abs(model.poles)[: pool.capacity - 1]
    return [complex(-rate) for rate in rates if rate]


def _automatic(pool: Pool, *, real: bool) -> Strategy:
    used: list[complex] = []
    explorations = itertools.count()

    def plan(now: Situation) -> list[complex]:
        # A balanced model mimics a delay by sharp poles that the system does not have. They are
        # not worth complex shifts, unless the residuals needed some too.
        plain = real or (now.refining and not any(p.imag for p in used))
        shifts = []
        if now.stagnates:
            still_plain = plain and next(explorations) < _REAL_EXPLORATIONS
            shifts = explore(now.models, pool, real=real or still_plain)
        shifts = shifts or plan_greedily(now.models, now.columns, pool, real=plain)
        used.extend(shifts)
        return shifts

    return plan


def explore(models: Sequence[ErrorModel], pool: Pool, *, real: bool) -> list[complex]:
    """The heaviest poles that are not yet shifts, once each, whatever the models foresee.

    Repeating a useless shift yields the same iterate each time, so the models learn nothing and
    go on recommending it. New shifts break that circle.
    """
    poles = np.concatenate([model.stable_poles for model in models])
    weights = np.concatenate([abs(model.by_mode().diagonal()) for model in models])
    plan: list[complex] = []
    for pole in poles[np.argsort(-weights)]:
        p = complex(-abs(pole) if real else _as_shifts(np.array([pole]))[0])
        if all(abs(p - q) > _SAME * abs(p.real) for q in [*pool.shifts, *plan]):
            plan.append(p)
    return plan[: pool.capacity]


def plan_greedily(
    models: Sequence[ErrorModel], columns: int, pool: Pool, *, real: bool
) -> list[complex]:
    """Again and again, take the shift that cuts the modelled error most for its cost.

    The candidates are the shifts that are factorized already, the models' poles, and their moduli.
    A shift near the real axis damps a wide band, so it is repeated; one near the imaginary axis
    removes its mode in one step.
    """
    kept = [p for p in pool.shifts if p.real < 0 <= p.imag]
    shifts = np.unique(np.concatenate([kept, *(_candidates(model, real) for model in models)]))
    prices = np.where(shifts.imag == 0, 1, _COMPLEX_IN_LANES if pool.in_lanes else _COMPLEX)
    is_new = ~np.isin(shifts, kept)
    # Repeats spread the cost of a factorization, the more so if there is little room to keep it.
    usual = 4 if pool.capacity <= 3 else 1 if pool.in_lanes else 3
    repeats = np.maximum((usual * -shifts.real / abs(shifts)).round(), 1).astype(int)
    forms = [model.by_mode() for model in models]
    edges = list(itertools.pairwise(np.cumsum([0, *map(len, forms)])))
    poles = np.concatenate([model.stable_poles for model in models])
    effects, modes = damping(poles, shifts) ** repeats[:, None], np.ones(len(poles))
    if not effects.imag.any():
        effects, forms = effects.real.copy(), [G.real.copy() for G in forms]

    def errors_of(X: Array) -> Array:
        """The error if each row of X multiplies the modes of all models, side by side."""
        pairs = zip((X[:, a:b] for a, b in edges), forms, strict=True)
        return np.asarray(sum(abs(np.vecdot(x, x @ G.T)) for x, G in pairs))

    plan: list[complex] = []
    error = errors_of(modes[None])[0]
    while step_count(plan) < HORIZON and len(set(plan)) < pool.capacity:
        errors = np.maximum(errors_of(after := modes * effects), EPS * error)  # never zero
        # A new factorization's first use pays a part of it: less, the further there is to go.
        first_use = pool.cost / columns * 3 / (4 + math.log(max(error, 1)))
        best = np.argmax(np.log(error / errors) / ((repeats + first_use * is_new) * prices))
        plan += [complex(shifts[best])] * repeats[best]
        modes, error, is_new[best] = after[best], errors[best], False
        if error < _AIM:
            break
    return plan


def step_count(plan: Iterable[complex]) -> int:
    """The steps in a plan, where a conjugate pair counts as two."""
    return sum(2 if p.imag else 1 for p in plan)


def _candidates(model: ErrorModel, real: bool) -> Array:
    poles = model.stable_poles[model.poles.imag >= 0]
    moduli = -abs(poles) + 0j
    return moduli if real else np.concatenate([moduli, poles[poles.imag > _REAL * abs(poles)]])


def _as_shifts(poles: Array) -> Array:
    """One of each conjugate pair, mirrored to the left and made real where it nearly is."""
    imag = np.where(abs(poles.imag) > _REAL * abs(poles), abs(poles.imag), 0)
    return np.unique(-np.maximum(abs(poles.real), EPS * abs(poles)) + 1j * imag)


def _projection() -> Strategy:
    """Plain projection shifts: use every Ritz value once, then project anew."""
    waiting: list[complex] = []

    def plan(now: Situation) -> list[complex]:
        if not waiting:
            worst = max(now.models, key=lambda model: abs(model.by_mode().sum()))
            waiting.extend(map(complex, _as_shifts(worst.stable_poles)))
        return [waiting.pop()]

    return plan


def _estimate_extreme_poles(pencil: Pencil, pool: Pool, steps: int = 20) -> Array:
    """Ritz values from both ends of the spectrum, as shifts.

    The fast end comes from a shift beyond it, because E may be singular.
    """
    fast = -pencil.rates.max()
    ends = [ritz_values(pencil, pool.fetch([p])[p], p, steps)[0] for p in (0.0, fast)]
    return _as_shifts(np.concatenate(ends))


def penzl(poles: Array, count: int = 20) -> list[complex]:
    """Penzl's heuristic: the best single shift, then always the pole that is damped least."""
    effects = abs(damping(poles, poles))
    chosen = [int(effects.max(axis=1).argmin())]
    while len(chosen) < min(count, len(poles)):
        chosen.append(int(effects[chosen].prod(axis=0).argmax()))
    return [complex(p) for p in poles[chosen]]


def wachspress(a: float, b: float, tol: float) -> list[complex]:
    """Wachspress's optimal shifts for poles in [−b, −a], enough for a residual of ``tol``."""
    ratio = min(a / b, 0.9)  # the elliptic integrals break down for a single pole
    K, K_prime = scipy.special.ellipkm1([ratio**2, 1 - ratio**2])
    count = max(1, int(np.ceil(K / (2 * np.pi * K_prime) * np.log(4 / tol))))
    u = (np.arange(count) + 0.5) * K / count
    # dn(u) as a sum of hyperbolic secants, which stays accurate however small a/b is.
    terms = np.pi / (2 * K_prime) * abs(u[:, None] - 2 * K * np.arange(-12, 13))
    dn = np.pi / K_prime * (np.exp(-terms) / (1 + np.exp(-2 * terms))).sum(axis=1)
    return [complex(-b * value) for value in dn]
