"""The outputs of a system over time."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from lrbt.descriptor import SingularMassError, mass_factors
from lrbt.errors import InputError, UnstableSystemError
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.solvers import lu_solver
from lrbt.solvers.threads import one_blas_thread
from lrbt.stepping import inputs
from lrbt.stepping.exact import ExactStepper
from lrbt.stepping.implicit import ImplicitStepper

#: Systems with up to so many states are propagated exactly.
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
    """See `System.simulate`."""
    t, tol = _output_times(t), matrices.positive_number("tol", tol)
    if not 1e-13 <= tol < 1:
        raise InputError(f"tol must lie between 1e-13 and 1, not {tol:g}.")
    A, B, C, E = without_empty_nodes(A, B, C, E)
    x = _initial_state(x0, len(B))
    pieces = inputs.pieces(u, t, B.shape[1], tol)

    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        is_small = len(B) <= EXACT_ORDER
        if E is not None:
            try:
                A, B, C, D = _in_terms_of_z(Pencil.of(A, E), B, C, D, explicit=is_small)
            except SingularMassError:
                change = Recombination.of(A, E)
                (A, E), x = change.pencil(A, E), change.states(x)
                B, C = change.inputs(B), change.outputs(C)
                A, B, C, D = _in_terms_of_z(Pencil.of(A, E), B, C, D, explicit=is_small)
        z = matrices.times(E, x)
        Y = np.tile(C @ z, (len(t), 1))
        if len(t) > 1:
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
            Y[1:] = _follow(stepper, z, pieces, t[1:])
        Y += pieces.values @ D.T
    if not np.isfinite(Y).all():
        raise UnstableSystemError(
            f"The response overflows by t = {t[~np.isfinite(Y).all(axis=1)][0]:.6g}, so the system "
            "is unstable. Check the sign of A, or simulate a shorter time."
        )
    return Y


def _in_terms_of_z(
    pencil: Pencil, B: Array, C: Array, D: Array, *, explicit: bool
) -> tuple[Matrix, Array, Array, Array]:
    """The matrices with C and D rewritten for z = E x, and if ``explicit`` also A and B.

    The state is x = Ê⁻¹ (z − B_a u), where B_a has the algebraic rows of B.
    """
    A, algebraic = pencil.A, pencil.algebraic
    with mass_factors(pencil) as E_hat:
        C = E_hat.solve_transposed(C.T).T
        D = D - C[:, algebraic] @ B[algebraic]
        if explicit:
            A = E_hat.solve_transposed(matrices.dense(A).T).T * ~algebraic[:, None]
            B = B * ~algebraic[:, None] - A[:, algebraic] @ B[algebraic]
    return A, B, C, D


def _follow(stepper: Stepper, z: Array, pieces: inputs.Pieces, t: Array) -> Array:
    """The outputs at ``t``, piece by piece."""
    stops = np.union1d(t, pieces.knots[1:])
    bounds = np.searchsorted(stops, pieces.knots, "right").tolist()
    outputs = []
    for index, U in enumerate(pieces.derivatives):
        Y, z = stepper.advance(z, U, stops[bounds[index] : bounds[index + 1]] - pieces.knots[index])
        outputs.append(Y)
    return np.vstack(outputs)[np.searchsorted(stops, t)]


def _output_times(t: ArrayLike) -> Array:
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


def _initial_state(x0: ArrayLike | None, order: int) -> Array:
    x = np.zeros(order) if x0 is None else matrices.real_array("x0", x0)
    if x.size != order or np.squeeze(x).ndim > 1:
        raise InputError(f"x0 must be a vector of {order} states, but has shape {x.shape}.")
    return x.ravel()
