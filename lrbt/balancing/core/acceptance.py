"""The final check, which every result passes before it is returned, whichever method made it.

Two errors are measured here, beside those that the method has estimated: the distance from the full
system's response, and the effect of rounding. A check returns its complaint, or nothing.
"""

import math
from dataclasses import replace

from lrbt.balancing.core import conditioning
from lrbt.balancing.core.realization import Realization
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


def measure(realization: Realization, equations: Equations) -> Realization:
    """The result with its ``mismatch`` from the full system, and its ``rounding``."""
    model = realization.model
    bound = 2 * realization.hsv[model.order :].sum() + realization.allowance
    distance = response_error(model, equations, realization.gain, realization.factors[0])
    if distance > bound:
        realization = replace(realization, mismatch=distance - bound)
    # The structures that prove stability also rule out cancellation between the states.
    if realization.factors[0].stability != PROVED:
        rounding = conditioning.rounding_error(
            realization, equations.problem, _rounding_limit(realization)
        )
        realization = replace(realization, rounding=rounding)
    return realization


def measure_steady_state(realization: Realization, equations: Equations) -> Realization:
    """With the ``mismatch`` that a nearly singular A causes. All methods have it, so it warns."""
    if realization.changes or not (
        realization.model.order and realization.gain.rounding > realization.promised
    ):
        return realization
    off = min(steady_error(realization.model, equations), realization.gain.rounding) / 2
    return (
        replace(realization, mismatch=max(realization.mismatch, off))
        if off > realization.promised
        else realization
    )


def blames_coordinates(realization: Realization) -> bool:
    """Whether the states cancel each other so much that rounding matters."""
    return realization.factors[0].stability != PROVED and _is_rounded(realization)


def needs_better_coordinates(realization: Realization) -> bool:
    misses_tol = realization.error > realization.budget.accepted and realization.model.order > 0
    if realization.factors[0].stability == PROVED:  # B and C can still cancel
        return misses_tol and _is_rounded(realization)
    return misses_tol or _is_rounded(realization)


def needs_exact_solves(realization: Realization, equations: Equations) -> bool:
    """Multigrid blurs a faint gain, as from a heater to a distant sensor."""
    if equations.space.is_exact or realization.error <= realization.budget.accepted:
        return False
    size = realization.budget.accepted * realization.coordinates.largest
    return _is_zero(realization) or size < EXACT * math.prod(equations.ports.sizes)


def check(realization: Realization, method: str, is_ill_conditioned: bool) -> str:
    """Whether all errors together are within the budget."""
    if realization.error <= realization.budget.accepted or _is_zero(realization):
        return ""
    limited = (
        f"rounding limits the Hankel singular values to about {min(realization.error, 1):.0e}·σ₁, "
        f"and tol is {realization.budget.tol:g}"
    )
    if is_ill_conditioned:
        return blame_coordinates(limited)
    return (
        f'With method="{method}", {limited}. Raise tol, or try another method: "adi" loses '
        "least when the poles span many orders of magnitude."
    )


def check_sensitivity(realization: Realization) -> str:
    """Whether the user's numbers determine the singular values at all."""
    allowed = _MEANINGLESS * realization.budget.accepted * realization.coordinates.largest
    return (
        _describe_sensitivity(realization, realization.budget.tol)
        if realization.sensitivity > allowed
        else ""
    )


def warn_of_reservations(realization: Realization, tol: float) -> None:
    """Tell the user what is doubtful about a result that has been accepted."""
    warn_if_unconfirmed(realization.factors[0].stability)
    if realization.sensitivity > _DOUBTFUL * tol * realization.coordinates.largest:
        warn(_describe_sensitivity(realization, tol))
    elif realization.error > tol and not realization.model.order:
        warn("The transfer function is zero up to rounding, so the singular values are mere noise.")
    elif realization.error > tol:
        warn(
            f"Rounding limits the Hankel singular values to about {realization.error:.0e}·σ₁, "
            f"above tol={tol:g}. The error bound allows for that."
        )


def _is_zero(realization: Realization) -> bool:
    """Whether no state matters. A projection cannot tell, since it blurs a faint gain."""
    return not (realization.model.order or realization.mismatch or realization.projection)


def _rounding_limit(realization: Realization) -> float:
    return realization.budget.accepted * realization.coordinates.largest / ROUNDINGS


def _is_rounded(realization: Realization) -> bool:
    return max(realization.rounding, realization.coordinates.noise / 10) > _rounding_limit(
        realization
    )


def _describe_sensitivity(realization: Realization, tol: float) -> str:
    return blame_coordinates(
        "rounding its entries moves the Hankel singular values by about "
        f"{realization.sensitivity / realization.coordinates.largest:.0e}·σ₁, and tol is {tol:g}"
    )
