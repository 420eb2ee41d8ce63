"""`balance` and `reduce`."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from lrbt.balancing.acceptance import accepted, warn_of_reservations
from lrbt.balancing.band import BandTruncation
from lrbt.balancing.gramians import Gramians
from lrbt.balancing.preparation import prepared
from lrbt.balancing.result import Balancing, check_target
from lrbt.balancing.scales import Scales
from lrbt.balancing.structure import first_order
from lrbt.balancing.unstable import stable_part
from lrbt.descriptor import Problem
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError
from lrbt.interop import as_model
from lrbt.linalg.fixed_nodes import without_empty_nodes, without_penalties
from lrbt.linalg.matrices import choice, frequency_band, real_number
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.diagnosis import explained
from lrbt.lyapunov.krylov.structure import Frequencies
from lrbt.lyapunov.method import Equations
from lrbt.lyapunov.options import Options
from lrbt.second_order import SecondOrderSystem
from lrbt.solvers import UserSolver, one_blas_thread
from lrbt.system import ReducedSystem, System

#: A few rounding errors of σ₁ itself.
_SMALLEST_TOL = 1e-15


def balance(
    system: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    offset: float = 0.0,
    band: ArrayLike | None = None,
    unstable: str = "raise",
    input_scale: ArrayLike | None = None,
    output_scale: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    shifts: str | ArrayLike = "auto",
    solver: str | UserSolver = "auto",
    maxiter: int | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Balancing:
    """Compute both Gramians and the Hankel singular values, each within ``tol``·σ₁.

    This is the expensive step; the result then gives reduced models of any order cheaply.

    Args:
        system: A stable `System` or `SecondOrderSystem`, or a continuous-time model of pyMOR,
            python-control or ``scipy.signal``. E may be singular, with index 1.
        method: "adi", "krylov" (projection, from which ADI takes over if it fails), "sign",
            "bartels-stewart", or "auto" to choose by size and structure and go on to the next
            method if one stalls.
        tol: The accuracy of the singular values, relative to the largest.
        offset: α, to balance A − αE for a system whose poles are only left of α. Reduced models
            are shifted back, and their bound holds for Re s ≥ α.
        band: The lowest and the highest frequency that matter, in rad/s. The states are spent on
            this band, and the singular values and the bound are those of the band.
        unstable: "raise", or "keep" to keep the poles on or right of the axis that the ports see,
            and balance the rest. Orders count both parts.
        input_scale, output_scale: The typical size of each input and output. Singular values,
            Gramians and bound are then those of diag(output_scale)⁻¹ G diag(input_scale), while
            reduced models keep the user's units.
        x0: An initial state, or columns that span several. They are balanced as further inputs,
            and reduced models get `ReducedSystem.x0_bounds`.
        shifts: For ADI: "auto", "projection", "penzl", "wachspress", or numbers to use in turn.
        solver: "auto", "superlu", "rslab", "cholmod", "mumps", or an object with a method
            ``factorize(A, E, shift)`` whose result has ``solve(R)`` and ``solve_transposed(R)``.
        maxiter: The most steps to take. Giving it rules out going over to another method.
        progress: Whether to show a progress bar on standard error.
        threads: The most cores to use; by default all that the process may.

    Raises `InputError`, `UnstableSystemError`, or `ConvergenceError` with the `Balancing` so far.
    """
    options = Options.checked(method, tol, shifts, solver, maxiter, progress, threads)
    if tol < _SMALLEST_TOL:
        raise InputError(f"tol={tol:g} is beyond double precision; use at least {_SMALLEST_TOL}.")
    model = as_model(system)
    where = Frequencies(
        real_number("offset", offset), None if band is None else frequency_band(band)
    )
    keep = choice("unstable", unstable, ("raise", "keep")) == "keep"
    if x0 is not None and band is not None:
        raise InputError("x0 and band do not combine: a released state excites every frequency.")
    if x0 is not None and keep:
        raise InputError(
            'x0 and unstable="keep" do not combine: the response to a released state need not '
            "decay. Pass an offset, or add the column E x0 to B."
        )
    scales = Scales.checked(input_scale, output_scale, (model.n_outputs, model.n_inputs))
    run = functools.partial(_balance, where=where, options=options, keep=keep)
    balancing, gramians = options.run(
        lambda: prepared(run, model, scales, x0, where.offset, options)
    )
    warn_of_reservations(gramians, tol)
    return balancing


def reduce(
    system: Any,
    order: int | None = None,
    *,
    energy: float | None = None,
    error: float | None = None,
    match_dc: bool = False,
    **options: Any,
) -> ReducedSystem:
    """`balance` with the given options, then `Balancing.truncate`, in one call."""
    check_target(order, energy, error)
    return balance(system, **options).truncate(order, energy=energy, error=error, match_dc=match_dc)


def _balance(
    model: System | SecondOrderSystem, where: Frequencies, options: Options, keep: bool
) -> tuple[Balancing, Gramians]:
    system, options, steps = first_order(model, options, where, may_be_free=keep)
    offset = where.offset
    A, B, C, E = without_penalties(*without_empty_nodes(system.A, system.B, system.C, system.E))
    problem = Problem.of(Pencil.of(A, E, offset), B, C, system.D, options.solver)
    try:
        if keep:
            problem, gramians, kept = stable_part(problem, options, offset)
            steps = [*steps, *kept]
        else:
            with Equations.opened(problem, options, both=True) as equations:
                gramians = accepted(equations)
    except UnstableSystemError as failure:
        raise explained(failure.pole or 0, problem, options, offset) from None
    except ConvergenceError as failure:
        if failure.partial is not None:
            failure.partial = Balancing(problem, failure.partial, options, offset, steps)
        raise
    with one_blas_thread():
        in_band = where.band and BandTruncation(gramians, options.tol, offset, where.band)
    return Balancing(problem, gramians, options, offset, steps, in_band), gramians
