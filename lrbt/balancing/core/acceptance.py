"""The final check, which every result passes before it is returned, whichever method made it.

Two errors are measured here, beside those that the method has estimated: the distance from the full
system's response, and the effect of rounding. A check returns its complaint, or nothing.
"""

import math
from dataclasses import replace

from lrbt.balancing.core import conditioning
from lrbt.balancing.core.balanced import Balanced
from lrbt.balancing.core.spot_checks import response_error, steady_error
from lrbt.errors import warn
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.stability import PROVED
from lrbt.lyapunov.diagnosis import blame_coordinates
from lrbt.lyapunov.solve import warn_if_unconfirmed
from lrbt.solvers.protocol import EXACT

#: A method rounds each entry many times. That can add up to this multiple of one rounding.
ROUNDINGS = 30
#: The effect of rounding the user's numbers, over tol, from which it is a warning, and an error.
#: The result is accurate for the numbers as they are.
_DOUBTFUL, _MEANINGLESS = 10, 100


def measure(balanced: Balanced, equations: Equations) -> Balanced:
    """The result with its ``mismatch`` from the full system, and its ``rounding``."""
    model = balanced.model
    bound = 2 * balanced.hsv[model.order :].sum() + balanced.allowance
    distance = response_error(model, equations, balanced.gain, balanced.factors[0])
    if distance > bound:
        balanced = replace(balanced, mismatch=distance - bound)
    # The structures that prove stability also rule out cancellation between the states.
    if balanced.factors[0].stability != PROVED:
        rounding = conditioning.rounding_error(
            balanced, equations.problem, _rounding_limit(balanced)
        )
        balanced = replace(balanced, rounding=rounding)
    return balanced


def measure_steady_state(balanced: Balanced, equations: Equations) -> Balanced:
    """With the ``mismatch`` that a nearly singular A causes. Any method has it, so it only warns."""
    if balanced.changes or not (
        balanced.model.order and balanced.gain.rounding > balanced.promised
    ):
        return balanced
    off = min(steady_error(balanced.model, equations), balanced.gain.rounding) / 2
    return (
        replace(balanced, mismatch=max(balanced.mismatch, off))
        if off > balanced.promised
        else balanced
    )


def blames_coordinates(balanced: Balanced) -> bool:
    """Whether the states cancel each other so much that rounding matters."""
    return balanced.factors[0].stability != PROVED and _is_rounded(balanced)


def needs_better_coordinates(balanced: Balanced) -> bool:
    misses_tol = balanced.error > balanced.budget.accepted and balanced.model.order > 0
    if balanced.factors[0].stability == PROVED:  # B and C can still cancel
        return misses_tol and _is_rounded(balanced)
    return misses_tol or _is_rounded(balanced)


def needs_exact_solves(balanced: Balanced, equations: Equations) -> bool:
    """Multigrid blurs a faint gain, as from a heater to a distant sensor."""
    if equations.space.is_exact or balanced.error <= balanced.budget.accepted:
        return False
    size = balanced.budget.accepted * balanced.coordinates.largest
    return _is_zero(balanced) or size < EXACT * math.prod(equations.ports.sizes)


def check(balanced: Balanced, method: str, is_ill_conditioned: bool) -> str:
    """Whether all errors together are within the budget."""
    if balanced.error <= balanced.budget.accepted or _is_zero(balanced):
        return ""
    limited = (
        f"rounding limits the Hankel singular values to about {min(balanced.error, 1):.0e}·σ₁, "
        f"and tol is {balanced.budget.tol:g}"
    )
    if is_ill_conditioned:
        return blame_coordinates(limited)
    return (
        f'With method="{method}", {limited}. Raise tol, or try another method: "adi" loses '
        "least when the poles span many orders of magnitude."
    )


def check_sensitivity(balanced: Balanced) -> str:
    """Whether the user's numbers determine the singular values at all."""
    allowed = _MEANINGLESS * balanced.budget.accepted * balanced.coordinates.largest
    return (
        _describe_sensitivity(balanced, balanced.budget.tol)
        if balanced.sensitivity > allowed
        else ""
    )


def warn_of_reservations(balanced: Balanced, tol: float) -> None:
    """Tell the user what is doubtful about a result that has been accepted."""
    warn_if_unconfirmed(balanced.factors[0].stability)
    if balanced.sensitivity > _DOUBTFUL * tol * balanced.coordinates.largest:
        warn(_describe_sensitivity(balanced, tol))
    elif balanced.error > tol and not balanced.model.order:
        warn("The transfer function is zero up to rounding, so the singular values are mere noise.")
    elif balanced.error > tol:
        warn(
            f"Rounding limits the Hankel singular values to about {balanced.error:.0e}·σ₁, above "
            f"tol={tol:g}. The error bound allows for that."
        )


def _is_zero(balanced: Balanced) -> bool:
    """Whether no state matters. A projection cannot tell, since it blurs a faint gain."""
    return not (balanced.model.order or balanced.mismatch or balanced.projection)


def _rounding_limit(balanced: Balanced) -> float:
    return balanced.budget.accepted * balanced.coordinates.largest / ROUNDINGS


def _is_rounded(balanced: Balanced) -> bool:
    return max(balanced.rounding, balanced.coordinates.noise / 10) > _rounding_limit(balanced)


def _describe_sensitivity(balanced: Balanced, tol: float) -> str:
    return blame_coordinates(
        "rounding its entries moves the Hankel singular values by about "
        f"{balanced.sensitivity / balanced.coordinates.largest:.0e}·σ₁, and tol is {tol:g}"
    )
