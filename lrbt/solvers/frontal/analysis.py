"""The pattern of L, which is the same for all shifts.

Consecutive pivots whose columns of L have the same rows share a *front*, a dense matrix on those
rows. The fronts form a tree, in which each hands what its pivots leave over to its parent. For the
solves, a front's columns of L are cut into *panels*, which are narrow enough for the registers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrbt.compiled.loop import compiled
from lrbt.linalg.matrices import Array, Matrix

#: The columns in a panel. Those that a front has left over are panels of one column.
PANEL = 4
#: Panels are sorted within runs of this length, whose states stay in the processor's cache.
_RUN = 2048


class Fronts(NamedTuple):
    """Front s has the states ``rows[starts[s]:starts[s + 1]]``. Its ``widths[s]`` pivots lead.

    Children come before their parent, and the fronts of a subtree follow each other. ``offsets``
    says where each panel of each front lies in the factors.
    """

    starts: Array
    widths: Array
    parents: Array
    rows: Array
    offsets: Array


class Panels(NamedTuple):
    """In the order of the factors' entries: where each panel's ``rows`` are, and its columns."""

    starts: Array
    stops: Array
    widths: Array
    rows: Array

    def diagonal(self) -> Array:
        """Where the entries on the diagonal lie in the factors."""
        offsets = _starts((self.stops - self.starts).astype(np.intp) * self.widths)[:-1]
        further = offsets[self.widths == PANEL, None] + (PANEL + 1) * np.arange(1, PANEL)
        return np.append(offsets, further)


@dataclass(frozen=True, eq=False)
class Analysis:
    """``entries`` counts those of L, and ``operations`` the multiplications that they take.

    The highest front has ``height`` rows, and ``stacked`` entries wait for their parents at most.
    """

    fronts: Fronts
    panels: Panels
    entries: int
    operations: float
    height: int
    stacked: int


def analyze(pattern: Matrix, places: Array) -> Analysis:
    """For a symmetric ``pattern`` with its diagonal, and each state's place among the pivots."""
    n, graph = len(places), (pattern.indptr.astype(np.intp), pattern.indices.astype(np.uint32))
    parent, counts = np.full(n, n), np.ones(n, np.intp)
    _elimination_tree(graph, _inverse(places), places, np.full(n, n), parent, counts)

    later = np.empty(n + 1, np.intp)
    _postorder(parent, np.ones(n + 1, np.intp), later)
    earlier = _inverse(later[:n])
    parent, counts, places = later[parent[earlier]], counts[earlier], later[places]

    joins = (parent[:-1] == np.arange(1, n)) & (counts[:-1] == counts[1:] + 1)
    lasts = np.flatnonzero(np.append(~joins, True))
    widths = np.diff(lasts, prepend=-1)
    heights, front_of = counts[lasts] + widths - 1, np.repeat(np.arange(len(lasts)), widths)
    starts, parents = _starts(heights), np.append(front_of, len(lasts))[parent[lasts]]
    rows, seen = np.empty(starts[-1], np.uint32), np.full(len(lasts), -1)
    _list_rows(graph, _inverse(places), front_of[places], parents, seen, starts.copy(), rows)

    panels, offsets = _panels(starts, widths, parents, rows)
    leftovers = (heights - widths) * (heights - widths + 1) // 2
    taken = np.bincount(parents, leftovers, len(parents) + 1)[:-1]
    return Analysis(
        Fronts(starts, widths, parents, rows, offsets),
        panels,
        entries=int((panels.stops - panels.starts).astype(np.int64) @ panels.widths),
        operations=float(np.square(counts, dtype=float).sum() / 2),
        height=int(heights.max()),
        stacked=int(np.cumsum(leftovers - taken).max()),
    )


def _panels(starts: Array, widths: Array, parents: Array, rows: Array) -> tuple[Panels, Array]:
    """The panels, and where each lies in the factors.

    Those that do not depend on each other are sorted by shape. The processor then foresees the
    length of each short loop, which halves the time of a solve.
    """
    counts = widths // PANEL + widths % PANEL
    front = np.repeat(np.arange(len(widths)), counts)
    number, wide = np.arange(len(front)) - _starts(counts)[front], (widths // PANEL)[front]
    firsts, stops = (
        starts[front] + number + (PANEL - 1) * np.minimum(number, wide),
        starts[front + 1],
    )
    heights, widths = stops - firsts, np.where(number < wide, PANEL, 1)
    levels = np.zeros(len(parents) + 1, np.intp)
    _levels(parents, counts, levels)
    keys = np.arange(len(front)) // _RUN, levels[front] + number, widths, heights
    order = np.argsort(np.ravel_multi_index(keys, [key.max() + 1 for key in keys]), kind="stable")
    offsets = _starts((heights * widths)[order])[_inverse(order)]
    shapes = (each[order].astype(np.uint32) for each in (firsts, stops, widths))
    return Panels(*shapes, rows), offsets  # type: ignore[call-arg]


def _starts(lengths: Array) -> Array:
    return np.append(0, np.cumsum(lengths))


def _inverse(permutation: Array) -> Array:
    inverse = np.empty(len(permutation), np.intp)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


@compiled
def _elimination_tree(
    graph: tuple[Array, Array],
    order: Array,
    places: Array,
    seen: Array,
    parent: Array,
    counts: Array,
) -> None:
    """Find each pivot's ``parent``, the first row below it in L, and count its column's entries."""
    indptr, indices = graph
    for row, state in enumerate(order):
        for entry in range(indptr[state], indptr[state + 1]):
            j = places[indices[entry]]
            while j < row and seen[j] != row:
                parent[j], seen[j] = min(parent[j], row), row
                counts[j] += 1
                j = parent[j]


@compiled
def _postorder(parent: Array, sizes: Array, places: Array) -> None:
    """New ``places`` for the pivots, in which each subtree is contiguous. L keeps its entries."""
    n = len(parent)
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    places[n] = sizes[n] = n
    for j in range(n - 1, -1, -1):  # from here on, `sizes` holds where the next child ends
        places[j] = sizes[parent[j]] - 1
        sizes[parent[j]] -= sizes[j]
        sizes[j] = places[j]


@compiled
def _list_rows(
    graph: tuple[Array, Array],
    order: Array,
    front_of: Array,
    parents: Array,
    seen: Array,
    ends: Array,
    rows: Array,
) -> None:
    """Append each state to the ``rows`` of the fronts that it takes part in."""
    indptr, indices = graph
    for state in order:
        for entry in range(indptr[state], indptr[state + 1]):
            s = front_of[indices[entry]]
            while s <= front_of[state] and seen[s] != state:
                rows[ends[s]], seen[s] = state, state
                ends[s] += 1
                s = parents[s]


@compiled
def _levels(parents: Array, panels: Array, levels: Array) -> None:
    """The longest chain of panels that each front has to wait for."""
    for s, parent in enumerate(parents):
        levels[parent] = max(levels[parent], levels[s] + panels[s])
