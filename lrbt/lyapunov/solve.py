"""`solve_lyapunov`: one equation, by any method, with its residual checked."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.budget import Budget
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, MatrixLike
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.solution import LyapunovSolution, finish_solution, relative_residual
from lrbt.lyapunov.base.stability import UNCONFIRMED
from lrbt.lyapunov.choice import Attempt, Outcome, try_methods
from lrbt.lyapunov.diagnosis import explain_instability
from lrbt.models.descriptor import Problem
from lrbt.parallel.cores import using_threads
from lrbt.solvers import UserSolver
from lrbt.solvers.mass import SingularMassError

#: The residual that is put down to rounding, as a multiple of the effect of rounding Z once. A
#: method rounds each entry many times.
_ROUNDINGS = 100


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
    """Solve ``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` for a real factor Z with few columns and X ≈ Z Zᵀ.

    X is the controllability Gramian of ``E x' = A x + B u``. For the observability Gramian, pass
    Aᵀ, Cᵀ and Eᵀ. Every mode of the system must decay.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
    B : array_like, shape (n, m) or (n,)
    E : array_like or sparse matrix, shape (n, n), optional
        The identity by default. It may be singular with index 1, if B does not act on the algebraic
        equations.
    method : {"auto", "adi", "krylov", "sign", "bartels-stewart"}
        "adi" suits large sparse matrices, the last two small ones. "krylov" means "adi" for a
        single equation. "auto" chooses by size, and goes on to the next method if one stalls.
    tol : float
        The largest 2-norm of the left-hand side, relative to ‖B Bᵀ‖₂. It is recomputed from Z.
    shifts : {"auto", "projection", "penzl", "wachspress"} or array_like
        For ADI: how its shifts are chosen, or numbers in 1/s to use in turn.
    solver : str or object
        What solves with A + shift·E, as for `balance`.
    maxiter : int, optional
        The most steps to take. Giving it rules out going over to another method.
    progress : bool
        Whether to show a progress bar on standard error.
    threads : int, optional
        The most cores to use; by default all that the process may.

    Returns
    -------
    LyapunovSolution

    Raises
    ------
    InputError
        If a matrix or an option cannot be used.
    UnstableSystemError
        If a mode does not decay.
    ConvergenceError
        If ``tol`` is not met. Its ``partial`` holds the solution so far.

    Warns
    -----
    LrbtWarning
        If rounding the entries of Z alone leaves a residual above ``tol``.

    References
    ----------
    Benner, Kürschner and Saak, Numerical Algorithms 62 (2013), for ADI; Hammarling, IMA Journal of
    Numerical Analysis 2 (1982), and Roberts, International Journal of Control 32 (1980), for the
    dense methods.

    Examples
    --------
    >>> import lrbt
    >>> Z = lrbt.solve_lyapunov([[-1, 0], [0, -2]], [1, 1]).Z
    >>> (Z @ Z.T).round(3)
    array([[0.5  , 0.333],
           [0.333, 0.25 ]])
    """
    options = Options(method, Budget(tol), shifts, solver, maxiter, progress, threads).check()
    A = matrices.square_matrix("A", A)
    B = matrices.input_matrix(B, A.shape[0])
    matrices.check_magnitude("B", B)
    E = None if E is None else matrices.square_matrix("E", E, A.shape[0])
    A, B, _, E = without_empty_nodes(A, B, B.T, E)
    with using_threads(options.threads):
        solution = solvers.run(options.solver, lambda: solution_of(Pencil.of(A, E), B, options))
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
    try:
        outcome = _solve_with_zero_rows(pencil, B, options)
    except SingularMassError:
        outcome = _solve_recombined(pencil, B, options)
    if outcome.failure or outcome.result is None:
        raise ConvergenceError(outcome.failure, outcome.result)
    return outcome.result


def _solve_with_zero_rows(pencil: Pencil, B: Array, options: Options) -> Outcome[LyapunovSolution]:
    """The solution, if the algebraic equations are zero rows of E."""
    problem = Problem.of(pencil, B, B.T[:1], np.zeros((1, B.shape[1])), options.solver)
    if B[pencil.algebraic].any():
        raise InputError(
            "B acts on the algebraic equations (the zero rows of E, or its dependent ones), so the "
            "Lyapunov equation has no solution. lrbt.balance removes this algebraic part first."
        )
    try:
        with Equations.open(problem, options, both=False) as equations:
            return try_methods(equations, _apply_method)
    except UnstableSystemError as error:
        raise explain_instability(error.pole or 0, problem, options, 0.0) from None


def _solve_recombined(pencil: Pencil, B: Array, options: Options) -> Outcome[LyapunovSolution]:
    """The same for any singular E. Undoing the recombination adds up residuals."""
    change, tol = Recombination.of(pencil.A, pencil.E), options.budget.tol
    tighter = replace(options, budget=options.budget.tighten().at_least(min(tol, EPS)))
    recombined = Pencil.of(*change.pencil(pencil.A, pencil.E))
    outcome = _solve_with_zero_rows(recombined, change.inputs(B), tighter)
    if outcome.result is None:
        return outcome
    Z = matrices.frozen(change.right @ outcome.result.Z)
    solution = replace(outcome.result, Z=Z, residual=relative_residual(pencil.A, pencil.E, B, Z))
    return Outcome(solution, outcome.failure or _check_residual(solution, pencil, B, tol))


def _apply_method(equations: Equations, attempt: Attempt) -> Outcome[LyapunovSolution]:
    """The solution of the controllability equation by one method, with its residual checked."""
    pencil, B, failure = equations.pencil, equations.problem.B, ""
    with attempt.start(equations) as method:
        try:
            method.converge()
        except ConvergenceError as error:
            if not method.factors():
                raise
            failure = str(error)
        # Whatever tol is, the usual compression changes Z Zᵀ by less than rounding its entries.
        solution = finish_solution(method.factors()[0], pencil.A, pencil.E, B, Budget().compression)
    failure = failure or _check_residual(solution, pencil, B, equations.budget.tol)
    return Outcome(solution, failure, solution.residual)


def _check_residual(solution: LyapunovSolution, pencil: Pencil, B: Array, tol: float) -> str:
    """The complaint, unless the residual meets ``tol`` or is as small as rounding allows."""
    if solution.residual <= tol:
        return ""
    rows = np.linalg.norm(solution.Z, axis=1)
    by_A, by_E = pencil.apply_abs_A(rows), rows if pencil.E is None else abs(pencil.E) @ rows
    rounding = EPS * np.linalg.norm(by_A) * np.linalg.norm(by_E) / np.linalg.norm(B, 2) ** 2
    if tol >= EPS and solution.residual <= _ROUNDINGS * rounding:
        return ""
    return (
        f'method="{solution.method}" reaches a residual of {solution.residual:.1e} only, and tol '
        f"is {tol:g}. Rounding alone causes about {rounding:.0e}. Raise tol, or try another "
        "method."
    )
