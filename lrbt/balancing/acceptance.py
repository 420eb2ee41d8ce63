"""The one test that every result passes before it is returned, whichever method made it."""

import dataclasses
import functools

import numpy as np

from lrbt.balancing import conditioning
from lrbt.balancing.gramians import Gramians
from lrbt.balancing.refinement import refined
from lrbt.errors import ConvergenceError, InputError, warn
from lrbt.lyapunov.choice import Attempt, first_accepted
from lrbt.lyapunov.diagnosis import blurred, ill_conditioned
from lrbt.lyapunov.method import Equations
from lrbt.lyapunov.solve import warn_if_unconfirmed
from lrbt.lyapunov.stability import PROVED
from lrbt.solvers.boundary import narrowed

#: A result that misses ``tol`` is an error, unless it is this accurate: then a warning.
_NEAR_ROUNDING = 1e-10
#: The balanced model is compared with the full system at zero, and at so many other points.
_POINTS = 3
#: New points keep this relative distance from the poles, near which rounding is amplified.
_CLEARANCE = 1e-4
#: A method rounds each entry many times, which can add up to so many times one rounding.
_ROUNDINGS = 30
#: Coordinates are changed so many times at most.
_CHANGES = 3
#: If rounding the user's numbers moves the values by so many times tol, that is a warning, and
#: from the second value on an error. The result is accurate for the numbers as they are.
_DOUBTFUL, _MEANINGLESS = 10, 100


def accepted(equations: Equations) -> Gramians:
    """The first result that passes, of the methods that the options allow."""
    run = functools.partial(_attempted, equations, changes=_CHANGES)
    try:
        gramians = first_accepted(equations, run, lambda result: result.error)
    except ConvergenceError as refusal:
        if refusal.partial is None and (blame := blurred(equations.pencil)):
            raise blame from refusal
        raise
    if gramians.sensitivity > _MEANINGLESS * _allowed(equations) * gramians.largest:
        raise ill_conditioned(_sensitivity(gramians, equations.options.tol), gramians)
    return gramians


def warn_of_reservations(gramians: Gramians, tol: float) -> None:
    """Tell the user what is doubtful about a result that has been accepted."""
    warn_if_unconfirmed(gramians.factors[0].stability)
    if gramians.sensitivity > _DOUBTFUL * tol * gramians.largest:
        warn(str(ill_conditioned(_sensitivity(gramians, tol))))
    elif gramians.error > tol and not len(gramians.A):
        warn("The transfer function is zero up to rounding, so the singular values are mere noise.")
    elif gramians.error > tol:
        warn(
            f"Rounding limits the Hankel singular values to about {gramians.error:.0e}·σ₁, above "
            f"tol={tol:g}. The error bound allows for that."
        )


def _allowed(equations: Equations) -> float:
    return max(equations.options.tol, _NEAR_ROUNDING)


def _attempted(equations: Equations, attempt: Attempt, changes: int) -> Gramians:
    allowed = _allowed(equations)
    with attempt.started(equations) as method:
        gramians = refined(method, equations)
        gramians = dataclasses.replace(gramians, mismatch=_mismatch(gramians, equations))
        limit = allowed * gramians.largest / _ROUNDINGS
        # The structures that prove stability also rule out cancellation between the states.
        natural = gramians.factors[0].stability == PROVED
        if not natural and conditioning.may_be_ill_conditioned(gramians, limit / 3):
            effect = conditioning.rounding_effect(gramians, equations.problem)
            gramians = dataclasses.replace(gramians, rounding=3 * effect)
    blamed = max(gramians.rounding, gramians.coordinates.noise / 10) > limit
    refused = gramians.error > allowed and len(gramians.A) > 0
    # B and C can cancel even between natural states, but that matters only if it costs tol.
    wanting = (blamed and refused) if natural else (blamed or refused)
    if wanting and changes and conditioning.can_change(gramians):
        gramians = _in_better_coordinates(gramians, equations, attempt, changes - 1)

    negligible = not len(gramians.A) and not gramians.mismatch
    if gramians.error <= allowed or negligible:
        return gramians
    limited = (
        f"rounding limits the Hankel singular values to about {min(gramians.error, 1):.0e}·σ₁, "
        f"and tol is {equations.options.tol:g}"
    )
    if blamed and not natural:
        raise ill_conditioned(limited, gramians)
    raise ConvergenceError(
        f'With method="{attempt.name}", {limited}. Raise tol, or try another method: "adi" loses '
        "least when the poles span many orders of magnitude.",
        gramians,
    )


def _in_better_coordinates(
    gramians: Gramians, equations: Equations, attempt: Attempt, changes: int
) -> Gramians:
    """The same method again in nearly balanced coordinates, or ``gramians`` if that fails."""
    problem, embedding = conditioning.changed(gramians)
    options = dataclasses.replace(equations.options, solver="auto")
    try:
        with Equations.opened(problem, options, both=True) as inner:
            better = _attempted(inner, attempt, changes)
    except (ConvergenceError, InputError):
        return dataclasses.replace(gramians, rounding=_ROUNDINGS * gramians.rounding)
    better = dataclasses.replace(better, embeddings=(*better.embeddings, embedding))
    sensitivity = conditioning.rounding_effect(better, equations.problem, of_data=True)
    return dataclasses.replace(better, sensitivity=sensitivity)


def _mismatch(gramians: Gramians, equations: Equations) -> float:
    """How far the balanced model is from the full system, beyond what its own bound allows.

    This trusts nothing that the method has estimated. The points are those at which the system is
    factorized already. A dense method has only zero, and can afford to add the heaviest poles.
    """
    problem, pool, A = equations.problem, equations.pool, gramians.A
    shifts = sorted((p for p in pool.shifts if p.real < 0), key=abs)
    if not len(gramians.factors[0].shifts) and len(A):
        leading = np.linalg.eigvals(A[: 2 * _POINTS, : 2 * _POINTS])
        leading = leading[(leading.real < 0) & (leading.imag >= 0)]
        shifts = [complex(min(p.real, -_CLEARANCE * abs(p)), p.imag) for p in leading]
    shifts = shifts[:: -(-len(shifts) // _POINTS) or 1]
    u = np.random.default_rng(0).standard_normal((problem.B.shape[1], 1))
    u /= np.linalg.norm(u)
    full = {0j: -gramians.gain.value @ u}
    for p in shifts:
        full[p] = problem.C @ pool.fetch([p])[p].solve(problem.B @ u)

    def error(p: complex) -> float:
        try:
            small = gramians.C @ np.linalg.solve(A + narrowed(p) * np.eye(len(A)), gramians.B @ u)
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.linalg.norm(full[p] - small))

    beyond = 2 * gramians.hsv[len(A) :].sum() + gramians.uncomputed
    return max(max(map(error, full)) - beyond, 0.0)


def _sensitivity(gramians: Gramians, tol: float) -> str:
    return (
        "rounding its entries moves the Hankel singular values by about "
        f"{gramians.sensitivity / gramians.largest:.0e}·σ₁, and tol is {tol:g}"
    )
