"""The error in all states, for ``fields=True``: the largest at any node and frequency.

The size of a node's response is the norm of its row, which has an entry for each input.
"""

from dataclasses import replace

import numpy as np

from lrbt.linalg.affine import frequencies
from lrbt.linalg.matrices import Array, parts
from lrbt.linalg.response import Response, node_gains
from lrbt.parallel.rows import tall_product

#: The margin for the reference's field, over that for its outputs, which converge much faster.
FIELD_MARGIN = 100


class Field:
    """The nodes' values for states in the basis V, whose rows count times their ``units``."""

    def __init__(self, V: Array, units: Array) -> None:
        self._V, self._units = V, np.broadcast_to(units, (len(V), 1))
        # Where the columns peak, the errors do too. These nodes tell the worst frequency cheaply.
        nodes = np.unique([abs(self._units[:, 0] * column).argmax() for column in V.T])
        self._probes = self._units[nodes] * V[nodes]

    def of(self, states: Array) -> Array:
        """The real and imaginary parts of the field."""
        return np.asarray(self._units * tall_product(self._V, parts(states)))

    def peak(
        self, reference: Response, own: Response | None = None, basis: Array | None = None
    ) -> tuple[float, float]:
        """The largest response, or error of a model on this ``basis``, and its frequency."""
        w = frequencies(reference.poles if own is None else np.append(reference.poles, own.poles))
        X = replace(reference, C=reference.Q).outputs(w)
        if own is not None:
            X -= replace(own, C=basis @ own.Q).outputs(w)
        at_probes = np.linalg.norm(np.tensordot(self._probes, X, (1, 1)), axis=2).max(axis=0)
        worst = at_probes.argmax()
        gains = self._units[:, 0] * node_gains(self._V, X[worst, None])
        return float(gains.max()), float(w[worst])


def field_directions(X: Array, field: Array, least: float, share: float) -> Array:
    """As `Shortfall.directions`, for the errors X of the states and their ``field``."""
    emphasis = np.einsum("ij,ij->i", field, field)[:, None]
    _, mixes = np.linalg.eigh((field * (emphasis / (emphasis.max() or 1))).T @ field)
    sizes = abs(field @ mixes).max(axis=0)
    kept = np.argsort(-sizes)[: np.count_nonzero(sizes > max(least, share * sizes.max()))]
    return np.asarray(parts(X) @ mixes[:, kept])
