"""The largest value of a field over all nodes and times, without forming the field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.parallel.threads import one_blas_thread

#: The most nodes and times in a block of the field, which is never held whole.
_BLOCK = 512

_Entry = tuple[float, int, int]


@dataclass(frozen=True)
class HotSpot:
    """Where and when a field is highest. `hot_spot` and `lrbt.save_fields` return one.

    Attributes
    ----------
    node : int
        The node, counted from zero.
    time : float
        When it peaks, in s.
    value : float
        The field there and then, such as the temperature.

    Examples
    --------
    >>> import lrbt
    >>> spot = lrbt.fields.hot_spot([[1.0], [3.0]], [0, 10, 20], [[0.0], [2.0], [1.0]])
    >>> spot.node, spot.time, spot.value
    (1, 10.0, 6.0)
    """

    node: int
    time: float
    value: float


def hot_spot(V: ArrayLike, t: ArrayLike, states: ArrayLike) -> HotSpot:
    """The hottest node of a run, and when it peaks.

    Parameters
    ----------
    V : array_like, shape (n, order)
        The small model's basis, ``rom.V``.
    t : array_like
        The times, in s. A peak between them is not seen.
    states : array_like, shape (len(t), order)
        The small model's states at these times, from ``rom.states``.

    Returns
    -------
    HotSpot
        Its ``node`` is a row of V, and so a state of the full model.

    Examples
    --------
    >>> from lrbt.fields import hot_spot
    >>> hot_spot([[1, 0], [1, 2], [0, 1]], [0, 10, 20], [[0, 0], [1, 1], [2, 0]])
    HotSpot(node=1, time=10.0, value=3.0)
    """
    V, t, states = np.asarray(V), matrices.real_array("t", t), np.asarray(states)
    if V.ndim != 2 or states.shape != (t.size, V.shape[1]) or not t.size:
        raise InputError(
            f"states must have a row for each of the {t.size:,} times, and a column for each of "
            f"V's. Their shapes are {states.shape} and {V.shape}."
        )
    with one_blas_thread():
        _, node, step = _largest_product(V, states)
    return HotSpot(node, float(t[step]), float(V[node] @ states[step]))


def _largest_product(V: Array, X: Array) -> _Entry:
    """The largest entry of V Xᵀ, its row and its column.

    A sample of the times gives a first value. Then, of each stretch of time, only the nodes are
    formed that could beat it. That shows from the box around the stretch's states, which is tight
    in their principal directions.
    """
    stretches = np.array_split(np.arange(len(X)), -(-len(X) // _BLOCK))
    sample = np.arange(0, len(X), len(stretches))
    directions = np.linalg.eigh(X[sample].T @ X[sample])[1]
    V, X = V @ directions, X @ directions

    def contenders(nodes: Array, steps: Array | slice, best: float) -> Array:
        low, high, rows = X[steps].min(axis=0), X[steps].max(axis=0), V[nodes]
        return nodes[rows @ (high + low) + abs(rows) @ (high - low) > 2 * best]

    def improved(best: _Entry, nodes: Array, steps: Array) -> _Entry:
        for start in range(0, len(nodes), _BLOCK):
            values = V[nodes[start : start + _BLOCK]] @ X[steps].T
            i, k = np.unravel_index(values.argmax(), values.shape)
            if values[i, k] > best[0]:
                best = float(values[i, k]), int(nodes[start + i]), int(steps[k])
        return best

    best = improved((-np.inf, 0, 0), np.arange(len(V)), sample)
    nodes = contenders(np.arange(len(V)), slice(None), best[0])
    for steps in stretches:
        best = improved(best, contenders(nodes, steps, best[0]), steps)
    return best
