"""Choosing ``tol`` for the error that a reduced model may have, so that no work is wasted."""

import contextlib
from dataclasses import replace

import numpy as np

from lrbt.balancing.preparation import Task, balanced
from lrbt.balancing.result import Balancing, allowed_error
from lrbt.balancing.target import Target
from lrbt.errors import ConvergenceError
from lrbt.lyapunov.base.options import LOOSEST_TOL, Options

#: The accuracy of the singular values, over σ₁, unless the user or a target asks for another.
USUAL_TOL = 1e-8
#: The singular values may be off by this share of the allowed error. What that adds to the bound
#: then costs a state at most, on the gallery's systems and the public benchmarks.
_SHARE = 0.02
#: A projection adds its error to the bound only once, so it may be off by so many times as much.
_SLACK = 5.0
#: If a loose tol leaves a least bound above this share of the allowed error, it may cost states.
_TOO_CLOSE = 0.25
#: Each new try cuts tol by at least the first number, down to the second, which is mere rounding.
_CUT, _TIGHTEST_TOL = 100, 1e-13


def tol_for(target: Target, gain: float) -> float:
    """The tol that serves the target, for a system whose peak ``gain`` is known beforehand."""
    share = target.relative_error or (target.error or 0.0) / (gain or 1.0)
    return min(max(_SHARE * share, _TIGHTEST_TOL), LOOSEST_TOL) if share else USUAL_TOL


def with_rank(order: int, balancing: Balancing, task: Task, options: Options) -> Balancing:
    """``balancing``, or a more accurate one if its rank falls short of an order that is there."""
    above_rounding = np.count_nonzero(balancing.hsv > _TIGHTEST_TOL * balancing.hankel_norm)
    if balancing.rank < order <= above_rounding:
        with contextlib.suppress(ConvergenceError):
            return balanced(task, replace(options, tol=options.tol / _CUT))
    return balancing


def balanced_for(target: Target, task: Task, options: Options) -> Balancing:
    """The balancing with the loosest tol that serves the target's error.

    ``options`` hold the default tol. A tighter one is taken only if that cannot reach the error.
    """
    usual = options.tol
    if task.x0 is not None:  # the bounds for initial states need accurate Gramians
        first = options
    elif target.relative_error:
        tol = max(usual, min(_SHARE * target.relative_error, LOOSEST_TOL))
        first = replace(options, tol=tol, slack=_SLACK if tol > usual else 1.0)
    else:
        first = replace(options, atol=_SHARE * (target.error or 0.0), slack=_SLACK)
    balancing = balanced(task, first)

    while balancing.rank and balancing.tol > _TIGHTEST_TOL:
        allowed, is_loose = allowed_error(balancing, target), balancing.tol > usual
        if balancing.error_bound(balancing.rank) <= allowed * (_TOO_CLOSE if is_loose else 1):
            break
        share = allowed / (balancing._truncation.balanced.coordinates.largest or allowed)
        if not is_loose and share < _TIGHTEST_TOL:
            break
        tol = max(min(_SHARE * share, balancing.tol / _CUT), usual if is_loose else _TIGHTEST_TOL)
        if is_loose:
            del balancing  # so that two sets of factors are never held at once
        try:
            balancing = balanced(task, replace(options, tol=tol))
        except ConvergenceError:
            if is_loose:
                raise
            break
    return balancing
