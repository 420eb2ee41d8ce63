"""Where in the parameters' ranges to look.

A system changes fastest near a *root*: a value, mostly outside the range, at which one of its
matrices would become singular or vanish. So each parameter's scale is the logarithm of its distance
from the nearest root. That does not depend on the parameter's unit, nor on where its zero lies.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.affine import AffineSystem, Terms, combination, end_with_least, mapped
from lrbt.linalg.matrices import EPS, Array

#: From one level to the next, the distance from the nearest root changes by about this share.
_STEP = 0.26
#: A root within the range is approached to this share of the distance from the next one.
_CLOSEST = 1e-5
#: The step through a parameter's levels in a climb, which gives two values in a decade.
_STRIDE = 5
#: The most corners from which the roots of B and C are sought.
_CORNERS = 16


@dataclass(frozen=True, eq=False)
class Box:
    """The ``ranges``, with a row (lowest, highest) and some ``roots`` for each parameter.

    ``levels`` divide each range evenly on its own scale. In the corner ``softest``, the diagonal
    of −A is least.
    """

    ranges: Array
    softest: Array
    roots: Sequence[Array]
    levels: Sequence[Array]

    @classmethod
    def of(cls, system: AffineSystem, ranges: Array) -> "Box":
        """With the roots that the entries show: of diagonals, of their sums, and of B and C."""
        softest, lightest = end_with_least(system.A, ranges, -1), end_with_least(system.E, ranges)
        found = []
        for terms, values in ((system.A, softest), (system.E, lightest)):
            summary = mapped(lambda M: np.append(M.diagonal(), M.sum()), terms)
            found.append(_roots(_of_entries, summary, values))
        box = cls(ranges, softest, [np.zeros(0)] * len(ranges), [])
        # Where B or C vanishes depends on the other parameters in it.
        for terms in (system.B, system.C):
            count = sum(term is not None for term in terms[1:])
            corners = box.corners(_CORNERS, np.random.default_rng(0)) if count > 1 else [softest]
            found += [_roots(_of_norm, terms, values) for values in corners]
        return box._with(found)

    def refine(self, small: AffineSystem) -> "Box":
        """With the roots of a projection's A too, as seen from the softest and stiffest corner."""
        corners = self.softest, self.opposite(self.softest)
        return self._with([_roots(_of_determinant, small.A, values) for values in corners])

    def opposite(self, corner: Array) -> Array:
        return np.where(corner == self.ranges[:, 0], self.ranges[:, 1], self.ranges[:, 0])

    def at(self, shares: Array | float) -> Array:
        """The values that lie these shares of the way through their ranges, on their own scales."""
        columns = np.broadcast_arrays(shares, self.softest)[0].T
        pairs = zip(columns, self.levels, strict=True)
        return np.array([np.interp(x, np.linspace(0, 1, len(p)), p) for x, p in pairs]).T

    def linear(self, shares: Array) -> Array:
        """The same on a linear scale."""
        low, high = self.ranges.T
        return np.where(shares == 1, high, (low + shares * (high - low)).clip(low, high))

    def corners(self, most: int, random: np.random.Generator) -> Array:
        """All corners, the softest first. Of more than ``most``, the stiffest and random ones."""
        count = len(self.ranges)
        if 2**count <= most:
            is_stiff = np.array(list(itertools.product([False, True], repeat=count)))
        else:
            chances = np.append([0, 1], random.random(most - 2))[:, None]
            is_stiff = random.random((most, count)) < chances
        return np.where(is_stiff, self.opposite(self.softest), self.softest)

    def scattered(self, count: int, random: np.random.Generator) -> Array:
        """Random values as rows: half on their own scales, the rest on the linear or at an end."""
        shares, kind = random.random((2, count, len(self.ranges)))
        plain = self.linear(np.where(kind < 0.75, shares, shares.round()))
        return np.where(kind < 0.5, self.at(shares), plain)

    def on_edges(self, count: int, random: np.random.Generator) -> Array:
        """Rows in which one parameter lies inside its range, and the others at an end.

        Errors are mostly largest there. The rows take turns along the edges, and spread over each.
        """
        size, index = len(self.ranges), np.arange(count)
        edges = size * 2 ** (size - 1)
        shares = random.integers(2, size=(count, size)).astype(float)
        if edges <= count:
            bits = (index // size)[:, None] >> (np.arange(size) - index[:, None] - 1) % size
            shares = (bits & 1).astype(float)
        # Steps of the golden ratio leave no large gap, wherever the rows end.
        shares[index, index % size] = (
            random.random(count)[index % min(edges, count)] + 0.618 * (index // edges)
        ) % 1
        return self.at(shares)

    def draw(self, counts: tuple[int, int, int], random: np.random.Generator) -> list[Array]:
        """Corners, values on edges and scattered values, with these ``counts``."""
        kinds = zip((self.corners, self.on_edges, self.scattered), counts, strict=True)
        return [values for kind, count in kinds for values in kind(count, random)]

    def climb(self, heights: Callable[[Array], Array], starts: Array) -> Array:
        """For each row of ``starts``, values with a greater height, one parameter at a time."""
        best, rows = starts.copy(), np.arange(len(starts))

        def move(axis: int, candidates: Array) -> None:
            tried = np.repeat(best[:, None], 1 + candidates.shape[1], axis=1)
            tried[:, 1:, axis] = candidates
            found = heights(np.vstack(list(tried))).reshape(len(best), -1)
            best[:] = tried[rows, found.argmax(axis=1)]

        for axis, levels in enumerate(self.levels):
            move(axis, np.append(levels[:-1:_STRIDE], levels[-1])[None])
            nearby = np.searchsorted(levels, best[:, axis])[:, None] + [-2, 2]
            move(axis, levels[nearby.clip(0, len(levels) - 1)])
        return best

    def _with(self, further: list[list[Array]]) -> "Box":
        roots = [np.concatenate(each) for each in zip(self.roots, *further, strict=True)]
        roots = [_nearest(*pair) for pair in zip(self.ranges, roots, strict=True)]
        return Box(self.ranges, self.softest, roots, [*map(_levels, self.ranges, roots)])


def _roots(find: Callable[[Array, Array], Array], terms: Terms, values: Array) -> list[Array]:
    """For each parameter, its roots while the others have these ``values``."""
    M, pairs = combination(terms, values), zip(values, terms[1:], strict=True)
    with np.errstate(all="ignore"):
        return [np.zeros(0) if term is None else p + find(M, term) for p, term in pairs]


def _of_entries(M: Array, term: Array) -> Array:
    return np.asarray(-M / term)


def _of_determinant(M: Array, term: Array) -> Array:
    return np.asarray(la.eigvals(M, -term))


def _of_norm(M: Array, term: Array) -> Array:
    """The complex z with ``‖M + p term‖ = ‖term‖ |p − z|``."""
    step = -np.sum(term * M) / np.sum(term * term)
    return np.array([step + 1j * np.linalg.norm(M + step * term) / np.linalg.norm(term)])


def _nearest(ends: Array, roots: Array) -> Array:
    """The roots that matter: a few nearest to each end, and any that lie beside the range."""
    roots = np.unique(roots[np.isfinite(roots)])
    beside = (ends[0] < roots.real) & (roots.real < ends[1]) & (abs(roots.imag) < np.ptp(ends))
    few = [roots[np.argsort(abs(roots - end))[:3]] for end in ends]
    return np.concatenate([roots[beside][np.argsort(abs(roots[beside].imag))[:8]], *few])


def _levels(ends: Array, roots: Array) -> Array:
    low, high = ends
    nearest = roots.real.clip(low, high)
    gaps = abs(roots - nearest)
    is_within = gaps <= 10 * EPS * abs(nearest)
    reach = abs(nearest[is_within, None] - roots[~is_within]).min(axis=1, initial=high - low)
    roots = np.append(roots[~is_within], nearest[is_within] + 1j * _CLOSEST * reach)
    levels = [low]
    while (p := levels[-1]) < high:
        distance = abs(roots - p).min(initial=high - low)
        levels.append(p + max(_STEP * distance, 10 * EPS * abs(p), EPS * (high - low)))
    return np.minimum(levels, high)
