"""`balance` and `reduce`."""

from typing import Any

from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.balancing import gramians
from lrbt.balancing.result import Balancing, Problem, check_target
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.interop import as_system
from lrbt.linalg.matrices import check_magnitude, real_number
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.options import Options, by_best_method
from lrbt.lyapunov.stability import unstable
from lrbt.solvers import UserSolver
from lrbt.system import ReducedSystem, System

_SMALLEST_TOL = 1e-15
#: A result that misses ``tol`` is an error, unless it is this accurate: then a warning.
_NEAR_ROUNDING = 1e-10


def balance(
    system: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    offset: float = 0.0,
    shifts: str | ArrayLike = "auto",
    solver: str | UserSolver = "auto",
    maxiter: int | None = None,
    progress: bool = False,
) -> Balancing:
    """Compute both Gramians and the Hankel singular values, each within ``tol``·σ₁.

    This is the expensive step; the result then gives reduced models of any order cheaply.

    Args:
        system: A stable `System`, or a continuous-time model of pyMOR, python-control or
            ``scipy.signal``. E may be singular if its zero rows mark equations of index 1.
        method: "adi", "sign", "bartels-stewart", or "auto" to choose by size and structure and go
            over to a dense method if ADI stalls.
        tol: The accuracy of the singular values, relative to the largest.
        offset: α, to balance A − αE for a system whose poles are only left of α. Reduced models
            are shifted back, and their bound holds for Re s ≥ α.
        shifts: For ADI: "auto", "projection", "penzl", "wachspress", or numbers to use in turn.
        solver: For ADI: "auto", "superlu", "cholmod", "mumps", or an object with a method
            ``factorize(A, E, shift)`` whose result has ``solve(R)`` and ``solve_transposed(R)``.
        maxiter: The most ADI steps to take. Giving it rules out going over to a dense method.
        progress: Whether to show a progress bar on standard error.

    Raises `InputError`, `UnstableSystemError`, or `ConvergenceError` with the `Balancing` so far.
    """
    options = Options.checked(method, tol, shifts, solver, maxiter, progress)
    if tol < _SMALLEST_TOL:
        raise InputError(f"tol={tol:g} is beyond double precision; use at least {_SMALLEST_TOL}.")
    model, offset = as_system(system), real_number("offset", offset)
    check_magnitude("B", model.B)
    check_magnitude("C", model.C)
    try:
        balancing, error = solvers.run(options.solver, lambda: _balance(model, offset, options))
    except UnstableSystemError as failure:
        if offset and failure.pole is not None:
            raise unstable(failure.pole + offset, offset) from None
        raise
    if error > tol:
        warn(
            f"Rounding limits the Hankel singular values to about {error:.0e}·σ₁, above "
            f"tol={tol:g}. The error bound allows for that."
        )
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


def _balance(system: System, offset: float, options: Options) -> tuple[Balancing, float]:
    """The result, and the estimated error of its singular values relative to σ₁."""
    pencil = Pencil.of(system.A, system.E, offset)
    B, C, D = pencil.without_algebraic_part(system.B, system.C, options.solver)
    problem = Problem(pencil, B, C, system.D + D, offset)

    def checked(result: gramians.Gramians) -> gramians.Gramians:
        if result.error <= max(options.tol, _NEAR_ROUNDING):
            return result
        raise ConvergenceError(
            f'With method="{result.drafts[0].method}", rounding limits the Hankel singular values '
            f"to about {result.error:.0e}·σ₁, and tol is {options.tol:g}. Raise tol, or try "
            'another method: "adi" loses least when the poles span many orders of magnitude.',
            result,
        )

    try:
        result = by_best_method(
            pencil,
            max(system.n_inputs, system.n_outputs),
            options,
            lambda impatient: checked(gramians.by_adi(pencil, B, C, options, impatient)),
            lambda method: checked(gramians.by_dense_method(method, pencil, B, C, options)),
        )
    except ConvergenceError as failure:
        if failure.partial is not None:
            failure.partial = Balancing(problem, failure.partial, options.tol)
        raise
    return Balancing(problem, result, options.tol), result.error
