"""Where in the parameters' ranges to look. ``ranges`` has a row (lowest, highest) for each."""

import itertools
from collections.abc import Callable

import numpy as np

from lrbt.linalg.matrices import Array

#: A range that includes zero is searched on a logarithmic scale down to this share of its width.
_SMALLEST_SHARE = 1e-5
#: So many values of one parameter are tried on each scale, while the others stay.
_LINEAR_LEVELS, _LOGARITHMIC_LEVELS = 4, 9


def middle(ranges: Array) -> Array:
    """The geometric mean of each range, or the arithmetic one where it includes zero."""
    one_sign = np.sign(ranges).prod(axis=1) > 0
    return np.where(one_sign, logarithmic(ranges, np.array(0.5)), ranges.mean(axis=1))


def linear(ranges: Array, shares: Array) -> Array:
    """The values that lie these shares of the way through their ranges."""
    low, high = ranges.T
    return np.asarray((low + shares * (high - low)).clip(low, high))


def logarithmic(ranges: Array, shares: Array) -> Array:
    """The same on a logarithmic scale, which turns linear close to zero."""
    low, high = ranges.T
    one_sign = np.sign(ranges).prod(axis=1) > 0
    unit = _SMALLEST_SHARE * np.where(one_sign, abs(ranges).min(axis=1), high - low)
    stretched = linear(np.arcsinh(ranges / unit[:, None]), shares)
    values = (unit * np.sinh(stretched)).clip(low, high)
    return np.where(shares == 0, low, np.where(shares == 1, high, values))


def corners(ranges: Array, most: int, random: np.random.Generator) -> Array:
    """All corners as rows. Of more than ``most``: all low, all high, and random ones."""
    count = len(ranges)
    if 2**count <= most:
        return np.array(list(itertools.product(*ranges)))
    is_high = random.random((most, count)) < np.append([0, 1], random.random(most - 2))[:, None]
    return np.where(is_high, ranges[:, 1], ranges[:, 0])


def scattered(ranges: Array, count: int, random: np.random.Generator) -> Array:
    """Random values as rows: half on the logarithmic scale, the rest on the linear or at an end."""
    shares, kind = random.random((2, count, len(ranges)))
    plain = linear(ranges, np.where(kind < 0.75, shares, shares.round()))
    return np.where(kind < 0.5, logarithmic(ranges, shares), plain)


def on_edges(ranges: Array, count: int, random: np.random.Generator) -> Array:
    """Rows in which one parameter lies inside its range, and the others at an end.

    Errors are mostly largest there. The rows take turns along the edges, and spread over each.
    """
    size, index = len(ranges), np.arange(count)
    edges = size * 2 ** (size - 1)
    shares = random.integers(2, size=(count, size)).astype(float)
    if edges <= count:
        bits = (index // size)[:, None] >> (np.arange(size) - index[:, None] - 1) % size
        shares = (bits & 1).astype(float)
    # Steps of the golden ratio leave no large gap, wherever the rows end.
    shares[index, index % size] = (
        random.random(count)[index % min(edges, count)] + 0.618 * (index // edges)
    ) % 1
    return logarithmic(ranges, shares)


def climbed(heights: Callable[[Array], Array], starts: Array, ranges: Array) -> Array:
    """For each row of ``starts``, values with a greater height, found one parameter at a time."""
    levels = np.vstack(
        [
            linear(ranges, np.linspace(0, 1, _LINEAR_LEVELS)[1:-1, None]),
            logarithmic(ranges, np.linspace(0, 1, _LOGARITHMIC_LEVELS)[:, None]),
        ]
    )
    best = starts[:, None]
    for axis in np.eye(len(ranges), dtype=bool):
        tried = np.hstack([best, np.where(axis, levels, best)])
        found = heights(np.vstack(list(tried))).reshape(len(starts), -1)
        best = tried[np.arange(len(starts)), found.argmax(axis=1), None]
    return best[:, 0]
