"""`solve_lyapunov`: one equation, by any method, with its residual checked."""

import numpy as np
from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.errors import ConvergenceError, InputError, warn
from lrbt.linalg import matrices
from lrbt.linalg.matrices import EPS, Array, MatrixLike
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi.iteration import iterating
from lrbt.lyapunov.dense import method as dense
from lrbt.lyapunov.options import Options, by_best_method
from lrbt.lyapunov.solution import Draft, LyapunovSolution
from lrbt.solvers import UserSolver
from lrbt.solvers.threads import one_blas_thread

#: Compressing the factor to this accuracy changes Z Zᵀ by less than rounding its entries does.
_COMPRESSION = 1e-9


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
) -> LyapunovSolution:
    """Solve ``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` for a real factor Z with X ≈ Z Zᵀ.

    The pencil (A, E) must be stable. The residual, recomputed from Z, is at most ``tol`` relative
    to ‖B Bᵀ‖₂. Where rounding Z's entries alone exceeds that, an `LrbtWarning` says so. For the
    observability equation, pass Aᵀ, Cᵀ and Eᵀ. The other options are those of `balance`.

    Raises `InputError`, `UnstableSystemError`, or `ConvergenceError` with the solution so far.
    """
    options = Options.checked(method, tol, shifts, solver, maxiter, progress)
    A = matrices.square_matrix("A", A)
    B = matrices.input_matrix(B, A.shape[0])
    matrices.check_magnitude("B", B)
    E = None if E is None else matrices.square_matrix("E", E, A.shape[0])
    solution = solvers.run(options.solver, lambda: _solve(Pencil.of(A, E), B, options))
    if solution.residual > tol:
        warn(
            f"Rounding limits the residual to {solution.residual:.1e}, above tol={tol:g}: "
            "the poles span too many orders of magnitude for more."
        )
    return solution


def _solve(pencil: Pencil, B: Array, options: Options) -> LyapunovSolution:
    pencil.without_algebraic_part(B[:, :1], B.T[:1], options.solver)  # raises for a bad E
    if B[pencil.algebraic].any():
        raise InputError(
            "B has entries in the zero rows of E, so the Lyapunov equation has no solution. "
            "lrbt.balance removes this algebraic part first."
        )

    def finished(draft: Draft) -> LyapunovSolution:
        return draft.finish(pencil.A, pencil.E, B, _COMPRESSION)

    def adi(impatient: bool) -> LyapunovSolution:
        with iterating(pencil, [B], options, impatient) as iteration:
            equation = iteration.equations[0]
            try:
                while equation.residual > 0.9 * options.tol:
                    iteration.advance()
            except ConvergenceError as error:
                error.partial = finished(equation.draft())
                raise
        with one_blas_thread():
            return _certified(finished(equation.draft()), pencil, B, options.tol)

    def direct(method: str) -> LyapunovSolution:
        drafts, _ = dense.solve(method, pencil, [B], _COMPRESSION / 100, options.progress)
        return _certified(finished(drafts[0]), pencil, B, options.tol)

    return by_best_method(pencil, B.shape[1], options, adi, direct)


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
