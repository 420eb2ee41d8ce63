"""The outputs of a system over time."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError, UnstableSystemError
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.parallel.threads import one_blas_thread
from lrbt.projection.stand_in import stand_in
from lrbt.solvers import lu_solver
from lrbt.solvers.mass import SingularMassError, factorized_mass
from lrbt.stepping import chain, inputs
from lrbt.stepping.exact import ExactStepper
from lrbt.stepping.implicit import ImplicitStepper

#: The most states that are propagated exactly, which takes dense exponentials.
EXACT_ORDER = 400


class Stepper(Protocol):
    """Carries a state across one polynomial piece of the input."""

    def advance(self, z: Array, U: Array, times: Array, /) -> tuple[Array, Array]:
        """The outputs ``C z`` at ``times``, and the state at the last of them.

        The times ascend, and count from the moment at which the state is ``z`` and the input's
        k-th derivative is ``U[k]``.
        """


def response(
    A: Matrix,
    B: Array,
    C: Array,
    D: Array,
    E: Matrix | None,
    t: ArrayLike,
    u: inputs.Input,
    x0: ArrayLike | None,
    tol: float,
) -> Array:
    """The outputs of ``E x' = A x + B u, y = C x + D u`` over time, for matrices that are checked.

    Parameters
    ----------
    A, B, C, D, E : matrices
        As a `System` holds them.
    t, u, x0, tol
        As for `System.simulate`.

    Returns
    -------
    ndarray, shape (len(t), p)

    Examples
    --------
    >>> import lrbt
    >>> lag = lrbt.System(-1, 1, 1)
    >>> lrbt.stepping.response(lag.A, lag.B, lag.C, lag.D, None, [0, 1], 1, None, 1e-7).round(4)
    array([[0.    ],
           [0.6321]])
    """
    return run(A, B, C, D, E, t, u, x0, tol)[0]


def run(
    A: Matrix,
    B: Array,
    C: Array,
    D: Array,
    E: Matrix | None,
    t: ArrayLike,
    u: inputs.Input,
    x0: ArrayLike | None,
    tol: float,
    *,
    with_state: bool = False,
) -> tuple[Array, Array | None]:
    """See `response`. ``with_state`` adds an ``x0`` for a further run, unless E is recombined."""
    t, tol = output_times(t), matrices.positive_number("tol", tol)
    if not 1e-13 <= tol < 1:
        raise InputError(f"tol must lie between 1e-13 and 1, not {tol:g}.")
    A, B, C, E = without_empty_nodes(A, B, C, E)
    x = initial_state(x0, len(B))
    pieces = inputs.pieces(u, t, B.shape[1], tol)
    if len(t) > 1:
        A, B, C, E, x = _project(A, B, C, E, x, t[-1] - t[0], tol) or (A, B, C, E, x)

    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        is_small, pencil = len(B) <= EXACT_ORDER, None if E is None else Pencil.of(A, E)
        if pencil is not None:
            try:
                A, B, C, D = _in_terms_of_z(pencil, B, C, D, explicit=is_small)
            except SingularMassError:
                change, with_state = Recombination.of(A, E), False
                (A, E), x = change.pencil(A, E), change.states(x)
                B, C = change.inputs(B), change.outputs(C)
                A, B, C, D = _in_terms_of_z(Pencil.of(A, E), B, C, D, explicit=is_small)
        z = matrices.times(E, x)
        Y = np.tile(C @ z, (len(t), 1))
        is_quick = is_small and not with_state
        quick = chain.outputs(matrices.dense(A), B, C, z, pieces, t, tol) if is_quick else None
        if quick is not None:
            Y[1:] = quick
        elif len(t) > 1:
            stepper: Stepper
            if is_small:
                degree = pieces.derivatives.shape[1] - 1
                stepper = ExactStepper(matrices.dense(A), B, C, degree=degree)
            else:
                usual, horizon = float(np.median(np.diff(pieces.knots))), t[-1] - t[0]
                stepper = ImplicitStepper(
                    lu_solver(A, E, many_solves=True),
                    E,
                    B,
                    C,
                    usual=usual,
                    horizon=horizon,
                    tol=tol,
                )
            Y[1:], z = _follow(stepper, z, pieces, t[1:])
        Y += pieces.values @ D.T
    if not np.isfinite(Y).all():
        raise UnstableSystemError(
            f"The response overflows by t = {t[~np.isfinite(Y).all(axis=1)][0]:.6g}, so the system "
            "is unstable. Check the sign of A, or simulate a shorter time."
        )
    if with_state and pencil is not None:
        with factorized_mass(pencil) as (_, E_hat):
            z = E_hat.solve(z[:, None])[:, 0]
    return Y, z if with_state else None


def _project(
    A: Matrix, B: Array, C: Array, E: Matrix | None, x: Array, horizon: float, tol: float
) -> tuple[Array, Array, Array, None, Array] | None:
    """For a system on multigrid, a small one with the same outputs over the ``horizon``.

    Its states are the change since the start, and a constant one that stands for the start.
    """
    loads = np.column_stack([B, A @ x]) if x.any() else B
    small = stand_in(A, loads, C, E, offset=1 / horizon, tol=tol)
    if small is None:
        return None
    order, inputs = len(small.A), B.shape[1]
    A = np.pad(np.column_stack([small.A, small.B[:, inputs:].sum(axis=1)]), [(0, 1), (0, 0)])
    B, C = np.pad(small.B[:, :inputs], [(0, 1), (0, 0)]), np.column_stack([small.C, C @ x])
    return A, B, C, None, np.append(np.zeros(order), 1.0)


def _in_terms_of_z(
    pencil: Pencil, B: Array, C: Array, D: Array, *, explicit: bool
) -> tuple[Matrix, Array, Array, Array]:
    """The matrices with C and D rewritten for z = E x, and if ``explicit`` also A and B.

    The state is x = Ê⁻¹ (z − B_a u), where B_a has the algebraic rows of B.
    """
    A, algebraic = pencil.A, pencil.algebraic
    with factorized_mass(pencil) as (_, E_hat):
        C = E_hat.solve_transposed(C.T).T
        D = D - C[:, algebraic] @ B[algebraic]
        if explicit:
            A = E_hat.solve_transposed(matrices.dense(A).T).T * ~algebraic[:, None]
            B = B * ~algebraic[:, None] - A[:, algebraic] @ B[algebraic]
    return A, B, C, D


def _follow(stepper: Stepper, z: Array, pieces: inputs.Pieces, t: Array) -> tuple[Array, Array]:
    """The outputs at ``t``, piece by piece, and the last state."""
    stops = np.union1d(t, pieces.knots[1:])
    bounds = np.searchsorted(stops, pieces.knots, "right").tolist()
    outputs = []
    for index, U in enumerate(pieces.derivatives):
        Y, z = stepper.advance(z, U, stops[bounds[index] : bounds[index + 1]] - pieces.knots[index])
        outputs.append(Y)
    return np.vstack(outputs)[np.searchsorted(stops, t)], z


def output_times(t: ArrayLike) -> Array:
    times = matrices.real_array("t", t)
    if times.ndim != 1 or not times.size:
        raise InputError(
            f"t must be a vector of times, the first being the start, but has shape {times.shape}."
        )
    if (np.diff(times) <= 0).any():
        index = int(np.argmax(np.diff(times) <= 0))
        raise InputError(
            f"t must increase, but t[{index}] = {times[index]:g} is followed by "
            f"{times[index + 1]:g}. For an input that jumps, pass u as a function."
        )
    return times


def initial_state(x0: ArrayLike | None, order: int) -> Array:
    return np.zeros(order) if x0 is None else matrices.state_vector("x0", x0, order)
