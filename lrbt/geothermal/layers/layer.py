"""A few profiles that stand for all the rows inside a uniform layer.

In units of one cell, the rows between two edges obey ``(K + s) q = edges``, with the second
difference K. Time and the pattern in x enter only through s, which lies in the right half-plane.
So the profiles depend on nothing but the number of cells: not on materials, flow or the grid in x.

K's eigenvectors are sine waves, so all is computed on their amplitudes, and no digits are lost to
K's condition. Profiles that are symmetric about the middle, and those that are antisymmetric, are
separate problems. Each starts from its steady profile, and adds the exact solution for the s at
which its error is largest (a greedy rational Krylov method). That error is measured on the
imaginary axis, where it peaks: it is the error of the heat flux through the edges, as a share of
the flux's dissipating part.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from lrbt.linalg.matrices import Array

#: The error's frequencies in a decade, and the factor by which they reach beyond K's eigenvalues.
_PER_DECADE, _BEYOND = 12, 10.0
#: Rounding limits the error to about this share of the root of K's condition number.
_ROUNDING = 2e-15
#: A million cells need half as many profiles to get there.
_MOST = 200


@dataclass(frozen=True, eq=False)
class Profiles:
    """Orthonormal ``shapes``, a column each, on which K is the diagonal matrix of ``rates``.

    ``edges`` are their first and last rows, to full precision. ``error`` is as measured.
    """

    shapes: Array
    rates: Array
    edges: Array
    error: float


@dataclass(frozen=True)
class Need:
    """The ``accuracy`` that a layer needs, and how that eases at high frequencies.

    What reaches an output along the pipes fades as 1/ω² above ``cutoff``. What the ground adds at
    the layer's edge fades as ``biot``/√ω.
    """

    accuracy: float
    cutoff: float = np.inf
    biot: float = 0.0

    def weights(self, omega: Array) -> Array:
        """How much an error counts at each frequency."""
        along, from_ground = (self.cutoff / omega) ** 2, self.biot / np.sqrt(omega)
        return np.asarray(np.maximum(along, from_ground).clip(max=1))


def between_edges(cells: int, need: Need) -> Profiles:
    """The profiles of the ``cells − 1`` rows between two edges."""
    parts = [_of_parity(cells, first, need) for first in (1, 2) if first < cells]
    return Profiles(
        np.hstack([part.shapes for part in parts]),
        np.hstack([part.rates for part in parts]),
        np.hstack([part.edges for part in parts]),
        max(part.error for part in parts),
    )


def under_insulation(cells: int, need: Need) -> Profiles:
    """The profiles between an edge and insulation. ``cells`` counts its mirror image too.

    A row that lies on the mirror counts half in the inner product.
    """
    whole = _of_parity(cells, 1, need)
    shapes, edges = whole.shapes[: cells // 2], whole.edges * [[1], [0]]
    return Profiles(np.sqrt(2) * shapes, whole.rates, np.sqrt(2) * edges, whole.error)


@functools.lru_cache(maxsize=16)
def _of_parity(cells: int, first: int, need: Need) -> Profiles:
    """The symmetric profiles, from the waves 1, 3, 5, …, or the others, from 2, 4, 6, …"""
    angles = np.pi * np.arange(first, cells, 2) / cells
    eigenvalues = 4 * np.sin(angles / 2) ** 2
    steady = 2 / np.sqrt(cells) * np.sin(angles) / eigenvalues
    basis, rates, error = _greedy(eigenvalues, steady, 2 * (first - 1) / cells, need)

    # The steady flux is a small difference of large terms, so this sum has to be kept exactly.
    amplitudes = basis @ steady
    amplitudes *= np.sqrt((eigenvalues @ steady**2) / (rates @ amplitudes**2))
    edges = np.outer([1, 1 if first == 1 else -1], rates * amplitudes / np.sqrt(2))
    waves = np.zeros((len(basis), cells - 1))
    waves[:, first - 1 :: 2] = basis
    return Profiles(dst(waves, type=1, norm="ortho").T, rates, edges, error)


def _greedy(
    eigenvalues: Array, steady: Array, conductance: float, need: Need
) -> tuple[Array, Array, float]:
    """Orthonormal rows on which diag(eigenvalues) is diagonal, that diagonal, and the error."""
    low, high = eigenvalues[0] / _BEYOND, eigenvalues[-1] * _BEYOND
    omega = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
    exact = _flux(eigenvalues, steady, omega)
    scale = (conductance + exact.real) / need.weights(omega)
    floor = _ROUNDING * np.sqrt(eigenvalues[-1] / eigenvalues[0])

    # A second orthonormal basis, of √K times the first, keeps the small rates accurate.
    Q, P, R = np.empty((0, len(steady))), np.empty((0, len(steady))), np.empty((0, 0))
    new, points = steady / np.linalg.norm(steady), [0.0]
    while True:
        Q = np.vstack([Q, new])
        rest, known = _orthogonalize(np.sqrt(eigenvalues) * new, P)
        size = np.linalg.norm(rest)
        P, R = np.vstack([P, rest / size]), np.pad(R, (0, 1))
        R[:, -1] = *known, size
        _, roots, rotation = np.linalg.svd(R)
        errors = abs(_flux(roots**2, rotation @ (Q @ steady), omega) - exact) / scale

        if errors.max() <= max(need.accuracy, floor) or len(Q) == min(len(steady), _MOST):
            return rotation @ Q, roots**2, float(errors.max())
        # The residual has one direction for all s, and this formula gives it without cancellation.
        residual = eigenvalues * steady
        for root, point in zip(roots[::-1], sorted(points), strict=True):
            residual *= (eigenvalues - root**2) / (eigenvalues + point)
        points.append(omega[errors.argmax()])
        new, _ = _orthogonalize(residual / (eigenvalues + points[-1]), Q)
        new /= np.linalg.norm(new)


def _flux(rates: Array, steady: Array, omega: Array) -> Array:
    """The heat that modes with these steady amplitudes draw from an edge that swings by 1 K."""
    shares = 1 / np.add.outer(omega**2, rates**2)
    lagging, leading = shares @ (rates * steady**2), shares @ (rates * steady) ** 2
    return np.asarray(omega**2 * lagging + 1j * omega * leading)


def _orthogonalize(vector: Array, rows: Array) -> tuple[Array, Array]:
    """What orthonormal ``rows`` leave of a vector, and its coordinates in them."""
    coordinates = np.zeros(len(rows))
    for _ in range(2):
        part = rows @ vector
        vector, coordinates = vector - part @ rows, coordinates + part
    return vector, coordinates
