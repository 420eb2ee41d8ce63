"""The one test that every result passes before it is returned, whichever method made it."""

import functools
import math
from dataclasses import replace

from lrbt.balancing.core import conditioning
from lrbt.balancing.core.algorithm import refined
from lrbt.balancing.core.balanced import Balanced
from lrbt.balancing.core.spot_checks import response_error, steady_error
from lrbt.errors import ConvergenceError, InputError, warn
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.stability import PROVED
from lrbt.lyapunov.choice import Attempt, first_accepted
from lrbt.lyapunov.diagnosis import ill_conditioned, sensitivity_error
from lrbt.lyapunov.solve import warn_if_unconfirmed
from lrbt.solvers import DIRECT
from lrbt.solvers.protocol import EXACT

#: A result that misses ``tol`` is an error, unless it is this accurate: then a warning.
_NEAR_ROUNDING = 1e-10
#: A method rounds each entry many times, which can add up to so many times one rounding.
_ROUNDINGS = 30
#: Coordinates are changed so many times at most.
_CHANGES = 3
#: If rounding the user's numbers moves the values by so many times tol, that is a warning, and
#: from the second value on an error. The result is accurate for the numbers as they are.
_DOUBTFUL, _MEANINGLESS = 10, 100


def accepted(equations: Equations) -> Balanced:
    """The first result that passes, of the methods that the options allow."""
    run = functools.partial(_attempted, equations, changes=_CHANGES)
    try:
        balanced = first_accepted(equations, run, lambda result: result.error)
    except ConvergenceError as refusal:
        if refusal.partial is None and (blame := sensitivity_error(equations.pencil)):
            raise blame from refusal
        raise
    if balanced.sensitivity > _MEANINGLESS * _allowed(equations) * balanced.coordinates.largest:
        raise ill_conditioned(_sensitivity(balanced, equations.options.tol), balanced)
    if balanced.model.order and balanced.gain.rounding > balanced.promised:
        off = min(steady_error(balanced.model, equations), balanced.gain.rounding) / 2
        if off > balanced.promised:  # only a warning, since another method has the same solves
            return replace(balanced, mismatch=max(balanced.mismatch, off))
    return balanced


def warn_of_reservations(balanced: Balanced, tol: float) -> None:
    """Tell the user what is doubtful about a result that has been accepted."""
    warn_if_unconfirmed(balanced.factors[0].stability)
    if balanced.sensitivity > _DOUBTFUL * tol * balanced.coordinates.largest:
        warn(str(ill_conditioned(_sensitivity(balanced, tol))))
    elif balanced.error > tol and not balanced.model.order:
        warn("The transfer function is zero up to rounding, so the singular values are mere noise.")
    elif balanced.error > tol:
        warn(
            f"Rounding limits the Hankel singular values to about {balanced.error:.0e}·σ₁, above "
            f"tol={tol:g}. The error bound allows for that."
        )


def _allowed(equations: Equations) -> float:
    return max(equations.options.tol, _NEAR_ROUNDING)


def _attempted(equations: Equations, attempt: Attempt, changes: int) -> Balanced:
    """The result of one method, or a `ConvergenceError` if it fails the check."""
    allowed = _allowed(equations)
    with attempt.started(equations) as method:
        balanced = refined(method, equations)
        if mismatch := _mismatch(balanced, equations):
            balanced = replace(balanced, mismatch=mismatch)
        limit = allowed * balanced.coordinates.largest / _ROUNDINGS
        # The structures that prove stability also rule out cancellation between the states.
        proved = balanced.factors[0].stability == PROVED
        if not proved:
            rounding = conditioning.rounding_error(balanced, equations.problem, limit)
            balanced = replace(balanced, rounding=rounding)
    is_rounded = max(balanced.rounding, balanced.coordinates.noise / 10) > limit
    misses_tol = balanced.error > allowed and balanced.model.order > 0
    # B and C can cancel even in those structures, but that matters only if it costs tol.
    worth_a_change = (is_rounded and misses_tol) if proved else (is_rounded or misses_tol)
    if worth_a_change and changes and conditioning.can_change(balanced):
        balanced = _in_better_coordinates(balanced, equations, attempt, changes - 1)

    # A projection and multigrid both blur a faint gain, as from a heater to a distant sensor.
    negligible = not (balanced.model.order or balanced.mismatch or balanced.factors[0].projection)
    is_exact, size = equations.space.is_exact, allowed * balanced.coordinates.largest
    if balanced.error <= allowed or (negligible and is_exact):
        return balanced
    if not is_exact and (negligible or size < EXACT * math.prod(equations.ports.sizes)):
        options = replace(equations.options, solver=DIRECT)
        with Equations.opened(equations.problem, options, both=True) as exact:
            return accepted(exact)
    limited = (
        f"rounding limits the Hankel singular values to about {min(balanced.error, 1):.0e}·σ₁, "
        f"and tol is {equations.options.tol:g}"
    )
    if is_rounded and not proved:
        raise ill_conditioned(limited, balanced)
    raise ConvergenceError(
        f'With method="{attempt.name}", {limited}. Raise tol, or try another method: "adi" loses '
        "least when the poles span many orders of magnitude.",
        balanced,
    )


def _in_better_coordinates(
    balanced: Balanced, equations: Equations, attempt: Attempt, changes: int
) -> Balanced:
    """The same method again in nearly balanced coordinates, or ``balanced`` if that fails."""
    problem, bases = conditioning.changed(balanced)
    options = replace(equations.options, solver="auto")
    try:
        with Equations.opened(problem, options, both=True) as inner:
            better = _attempted(inner, attempt, changes)
    except (ConvergenceError, InputError):
        return replace(balanced, rounding=_ROUNDINGS * balanced.rounding)
    better = replace(better, changes=(*better.changes, bases))
    sensitivity = conditioning.rounding_effect(better, equations.problem, of_data=True)
    return replace(better, sensitivity=sensitivity)


def _mismatch(balanced: Balanced, equations: Equations) -> float:
    """How far the balanced model is from the full system, beyond what its own bound allows."""
    model, found = balanced.model, balanced.factors[0]
    bound = 2 * balanced.hsv[model.order :].sum() + balanced.allowance
    return max(response_error(model, equations, balanced.gain, found) - bound, 0.0)


def _sensitivity(balanced: Balanced, tol: float) -> str:
    return (
        "rounding its entries moves the Hankel singular values by about "
        f"{balanced.sensitivity / balanced.coordinates.largest:.0e}·σ₁, and tol is {tol:g}"
    )
