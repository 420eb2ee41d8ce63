"""`solve_lyapunov`: one equation, by any method, with its residual checked."""

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, MatrixLike
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.solution import LyapunovSolution, finished, relative_residual
from lrbt.lyapunov.base.stability import UNCONFIRMED
from lrbt.lyapunov.choice import Attempt, first_accepted
from lrbt.lyapunov.diagnosis import explained
from lrbt.models.descriptor import Problem
from lrbt.solvers import UserSolver
from lrbt.solvers.mass import SingularMassError

#: Compressing the factor to this accuracy changes Z Zᵀ by less than rounding its entries does.
_COMPRESSION = 1e-9
#: Recombined equations are solved so much more closely, since undoing that adds up residuals.
_RECOMBINING = 100
#: A method rounds each entry many times, which can add up to so many times one rounding.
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
        "adi" and "krylov" suit large sparse matrices, the other two small ones. "auto" chooses by
        size, and goes on to the next method if one stalls.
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
    options = Options(method, tol, shifts, solver, maxiter, progress, threads).checked()
    A = matrices.square_matrix("A", A)
    B = matrices.input_matrix(B, A.shape[0])
    matrices.check_magnitude("B", B)
    E = None if E is None else matrices.square_matrix("E", E, A.shape[0])
    A, B, _, E = without_empty_nodes(A, B, B.T, E)
    solution = options.run(lambda: solution_of(Pencil.of(A, E), B, options))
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


def _with_zero_rows(pencil: Pencil, B: Array, options: Options) -> LyapunovSolution:
    """The solution, if the algebraic equations are zero rows of E."""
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


def solution_of(pencil: Pencil, B: Array, options: Options) -> LyapunovSolution:
    """`solve_lyapunov` for checked arguments, without its warnings."""
    try:
        return _with_zero_rows(pencil, B, options)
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
        solution = _with_zero_rows(recombined, change.inputs(B), tighter)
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
    if tol >= EPS and solution.residual <= _ROUNDINGS * rounding:
        return solution
    raise ConvergenceError(
        f'method="{solution.method}" reaches a residual of {solution.residual:.1e} only, and tol '
        f"is {tol:g}. Rounding alone causes about {rounding:.0e}. Raise tol, or try another "
        "method.",
        solution,
    )
