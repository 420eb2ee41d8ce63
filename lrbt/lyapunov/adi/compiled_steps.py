"""Several ADI steps with one real shift, in one compiled call.

Two equations then run side by side without waiting for Python, and a step passes over W just once.
"""

import numpy as np
import scipy.sparse as sp

from lrbt.compiled import lanes
from lrbt.compiled.lanes import load, store, total, zero
from lrbt.compiled.loop import compiled
from lrbt.linalg.matrices import Array
from lrbt.linalg.pencil import Pencil
from lrbt.solvers.frontal.substitution import Triangles, substitute


class CompiledSteps:
    """Holds the residual's factor ``W``, with a column in each lane. It starts as B."""

    def __init__(self, pencil: Pencil, B: Array) -> None:
        E = sp.csr_array((0, 0) if pencil.E is None else pencil.E)
        self._mass = E.indptr.astype(np.uint64), E.indices.astype(np.uint32), E.data
        self._left, self._W, self._V = pencil.left, lanes.padded(B), lanes.padded(B)
        self.W = self._W[:, : B.shape[1]]
        #: What `lrbt.lyapunov.base.method.Steps` needs: G in pieces, and the rotation of W.
        self.G, self.rotation = [np.zeros((0, B.shape[1]))], np.eye(B.shape[1])

    def take(
        self, factors: Triangles, p: float, blend: Array, Z: Array, images: Array, places: Array
    ) -> Array:
        """A step for each of the ``places``, on as many columns as ``blend`` has weights.

        It fills the next columns of Z, and unless its place is zero, ``images[:, place]`` as
        `Equation.remember` would. Returns ``Wᵀ W`` after each step.
        """
        width, columns, active = self._W.shape[1], self.W.shape[1], len(blend)
        weights, grams = np.zeros((2, width)), np.zeros((len(places), width, width))
        weights[0, :active], weights[1, :active] = -2 * p, blend
        blocks = self._V, self._W, weights, grams.reshape(-1, width)
        root = float(np.sqrt(-2 * p))
        self.G += [root * self.rotation.T[:active]] * len(places)
        given = p, root, active, self._mass, self._left, places
        _steps(factors, given, tuple(map(lanes.packed, blocks)), self._V, self._W, Z.T, images)
        return grams[:, :columns, :columns]


@compiled
def _steps(
    factors: Triangles,
    given: tuple,
    blocks: tuple[Array, ...],
    V_entries: Array,
    W_entries: Array,
    Zt: Array,
    images: Array,
) -> None:
    p, root, active, (pointers, columns, masses), left, places = given
    V, W, weights, grams = blocks
    width, weight, blend = W.itemsize // 8, load(weights, 0), load(weights, 1)
    for step, place in enumerate(places):
        for i in range(len(W)):
            store(V, i, load(W, i))
        substitute(factors, V)
        for i in range(len(W)):
            EV = load(V, i)
            if len(masses):
                EV = zero(V)
                for k in range(pointers[i], pointers[i + 1]):
                    EV += masses[k] * load(V, columns[k])
            old = load(W, i)
            new = old + weight * EV
            store(W, i, new)
            for j in range(width):
                store(
                    grams, step * width + j, load(grams, step * width + j) + W_entries[i, j] * new
                )
            for j in range(active if len(Zt) else 0):
                Zt[step * active + j, i] = root * V_entries[i, j]
            if place:  # A V is W − p E V
                Eu = total(EV * blend)
                images[0, place, i] = left[i] * Eu
                images[1, place, i] = left[i] * (total(old * blend) - p * Eu)
