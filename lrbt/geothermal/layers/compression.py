"""The storage with the inner rows of each layer replaced by a few profiles.

This is a Galerkin projection in y, in the inner product of the heat capacities, onto a space that
holds the uniform temperature. So the result is dissipative, conserves heat if the scheme does, and
is again a set of `Operators`, for every velocity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lrbt.geothermal.layers import layer
from lrbt.geothermal.physics.operators import Operators, RowFactors
from lrbt.linalg.lazy import Kronecker
from lrbt.linalg.matrices import Array, Matrix
from lrbt.parallel.threads import one_blas_thread

#: The lowest cutoff, in units of diffusivity / thickness², so that the first modes count.
_OWN_MODES = 100


@dataclass(frozen=True, eq=False)
class Compression:
    """The ``small`` operators that stand for the ``whole`` ones.

    A column of the grid's states is ``profiles`` times a column of the small ones. ``error`` is the
    largest relative error of any layer's heat flux, at any frequency.
    """

    whole: Operators
    small: Operators
    profiles: Array
    error: float

    @property
    def right(self) -> Kronecker:
        """From the small states to the grid's."""
        return self._in_each_column(self.profiles)

    @property
    def left(self) -> Kronecker:
        """From the small test vectors to the grid's, with ``leftᵀ right = I``."""
        weighted = self.whole.rows.capacity[:, None] * self.profiles / self.small.rows.capacity
        return self._in_each_column(weighted)

    def projected(self, state: Array) -> Array:
        """The small state that is nearest to one of the grid."""
        return self._in_each_column(self.left.inner.T) @ state

    def _in_each_column(self, in_y: Array) -> Kronecker:
        return Kronecker(sp.eye_array(len(self.whole.columns.width), format="csr"), in_y)


def compress(
    whole: Operators, layers: Sequence[range], accuracy: float, cutoff: float = np.inf
) -> Compression:
    """``whole`` with as few profiles in each of the ``layers`` as meet ``accuracy``.

    With a ``cutoff`` in rad/s, faster changes count less. The result then suits only the flows that
    carry none such to the outlet.
    """
    rows, count = whole.rows, len(whole.rows.capacity)
    with one_blas_thread():
        found = {
            inner: _profiles(rows, inner, accuracy, cutoff) for inner in layers if len(inner) > 1
        }
    # A layer's profiles take the places of its first rows, whose materials they share.
    is_kept = np.ones(count, dtype=bool)
    for inner in found:
        is_kept[inner.start : inner.stop] = False
    is_used = is_kept.copy()
    for inner, profiles in found.items():
        is_used[inner.start : inner.start + len(profiles.rates)] = True
    used, kept, place = np.flatnonzero(is_used), np.flatnonzero(is_kept), np.cumsum(is_used) - 1

    T = np.zeros((count, len(used)))
    T[kept, place[kept]] = 1.0
    across = np.zeros((len(used), len(used)))
    across[np.ix_(place[kept], place[kept])] = rows.across[kept][:, kept].toarray()
    for inner, profiles in found.items():
        own = place[inner.start] + np.arange(len(profiles.rates))
        T[inner.start : inner.stop, own] = profiles.shapes
        rate = rows.across[inner.start, inner.start - 1]
        across[own, own] = -rate * profiles.rates
        for edge, values in zip((inner.start - 1, inner.stop), profiles.edges, strict=True):
            if edge < count:
                across[own, place[edge]] = rate * values
                across[place[edge], own] = _link(rows.across, edge, inner) * values

    small = RowFactors(
        capacity=rows.capacity[used],
        across=sp.csr_array(across),
        diffusivity=rows.diffusivity[used],
        carried=rows.carried[used],
        uniform=rows.capacity @ T / rows.capacity[used],
        ground=rows.ground[used],
        averages=rows.averages @ T,
    )
    error = max((profiles.error for profiles in found.values()), default=0.0)
    return Compression(whole, replace(whole, rows=small), T, error)


def _profiles(rows: RowFactors, inner: range, accuracy: float, cutoff: float) -> layer.Profiles:
    need = layer.Need(accuracy)
    if cutoff < np.inf:
        rate = rows.across[inner.start, inner.start - 1]
        least = _OWN_MODES / len(inner) ** 2
        need = layer.Need(accuracy, max(cutoff / rate, least), rows.ground[inner.start - 1] / rate)
    if inner.stop < len(rows.capacity):
        return layer.between_edges(len(inner) + 1, need)
    thickness = rows.capacity[inner.start :].sum() / rows.capacity[inner.start]
    return layer.under_insulation(round(2 * thickness) + 1, need)


def _link(across: Matrix, edge: int, inner: range) -> float:
    """The rate at which an edge row follows its neighbour among the ``inner`` ones."""
    return float(across[edge, edge + 1 if edge < inner.start else edge - 1])
