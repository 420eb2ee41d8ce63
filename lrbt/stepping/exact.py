"""Exact propagation of a small dense system, by the matrix exponential."""

import math

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array

#: The step lengths that get an exponential of their own. Others are sums of powers of two.
_OWN_EXPONENTIALS = 24
#: The number of evenly spaced times from which it pays to fill them in by doubling.
_DOUBLING_FROM = 16
#: The bits to which step lengths are rounded, which makes those of a uniform grid equal.
_BITS = 38
#: Nine Taylor coefficients, in threes, which take four products to sum (Paterson and Stockmeyer).
_TAYLOR = np.array([1 / math.factorial(k) for k in range(1, 10)]).reshape(3, 3)


class ExactStepper:
    """Advances ``x' = A x + B u`` for a polynomial u of at most this ``degree``.

    With u and its derivatives as further states the system is autonomous, so that a step is one
    product with a matrix exponential (Van Loan, 1978).

    Parameters
    ----------
    A, B, C : ndarray
        The dense matrices. The outputs are ``C x``.
    degree : int
        0 for a constant input, 1 for a ramp, and so on.

    Examples
    --------
    >>> import numpy as np
    >>> from lrbt.stepping import ExactStepper
    >>> one = np.ones((1, 1))
    >>> y, x = ExactStepper(-one, one, one).advance(np.zeros(1), one, np.array([1.0]))
    >>> x.round(4)  # 1 − 1/e
    array([0.6321])
    """

    def __init__(self, A: Array, B: Array, C: Array, *, degree: int = 0) -> None:
        order, inputs = B.shape
        self._M = np.eye(order + (degree + 1) * inputs, k=inputs)
        self._M[:order] = 0.0
        self._M[:order, : order + inputs] = np.hstack([A, B])
        self._C = C
        self._exponentials: dict[float, Array] = {}
        self._identity = np.eye(len(self._M))
        self._changes: dict[float, Array] = {}  # the exponentials, less the identity
        self._factors: dict[float, list[Array]] = {}

    def advance(self, x: Array, U: Array, times: Array) -> tuple[Array, Array]:
        """See `Stepper.advance`."""
        state, now = np.concatenate([x, U.ravel()]), 0.0
        states = np.empty((len(times), len(state)))
        if even := _evenly_spaced(times):
            states[0] = self._step(state, times.item(0))
            self._double(states[:even], times.item(1) - times.item(0))
            state, now = states[even - 1], times.item(even - 1)
        for row, time in enumerate(times[even:].tolist(), even):
            state = self._step(state, time - now)
            states[row], now = state, time
        return states[:, : len(x)] @ self._C.T, state[: len(x)].copy()

    def _step(self, state: Array, step: float) -> Array:
        for factor in self._propagator(step):
            state = factor.dot(state)
        return state

    def _double(self, states: Array, step: float) -> None:
        """Fill in the rows after the first, ``step`` apart: each product doubles their number."""
        known = 1
        while known < len(states):
            new = states[: min(known, len(states) - known)]
            for factor in self._propagator(known * step):
                new = new.dot(factor.T)
            states[known : known + len(new)] = new
            known += len(new)

    def _propagator(self, step: float) -> list[Array]:
        """Matrices whose product is exp(step·M)."""
        if step in self._factors:
            return self._factors[step]
        fraction, exponent = math.frexp(step)
        digits, unit = round(fraction * 2**_BITS), math.ldexp(1.0, exponent - _BITS)
        if digits * unit in self._exponentials or len(self._exponentials) < _OWN_EXPONENTIALS:
            self._factors[step] = [self._exponential(digits * unit)] if step else []
            return self._factors[step]
        return [self._exponential(unit * 2**bit) for bit in range(_BITS + 1) if digits >> bit & 1]

    def _exponential(self, step: float) -> Array:
        if step not in self._exponentials:
            half = self._changes.get(step / 2)
            self._changes[step] = _expm1(step * self._M) if half is None else _squared(half)
            self._exponentials[step] = self._identity + self._changes[step]
        return self._exponentials[step]


def zero_order_hold(A: Array, B: Array, step: float) -> tuple[Array, Array]:
    """The matrices that advance ``x' = A x + B u`` by one step of constant u. A may be singular.

    Parameters
    ----------
    A, B : ndarray
        The dense matrices.
    step : float
        Its length, in s.

    Returns
    -------
    F, G : ndarray
        The next state is ``F x + G u``.

    Examples
    --------
    >>> import numpy as np
    >>> from lrbt.stepping import zero_order_hold
    >>> zero_order_hold(np.zeros((1, 1)), np.ones((1, 1)), 3.0)
    (array([[1.]]), array([[3.]]))
    """
    order, inputs = B.shape
    with np.errstate(over="ignore", invalid="ignore"):
        F = _expm1(step * np.block([[A, B], [np.zeros((inputs, order + inputs))]]))[:order]
    if not np.isfinite(F).all():
        raise InputError(f"The state overflows within one step of {step:g}. Take a shorter one.")
    return np.eye(order) + F[:, :order], F[:, order:].copy()


def _evenly_spaced(times: Array) -> int:
    """How many of the times, from the first on, are exactly equally far apart. 0 if all are few."""
    if len(times) < _DOUBLING_FROM:
        return 0
    steps = times[1:] - times[:-1]
    return 1 + (int((steps != steps[0]).argmax()) or len(steps))


def _expm1(M: Array) -> Array:
    """``exp(M) − I``, by scaling, a Taylor sum and squaring.

    Squaring the difference from I keeps slow modes accurate beside very fast ones, and makes the
    rounding errors independent of the states' units. Squaring exp(M) itself does neither.
    """
    squarings = max(0, math.frexp(abs(M).sum(axis=0).max())[1] + 4)
    X = np.ldexp(M, -squarings)
    square = X.dot(X)
    cube = square.dot(X)
    low, middle, high = _TAYLOR.dot(np.array([X, square, cube]).reshape(3, -1)).reshape(3, *M.shape)
    F = low + cube.dot(middle + cube.dot(high))
    for _ in range(squarings):
        F = _squared(F)
    return np.asarray(F)


def _squared(F: Array) -> Array:
    """``(I + F)² − I``."""
    square: Array = F.dot(F)
    square += F + F
    return square
