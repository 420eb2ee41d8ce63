"""`solve_lyapunov`: one equation, by any method, with its residual checked."""

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from lrbt.descriptor import Problem, SingularMassError
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, MatrixLike
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.lyapunov.choice import Attempt, first_accepted
from lrbt.lyapunov.diagnosis import explained
from lrbt.lyapunov.method import Equations
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.solution import LyapunovSolution, finished, relative_residual
from lrbt.lyapunov.stability import UNCONFIRMED
from lrbt.solvers import UserSolver

#: Compressing the factor to this accuracy changes Z Zᵀ by less than rounding its entries does.
_COMPRESSION = 1e-9
#: Recombined equations are solved so much more closely, since undoing that adds up residuals.
_RECOMBINING = 100


def solve_lyapunov(
    A: MatrixLike,
    B: MatrixLike,
    E: MatrixLike | None = None,
    *,
    method: str = "auto",
    tol: float = 1e-10,
    shifts: str | ArrayLike = "auto",
    solver: str | UserSolver = "auto",
    maxiter: int | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> LyapunovSolution:
    """Solve ``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` for a real factor Z with X ≈ Z Zᵀ.

    The pencil (A, E) must be stable. The residual, recomputed from Z, is at most ``tol`` relative
    to ‖B Bᵀ‖₂. Where rounding Z's entries alone exceeds that, an `LrbtWarning` says so. For the
    observability equation, pass Aᵀ, Cᵀ and Eᵀ. The other options are those of `balance`.

    Raises `InputError`, `UnstableSystemError`, or `ConvergenceError` with the solution so far.
    """
    options = Options.checked(method, tol, shifts, solver, maxiter, progress, threads)
    A = matrices.square_matrix("A", A)
    B = matrices.input_matrix(B, A.shape[0])
    matrices.check_magnitude("B", B)
    E = None if E is None else matrices.square_matrix("E", E, A.shape[0])
    A, B, _, E = without_empty_nodes(A, B, B.T, E)
    solution = options.run(lambda: _in_any_form(Pencil.of(A, E), B, options))
    warn_if_unconfirmed(solution.stability)
    if solution.residual > tol:
        warn(
            f"Rounding limits the residual to {solution.residual:.1e}, above tol={tol:g}: "
            "the poles span too many orders of magnitude for more."
        )
    return solution


def warn_if_unconfirmed(stability: str) -> None:
    """Tell the user if the probe for unstable poles has not finished."""
    if stability == UNCONFIRMED:
        warn(
            "Stability is not confirmed: the system has many lightly damped modes that its inputs "
            "and outputs barely touch, so an unstable or very sharp one may have been missed. "
            'method="bartels-stewart" sees every pole.'
        )


def solution_of(pencil: Pencil, B: Array, options: Options) -> LyapunovSolution:
    """`solve_lyapunov` for checked arguments, without its warnings."""
    problem = Problem.of(pencil, B, B.T[:1], np.zeros((1, B.shape[1])), options.solver)
    if B[pencil.algebraic].any():
        raise InputError(
            "B acts on the algebraic equations (the zero rows of E, or its dependent ones), so the "
            "Lyapunov equation has no solution. lrbt.balance removes this algebraic part first."
        )
    try:
        with Equations.opened(problem, options, both=False) as equations:
            run = functools.partial(_solved, equations)
            return first_accepted(equations, run, lambda solution: solution.residual)
    except UnstableSystemError as error:
        raise explained(error.pole or 0, problem, options, 0.0) from None


def _in_any_form(pencil: Pencil, B: Array, options: Options) -> LyapunovSolution:
    """`solution_of`, also where the algebraic equations are not yet zero rows of E."""
    try:
        return solution_of(pencil, B, options)
    except SingularMassError:
        change = Recombination.of(pencil.A, pencil.E)

    def restored(solution: LyapunovSolution) -> LyapunovSolution:
        Z = matrices.frozen(change.right @ solution.Z)
        residual = relative_residual(pencil.A, pencil.E, B, Z)
        return dataclasses.replace(solution, Z=Z, residual=residual)

    recombined = Pencil.of(*change.pencil(pencil.A, pencil.E))
    tighter = dataclasses.replace(
        options, tol=max(options.tol / _RECOMBINING, min(options.tol, EPS))
    )
    try:
        solution = solution_of(recombined, change.inputs(B), tighter)
    except ConvergenceError as error:
        error.partial = error.partial and restored(error.partial)
        raise
    return _certified(restored(solution), pencil, B, options.tol)


def _solved(equations: Equations, attempt: Attempt) -> LyapunovSolution:
    """The solution of the controllability equation by one method, with its residual checked."""
    pencil, B = equations.pencil, equations.problem.B
    with attempt.started(equations) as method:
        try:
            method.converge()
        except ConvergenceError as error:
            for factor in method.factors():
                error.partial = finished(factor, pencil.A, pencil.E, B, _COMPRESSION)
            raise
        solution = finished(method.factors()[0], pencil.A, pencil.E, B, _COMPRESSION)
    return _certified(solution, pencil, B, equations.options.tol)


def _certified(
    solution: LyapunovSolution, pencil: Pencil, B: Array, tol: float
) -> LyapunovSolution:
    """``solution``, if its residual meets ``tol`` or is as small as rounding allows."""
    if solution.residual <= tol:
        return solution
    rows = np.linalg.norm(solution.Z, axis=1)
    sizes = [np.linalg.norm(rows if M is None else abs(M) @ rows) for M in (pencil.A, pencil.E)]
    rounding = EPS * sizes[0] * sizes[1] / np.linalg.norm(B, 2) ** 2
    if tol >= EPS and solution.residual <= 100 * rounding:
        return solution
    raise ConvergenceError(
        f'method="{solution.method}" reaches a residual of {solution.residual:.1e} only, and tol '
        f"is {tol:g}. Rounding alone causes about {rounding:.0e}. Raise tol, or try another "
        "method.",
        solution,
    )
