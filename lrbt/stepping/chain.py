"""Exact propagation of a small system across a great many short pieces of its input.

`ExactStepper` takes one piece at a time, which costs more in Python than in arithmetic. Here a
block of steps is a few large array operations. Steps of one length share their matrices. Steps of
many lengths are taken in the system's modes, each of which is a recurrence of numbers.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array
from lrbt.stepping.exact import zero_order_hold
from lrbt.stepping.inputs import Pieces

#: With fewer pieces than this, there is nothing to gain.
MANY_PIECES = 256
#: Steps times states in a block, whose arrays then stay in the processor's cache.
_BLOCK = 2**16
#: How far times may be off an even grid and still count as on it, in units of the last place.
_ROUNDINGS = 4
#: The modes must give the step responses to this share of the tolerance.
_MARGIN = 0.1

#: Of each step in a block: its length, the input at its start, and the input's rise over it.
_Block = tuple[Array, Array, Array]


def outputs(
    A: Array, B: Array, C: Array, x: Array, pieces: Pieces, t: Array, tol: float
) -> Array | None:
    """``C x`` at ``t[1:]``, from the state x at ``t[0]``. None if piece by piece is the way."""
    if len(pieces.knots) < MANY_PIECES or pieces.derivatives.shape[1] > 2:
        return None
    stops = t if np.array_equal(t, pieces.knots) else np.union1d(t, pieces.knots)
    Y = across(A, B, C, x, pieces, stops, tol)
    return Y if Y is None or len(stops) == len(t) else Y[np.searchsorted(stops, t[1:]) - 1]


def across(
    A: Array, B: Array, C: Array, x: Array, pieces: Pieces, stops: Array, tol: float
) -> Array | None:
    """The same at ``stops``, between which the input is straight. None if the modes are inexact."""
    even, step = np.linspace(stops[0], stops[-1], len(stops), retstep=True)
    advance: Callable[[_Block], Array] | None
    if abs(stops - even).max() <= _ROUNDINGS * np.spacing(abs(stops).max()):
        advance = _in_even_steps(A, B, C, x, float(step))
    else:
        blocks = _blocks(pieces, stops, _BLOCK)
        sizes = np.max([(abs(start) + abs(rise)).max(axis=0) for _, start, rise in blocks], axis=0)
        advance = _in_modes(A, B, C, x, sizes, float(step), len(stops), tol)
    if advance is None:
        return None
    return np.vstack([advance(block) for block in _blocks(pieces, stops, _sections(len(A)) ** 2)])


def _sections(order: int) -> int:
    return math.isqrt(_BLOCK // order)


def _blocks(pieces: Pieces, stops: Array, size: int) -> Iterator[_Block]:
    for first in range(0, len(stops) - 1, size):
        edges = stops[first : first + size + 1]
        piece = np.searchsorted(pieces.knots, edges[:-1], "right") - 1
        derivatives, lengths = pieces.derivatives[piece], np.diff(edges)[:, None]
        slopes = derivatives[:, 1:].sum(axis=1)  # zero for held values
        since = (edges[:-1] - pieces.knots[piece])[:, None]
        yield lengths, derivatives[:, 0] + slopes * since, slopes * lengths


def _in_even_steps(
    A: Array, B: Array, C: Array, x: Array, step: float
) -> Callable[[_Block], Array]:
    """A function that takes the next block of steps, and gives the outputs after each.

    The block is cut into sections, which advance side by side: first from zero, which shows the
    state that each section truly starts from, and then from that.
    """
    (order, inputs), sections = B.shape, _sections(len(A))
    with_input = np.block([[A, B], [np.zeros((inputs, order + inputs))]])
    whole, by_rise = zero_order_hold(with_input, np.eye(order + inputs)[:, order:] / step, step)
    by_state, by_input = whole[:order, :order].T.copy(), np.hstack([whole[:, order:], by_rise])
    over_section = np.linalg.matrix_power(by_state, sections)

    def advance(block: _Block) -> Array:
        nonlocal x
        count, U = len(block[0]), np.zeros((sections**2, 2 * inputs))
        U[:count] = np.hstack(block[1:])
        X = (
            U.reshape(sections, sections, -1).transpose(1, 0, 2) @ by_input[:order].T
        )  # step, section, state
        states = np.zeros((sections, order))
        for forced in X:
            states = states @ by_state + forced
        for section in range(sections):
            states[section], x = x, x @ over_section + states[section]
        for forced in X:
            states = np.add(forced, states @ by_state, out=forced)
        return np.asarray((X @ C.T).transpose(1, 0, 2).reshape(sections**2, -1)[:count])

    return advance


def _in_modes(
    A: Array, B: Array, C: Array, x: Array, sizes: Array, step: float, count: int, tol: float
) -> Callable[[_Block], Array] | None:
    """The same for ``count`` steps whose mean is ``step``. None if the modes are too inexact."""
    try:
        poles, Q = np.linalg.eig(A)
        z, B_modal = np.linalg.solve(Q, x), np.linalg.solve(Q, B)
    except np.linalg.LinAlgError:
        return None
    # The responses to x and to steps of the inputs' sizes, at times that double up to the end.
    exact, modal = [], []
    free, forced = zero_order_hold(A, B * sizes, step)
    for time in step * 2.0 ** np.arange(count.bit_length()):
        exact.append(C @ np.column_stack([free @ x, forced]))
        decay, first, _ = _phi(time * poles[:, None], with_second=False)
        modal.append(C @ Q @ np.hstack([decay * z[:, None], time * first * B_modal * sizes]))
        free, forced = free @ free, free @ forced + forced
    errors = abs(np.subtract(exact, modal)).max(axis=(0, 2))
    if not (errors <= _MARGIN * tol * abs(np.array(exact)).max(axis=(0, 2))).all():
        return None

    # Real modes need no complex arithmetic, and of a complex pair one is enough.
    groups = [
        [part(poles[k]), part(B_modal[k]), part(weight * C @ Q[:, k]), part(z[k])]
        for k, part, weight in ((poles.imag == 0, np.real, 1), (poles.imag > 0, np.asarray, 2))
        if k.any()
    ]

    def advance(block: _Block) -> Array:
        lengths, values, rises = block
        Y = np.zeros((len(lengths), len(C)))
        for group in groups:
            rates, inputs, shown, start = group
            decay, first, second = _phi(rates[:, None] * lengths.T, with_second=bool(rises.any()))
            terms = first * (inputs @ (values * lengths).T) + second * (
                inputs @ (rises * lengths).T
            )
            Z = recurrence(decay.T, terms.T, start)
            group[-1] = Z[-1]
            Y += (Z @ shown.T).real
        return Y

    return advance


def _phi(z: Array, *, with_second: bool) -> tuple[Array, Array, Array]:
    """exp(z), φ₁ = (exp(z) − 1) / z, and if asked for φ₂ = (φ₁ − 1) / z."""
    z = np.where(z == 0, np.finfo(float).tiny ** 0.5, z)
    change = np.expm1(z)
    first, second = change / z, np.zeros(1)
    if with_second:  # near zero the difference cancels, and three terms of the series are exact
        second = np.where(abs(z) < 1e-4, 1 / 2 + z * (1 / 6 + z / 24), (first - 1) / z)
    return change + 1, first, second


def recurrence(factors: Array, terms: Array, start: Array) -> Array:
    """The rows zₛ = factorsₛ zₛ₋₁ + termsₛ, by one bidiagonal solve for all modes."""
    right = np.array(terms.T, order="C")
    right[:, 0] += factors[0] * start
    band = np.zeros((*right.shape, 2), right.dtype)
    band[:, :-1, 1] = -factors[1:].T
    solve = la.get_blas_funcs("tbsv", [right])
    z = solve(1, band.reshape(-1, 2).T, right.ravel(), lower=True, diag=True, overwrite_x=True)
    return np.asarray(z.reshape(right.shape).T)
