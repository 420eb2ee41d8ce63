"""Smoothed aggregation by PyAMG: from a matrix to the coarser space that holds its smooth modes.

Source: Vaněk, Mandel and Brezina, Computing 56 (1996), 179–196.
"""

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation import standard_aggregation
from pyamg.relaxation.relaxation import gauss_seidel
from pyamg.strength import classical_strength_of_connection

from lrbt.linalg.matrices import Array, Matrix

#: A link is strong from this share of its row's strongest on. Only negative entries count, so that
#: aggregates of thin bricks follow the short edges. Their diagonals reach a half.
_STRONG = 0.55
#: The weight of the Jacobi step that smooths the aggregates' edges.
_DAMPING = 4 / 3


def in_fast_flow(K: Matrix) -> Array:
    """Whether a flow carries more heat to and from each node than conduction does."""
    symmetric = abs(K + K.T)
    return np.asarray(2 * abs(K - K.T).sum(axis=1) > symmetric.sum(axis=1) - symmetric.diagonal())


def prolongation(K: Matrix, smooth: Array, in_flow: Array) -> tuple[Matrix, Array]:
    """P from the next level to that of K, and the vector that P turns into about ``smooth``.

    K is a CSR matrix with a positive diagonal, and ``smooth`` a guess of its lowest mode. The
    nodes ``in_flow`` keep their aggregates' sharp edges. Smooth ones would turn upwind differences
    into nearly central ones on the next level, on which Jacobi's method diverges.
    """
    smooth = smooth.copy()
    as_matrix = sp.csr_matrix(K)  # no copy; PyAMG 5.2 warns of a csr_array
    gauss_seidel(as_matrix, smooth, np.zeros_like(smooth), sweep="symmetric")  # clears fixed nodes
    strong = classical_strength_of_connection(as_matrix, _STRONG, norm="min")
    strong.data[:] = 1
    aggregates = standard_aggregation(strong)[0]
    sizes = np.sqrt(aggregates.T @ smooth**2)
    tentative = sp.diags_array(smooth) @ aggregates @ sp.diags_array(_inverse(sizes))
    # One Jacobi step on the strong links alone, with a diagonal that leaves ``smooth`` as it is.
    links = K * strong
    links = links - sp.diags_array(links.diagonal())
    diagonal = -(links @ smooth) * _inverse(smooth)
    weights = _DAMPING * ~in_flow * _inverse(abs(diagonal) + abs(links).sum(axis=1))
    jacobi = sp.diags_array(1 - weights * diagonal) - sp.diags_array(weights) @ links
    return sp.csr_array(jacobi @ tentative), sizes


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values != 0)
