"""The factorization, with one shift in each lane.

A front is a lower triangle, stored column by column in whole cache lines; what lies above its
diagonal is never used. A nonsymmetric matrix has two *sides*: the triangle of M, which becomes L,
and that of Mᵀ, which becomes Uᵀ. Each entry gets the same arithmetic whatever the number of lanes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrbt.compiled import lanes
from lrbt.compiled.lanes import Lanes, load, load_line, store, zero
from lrbt.compiled.loop import compiled
from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.frontal.analysis import PANEL, Analysis, Fronts

#: The pivots that update the rest of a front together, so that it is read only once for them all.
_BLOCK = 32
#: The shifts in one pass, unless there is only one.
SHIFTS = 4
#: From these bytes on, NumPy asks for large pages, which are several times as fast to fill. Smaller
#: factors are allocated together.
_LARGE_PAGES = 2**22


class _Front(NamedTuple):
    """Entry (i, j) of a side is ``entries[side * size + j * stride + i]``.

    A cache line holds ``line`` entries, and ``inverses`` has one over each pivot.
    """

    entries: Array
    inverses: Array
    sides: int
    height: int
    line: int
    stride: int
    size: int


def factorize(analysis: Analysis, pencil: Matrix, shifts: Sequence[complex]) -> list[Array]:
    """For each shift the panels of L and, as a second row, those of Uᵀ, with 1 / D on the diagonal.

    ``pencil`` is the CSC matrix ``A + iE``, with its transpose beside it unless it is symmetric.
    The shifts are all real or all complex, and `SHIFTS` at most.
    """
    (order, columns), dtype, height = pencil.shape, np.result_type(*shifts), analysis.height
    sides, count = columns // order, 1 if len(shifts) == 1 else SHIFTS
    factors = [np.empty((sides, analysis.entries), dtype) for _ in shifts]
    if factors[0].nbytes < _LARGE_PAGES:
        factors = list(np.empty((len(shifts), sides, analysis.entries), dtype))
    lane_of = np.minimum(np.arange(count), len(shifts) - 1)  # spare lanes repeat the last shift

    def space(entries: int) -> Array:
        return lanes.packed(lanes.empty(entries, count, dtype))

    entries, inverses = space(sides * (height + PANEL) * (height + lanes.WIDTH)), space(height)
    _eliminate(
        analysis.fronts,
        (pencil.indptr.astype(np.intp), pencil.indices.astype(np.uint32), pencil.data),
        lanes.packed(np.array([shifts])[:, lane_of].copy()),
        (entries, inverses, space(PANEL * _BLOCK), space(sides * analysis.stacked + 1)),
        (np.empty(order, np.intp), np.empty(height, np.intp), np.empty(order, np.intp)),
        (entries.view(dtype), inverses.view(dtype)),
        tuple(factors[lane] for lane in lane_of),
    )
    return factors


@compiled
def _eliminate(
    fronts: Fronts,
    pencil: tuple[Array, ...],
    shifts: Array,
    space: tuple[Array, ...],
    indices: tuple[Array, ...],
    unpacked: tuple[Array, ...],
    factors: tuple[Array, ...],
) -> None:
    """Go through the fronts. What one leaves over waits on a stack until its parent's turn."""
    starts, widths, parents, rows, offsets = fronts
    entries, inverses, weights, stack = space
    position, relative, waiting = indices
    sides, line = len(factors[0]), max(64 // entries.itemsize, 1)
    top = depth = panel = 0
    for s, width in enumerate(widths):
        first, height = starts[s], starts[s + 1] - starts[s]
        stride = (height + line - 1) & -line
        front = _Front(entries, inverses, sides, height, line, stride, stride * (height + PANEL))
        for i in range(height):
            position[rows[first + i]] = i
        _clear(front)
        for k in range(width):
            _assemble(front, k, np.intp(rows[first + k]), pencil, load(shifts, 0), position)
        while depth and parents[waiting[depth - 1]] == s:
            depth -= 1
            child = waiting[depth]
            begin, count = starts[child] + widths[child], 0
            for i in range(begin, starts[child + 1]):
                relative[count] = position[rows[i]]
                count += 1
            top -= sides * count * (count + 1) // 2
            _extend_add(front, relative, count, stack, top)
        for k in range(width):
            position[rows[first + k]] = -1
        _take_pivots(front, width, weights)
        k = 0
        while k < width:
            count = PANEL if k + PANEL <= width else 1
            _write_panel(front, k, count, unpacked, factors, offsets[panel])
            k, panel = k + count, panel + 1
        top, waiting[depth] = _push(front, width, stack, top), s
        depth += 1


@compiled
def _clear(front: _Front) -> None:
    nothing, line = zero(front.entries), front.line
    for side in range(front.sides):
        for j in range(front.height + PANEL):
            column = side * front.size + j * front.stride
            for i in range(max(j - PANEL, 0) & -line, front.stride):
                store(front.entries, column + i, nothing)


@compiled
def _assemble(
    front: _Front,
    k: int,
    state: lanes.Index,
    pencil: tuple[Array, ...],
    shifts: Lanes,
    position: Array,
) -> None:
    """Enter the column and the row of ``A + pE`` that belong to pivot k."""
    indptr, indices, values = pencil
    for side in range(front.sides):
        column = side * len(position) + state
        for entry in range(indptr[column], indptr[column + 1]):
            i = position[indices[entry]]
            if i >= 0:
                value = values[entry].real + values[entry].imag * shifts
                store(front.entries, side * front.size + k * front.stride + i, value)


@compiled
def _extend_add(front: _Front, relative: Array, count: int, stack: Array, at: int) -> None:
    """Add what a child has left over, whose rows lie at the ``relative`` places of this front."""
    F = front.entries
    for side in range(front.sides):
        for j in range(count):
            column = side * front.size + relative[j] * front.stride
            for i in range(j, count):
                store(F, column + relative[i], load(F, column + relative[i]) + load(stack, at))
                at += 1


@compiled
def _take_pivots(front: _Front, width: int, weights: Array) -> None:
    """Eliminate the first ``width`` columns, putting off each update as long as possible."""
    for k in range(width):
        store(front.inverses, k, 1.0 / load(front.entries, k * front.stride + k))
        done, first = k + 1, k - k % _BLOCK
        if done == width or done % _BLOCK == 0:  # the block updates all the rest
            stop = front.height
        else:  # it updates its next panel, or else this pivot updates its own panel
            first = k if done % PANEL else first
            stop = min(done - done % PANEL + PANEL, width)
        for j in range(done, stop, PANEL):
            for side in range(front.sides):
                _update(front, side, j, stop, first, done, weights)


@compiled
def _update(
    front: _Front, side: int, j: int, stop: int, first: int, done: int, weights: Array
) -> None:
    """Apply the pivots from ``first`` to ``done`` to the four columns from j, up to ``stop``."""
    F, stride = front.entries, front.stride
    own, other = side * front.size, (front.sides - 1 - side) * front.size
    for k in range(first, done):
        for c in range(PANEL):
            weight = zero(F)
            if j + c < stop:
                weight = load(F, other + k * stride + j + c) * load(front.inverses, k)
            store(weights, PANEL * (k - first) + c, weight)
    for i in range(own + (j & -front.line), own + stride, front.line):
        at = j * stride + i
        a, b = load_line(F, at), load_line(F, at + stride)
        c2, d = load_line(F, at + 2 * stride), load_line(F, at + 3 * stride)
        for k in range(done - first):
            column = load_line(F, (first + k) * stride + i)
            a -= column * load(weights, PANEL * k)
            b -= column * load(weights, PANEL * k + 1)
            c2 -= column * load(weights, PANEL * k + 2)
            d -= column * load(weights, PANEL * k + 3)
        store(F, at, a)
        store(F, at + stride, b)
        store(F, at + 2 * stride, c2)
        store(F, at + 3 * stride, d)


@compiled
def _write_panel(
    front: _Front,
    first: int,
    width: int,
    unpacked: tuple[Array, ...],
    factors: tuple[Array, ...],
    offset: int,
) -> None:
    """Divide a panel's columns by their pivots, and give each lane to its own factors, by rows."""
    (entries, inverses), count = unpacked, len(factors)
    for lane in range(count):
        triangles = factors[lane]
        for side in range(front.sides):
            for k in range(width):
                inverse = inverses[(first + k) * count + lane]
                column = side * front.size + (first + k) * front.stride + first
                triangles[side, offset + k * width + k] = inverse
                for i in range(k + 1, front.height - first):
                    entry = entries[np.uint64((column + i) * count + lane)]
                    triangles[side, np.uint64(offset + i * width + k)] = entry * inverse


@compiled
def _push(front: _Front, width: int, stack: Array, top: int) -> int:
    """Put what the pivots have left over on the stack, and return its new top."""
    for side in range(front.sides):
        for j in range(width, front.height):
            for i in range(j, front.height):
                store(stack, top, load(front.entries, side * front.size + j * front.stride + i))
                top += 1
    return top
