"""Turning an input (a constant, samples, held values or a function) into polynomial pieces."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array

Input: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

#: The degree of the pieces, which is the order of the implicit scheme.
_DEGREE = 6
#: Where a function is probed within a piece: Chebyshev points on [0, 1], with both ends.
_NODES = np.sin(np.linspace(0, np.pi / 2, 2 * _DEGREE + 1)) ** 2
#: A prime, so that the probes do not fall in step with a periodic input.
_FIRST_PIECES = 127
#: An input that needs more pieces than this, and a hundred for each output time, is noise.
_MOST_PIECES = 100_000


@dataclass(frozen=True, eq=False, init=False)
class Held:
    """An input or a parameter whose values each hold until the next time, as in a power trace.

    Pass it to ``simulate`` in place of samples, which straight lines would join.

    Parameters
    ----------
    t : array_like
        Increasing times, in s. They need not be those of the run, but must not start after it.
    values : array_like, shape (len(t),) or (len(t), inputs)
        The values from each time on. The last hold to the end of the run.

    Examples
    --------
    >>> import lrbt
    >>> pulse = lrbt.Held([0, 2], [5, 0])
    >>> lrbt.System(0, 1, 1).simulate([0, 1, 9], pulse).ravel()
    array([ 0.,  5., 10.])
    """

    t: Array
    values: Array

    def __init__(self, t: ArrayLike, values: ArrayLike) -> None:
        t, values = matrices.real_array("t", t), matrices.real_array("values", values)
        if t.ndim != 1 or not t.size or (np.diff(t) <= 0).any():
            raise InputError("Held takes a vector of increasing times, and then the values.")
        if values.ndim not in (1, 2) or len(values) != len(t):
            raise InputError(
                f"Held needs a row of values for each of its {len(t):,} times, but they have the "
                f"shape {values.shape}."
            )
        vars(self).update(t=t, values=values)

    def __call__(self, time: ArrayLike) -> Array:
        """The values at a ``time``, or at each of several."""
        rows = np.searchsorted(self.t, time, "right") - 1
        if np.min(rows) < 0:
            raise InputError(f"The held values start at t = {self.t[0]:g}, after the run does.")
        return np.asarray(self.values[rows])


@dataclass(frozen=True)
class Pieces:
    """A piecewise polynomial: ``derivatives[i, k]`` is its k-th derivative just after ``knots[i]``.

    ``values`` holds the input at the output times.
    """

    knots: Array
    derivatives: Array
    values: Array


def pieces(u: Input, t: Array, inputs: int, tol: float) -> Pieces:
    """The input ``u`` on ``[t[0], t[-1]]``. Only a function is approximated, to ``tol``."""
    if isinstance(u, Held):
        return _from_held(u, t, inputs)
    if callable(u):
        return _from_function(u, t, inputs, tol)
    values = matrices.real_array("u", u)
    if values.ndim < 2 and values.size == inputs:
        constant = values.reshape(1, inputs)
        return Pieces(t[[0, -1]], constant[None], constant)
    if values.ndim == 1 and inputs == 1:
        values = values[:, None]
    if values.shape != (len(t), inputs):
        hint = " Is it transposed?" if values.shape == (inputs, len(t)) else ""
        raise InputError(
            f"u must be a constant of shape {(inputs,)}, samples of shape {(len(t), inputs)} or a "
            f"function of time, but has shape {np.shape(u)}.{hint}"
        )
    # Two times with no floating-point number between them are a jump, and bound no piece.
    starts = np.flatnonzero((np.nextafter(t[:-1], np.inf) < t[1:]) | (t[:-1] == t[0]))
    slopes = np.diff(values, axis=0)[starts] / np.diff(t)[starts, None]
    is_kink = np.diff(slopes, axis=0, prepend=np.nan).any(axis=1) | (np.diff(starts, prepend=0) > 1)
    kinks = starts[is_kink]
    derivatives = np.stack([values[kinks], slopes[is_kink]], axis=1)
    return Pieces(np.append(t[kinks], t[-1]), derivatives, values)


def _from_held(u: Held, t: Array, inputs: int) -> Pieces:
    values = u(t).reshape(len(t), -1)
    if values.shape[1] != inputs:
        raise InputError(f"The held values must have {inputs} columns, not {values.shape[1]}.")
    jumps = u.t[1:][np.diff(u.values.reshape(len(u.t), -1), axis=0).any(axis=1)]
    starts = np.append(t[0], jumps[(t[0] < jumps) & (jumps < t[-1])])
    return Pieces(np.append(starts, t[-1]), u(starts).reshape(-1, 1, inputs), values)


@dataclass(frozen=True)
class _Probes:
    """Values of a function at some times, the first and the last of which bound a piece."""

    times: Array
    values: Array

    def fit(self, allowed: Array) -> Array | None:
        """The derivatives at the start, of a polynomial within ``allowed`` of all the values."""
        length = self.times[-1] - self.times[0]
        powers = np.vander((self.times - self.times[0]) / length, _DEGREE + 1, increasing=True)
        change = self.values - self.values[0]
        coefficients = np.linalg.lstsq(powers, change)[0]
        if (abs(powers @ coefficients - change) > allowed).any():
            return None
        coefficients[0] += self.values[0]
        scales = [[math.factorial(k) / length**k] for k in range(_DEGREE + 1)]
        return np.asarray(coefficients * scales)

    def __add__(self, later: "_Probes") -> "_Probes":
        return _Probes(np.append(self.times, later.times), np.vstack([self.values, later.values]))


def _from_function(u: Callable[[float], Any], t: Array, inputs: int, tol: float) -> Pieces:
    """Halve pieces until each is a polynomial, and join neighbours that still are one.

    Halving closes in on a jump until the piece is lost in rounding, and then drops that piece.
    """
    values = _evaluate(u, t, inputs)
    if len(t) == 1:
        return Pieces(t, np.empty((0, 1, inputs)), values)

    def probe(start: float, end: float) -> _Probes:
        nodes = np.append(start + (end - start) * _NODES[:-1], end)
        inside = slice(*np.searchsorted(t, [start, end]))
        found = _evaluate(u, nodes, inputs)
        return _Probes(np.insert(nodes, 1, t[inside]), np.insert(found, 1, values[inside], axis=0))

    edges = np.linspace(t[0], t[-1], _FIRST_PIECES + 1)
    pending = [probe(*ends) for ends in itertools.pairwise(edges)][::-1]
    peak = np.max([abs(piece.values).max(axis=0) for piece in pending], axis=0)
    shortest = 64 * np.spacing(abs(edges).max())
    accepted: list[tuple[_Probes, Array]] = []
    for count in itertools.count():
        if not pending:
            break
        piece = pending.pop()
        start, end = piece.times[[0, -1]]
        peak = np.maximum(peak, abs(piece.values).max(axis=0))
        if count > _MOST_PIECES + 100 * len(t) or shortest > edges[1] - edges[0]:
            raise InputError(
                f"u cannot be resolved near t = {start:.6g}: it changes too fast or is noisy. "
                "Pass it as samples, or raise tol."
            )
        if (derivatives := piece.fit(tol * peak)) is None:
            if end - start > shortest:
                pending += [probe((start + end) / 2, end), probe(start, (start + end) / 2)]
        elif accepted and (joined := (both := accepted[-1][0] + piece).fit(tol * peak)) is not None:
            accepted[-1] = both, joined
        else:
            accepted.append((piece, derivatives))
    knots = [t[0], *(piece.times[0] for piece, _ in accepted[1:]), t[-1]]
    return Pieces(np.array(knots), np.array([derivatives for _, derivatives in accepted]), values)


def _evaluate(u: Callable[[float], Any], t: Array, inputs: int) -> Array:
    results = [np.array(u(time)).ravel() for time in t.tolist()]
    for time, result in zip(t, results, strict=True):
        if result.size != inputs:
            raise InputError(
                f"u({time:g}) must return {inputs} numbers, one for each input, not {result.size}."
            )
    return matrices.real_array("What u returns", results)
