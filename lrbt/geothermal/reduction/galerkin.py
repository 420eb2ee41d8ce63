"""What both kinds of small model are built from: principal directions, and a safe projection."""

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array


def principal(Z: Array, negligible: float = -np.inf) -> tuple[Array, Array]:
    """The eigenvalues of ZᵀZ above this share of the largest, largest first, and their vectors."""
    energies, directions = np.linalg.eigh(Z.T @ Z)
    kept = np.flatnonzero(energies > negligible * energies[-1])[::-1]
    return energies[kept], directions[:, kept]


def bases(V: Array, weights: Array) -> tuple[Array, Array]:
    """V made orthonormal in the inner product of these ``weights``, and the W that tests it.

    With heat capacities as the weights, a dissipative A gives a dissipative Wᵀ A V.
    """
    root = np.sqrt(weights)[:, None]
    orthonormal = la.qr(root * V, mode="economic", overwrite_a=True)[0]
    return orthonormal / root, orthonormal * root
