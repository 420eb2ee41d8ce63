"""The outputs of a system over time."""

import contextlib
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import matrices
from lrbt.errors import InputError, UnstableSystemError
from lrbt.matrices import Array, Matrix
from lrbt.solvers import Factorization, SingularShiftError, lu_solver
from lrbt.stepping import inputs
from lrbt.stepping.exact import ExactStepper
from lrbt.stepping.implicit import ImplicitStepper
from lrbt.threads import one_blas_thread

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
    z = matrices.times(E, _initial_state(x0, len(B)))
    pieces = inputs.pieces(u, t, B.shape[1], tol)

    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        if E is not None:
            # In terms of z = E x, the state is x = Ê⁻¹ (z − B_a u), with B's algebraic rows B_a.
            algebraic, E_hat = _regularized(A, E)
            C = E_hat.solve_transposed(C.T).T
            D = D - C[:, algebraic] @ B[algebraic]
        Y = np.tile(C @ z, (len(t), 1))
        if len(t) > 1:
            stepper: Stepper
            if len(B) <= EXACT_ORDER:
                A = matrices.dense(A)
                if E is not None:
                    A = E_hat.solve_transposed(A.T).T * ~algebraic[:, None]
                    B = B * ~algebraic[:, None] - A[:, algebraic] @ B[algebraic]
                stepper = ExactStepper(A, B, C, degree=pieces.derivatives.shape[1] - 1)
            else:
                usual, horizon = float(np.median(np.diff(pieces.knots))), t[-1] - t[0]
                stepper = ImplicitStepper(
                    lu_solver(A, E), E, B, C, usual=usual, horizon=horizon, tol=tol
                )
            Y[1:] = _follow(stepper, z, pieces, t[1:])
        Y += pieces.values @ D.T
    if not np.isfinite(Y).all():
        raise UnstableSystemError(
            f"The response overflows by t = {t[~np.isfinite(Y).all(axis=1)][0]:.6g}, so the system "
            "is unstable. Check the sign of A, or simulate a shorter time."
        )
    return Y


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


def _regularized(A: Matrix, E: Matrix) -> tuple[Array, Factorization]:
    """Which rows of E are zero, and the factors of Ê: E with those rows taken from A."""
    algebraic = abs(E).sum(axis=1) == 0
    E_hat = sp.csc_array(E) + sp.diags_array(1.0 * algebraic) @ sp.csc_array(A)
    with contextlib.suppress(SingularShiftError):
        factors = lu_solver(sp.csc_array(E_hat)).factorize(0.0)
        # A few power steps estimate the spectral radius of |Ê⁻¹| |Ê|, which no scaling changes.
        v, signs = np.ones((len(algebraic), 1)), np.cos(np.arange(len(algebraic)))[:, None]
        for _ in range(3):
            v = abs(factors.solve(signs * (abs(E_hat) @ (v / v.max()))))
        if v.max() < 1e-3 / matrices.EPS:
            return algebraic, factors
    raise InputError(
        "E is singular, and the system is not of index 1 with its algebraic equations marked by "
        "zero rows of E. Only those can be simulated."
    )
