"""Diagonal scalings that undo a poor choice of units for the states and the equations."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from lrbt.linalg.matrices import Array, Matrix, dense

_MAX_SWEEPS = 300


def row_maxima(M: Matrix) -> Array:
    """The largest magnitude in each row."""
    return dense(abs(M).max(axis=1)).ravel()


def equilibrate(A: Matrix, E: Matrix | None) -> tuple[Array, Array]:
    """Powers of two ``left, right`` for which ``diag(left) (A, E) diag(right)`` is well scaled.

    E gets a diagonal near one. A similarity then evens out the row and column sums of the pencil.
    A pencil that is well scaled already gets all ones.
    """
    if E is None:
        similarity = _osborne(abs(A))
        return _powers_of_two(1 / similarity), _powers_of_two(similarity)
    differential = row_maxima(E) > 0
    partners = _partners(A, E, differential)
    A, E = (abs(M if partners is None else M[:, partners]) for M in (A, E))
    in_A, in_E = A.diagonal(), E.diagonal()
    rate = (
        _typical(in_A[in_E > 0] / in_E[in_E > 0]) or _typical(row_maxima(A) / (E.max() or 1)) or 1.0
    )
    in_A, in_E = (np.where(M.diagonal() > 0, M.diagonal(), row_maxima(M)) for M in (A, E))
    pivots = np.where(differential, in_E, in_A / rate)
    root = np.where(pivots > 0, pivots, 1.0) ** -0.5
    similarity = _osborne(sp.diags_array(root) @ (A + rate * E) @ sp.diags_array(root))
    right = root * similarity
    if partners is not None:
        right[partners] = right.copy()
    return _powers_of_two(root / similarity), _powers_of_two(right)


def _typical(values: Array) -> float:
    return float(np.median(values[values > 0])) if values.any() else 0.0


def _partners(A: Matrix, E: Matrix, differential: Array) -> Array | None:
    """The state that each equation determines, or None if that is its own or is not found.

    The choice goes by the entries of E, and for an algebraic equation by those of A.
    """
    if E.diagonal().all():
        return None
    M = sp.coo_array(abs(E) + sp.diags_array(1.0 * ~differential) @ abs(A))
    M.eliminate_zeros()
    shares = _shares(M)
    for least in (0.5, 0.2, 0.03, 1e-3, 0.0):
        strong = sp.csr_array((shares >= least, M.coords), shape=M.shape)
        strong.eliminate_zeros()
        partners = maximum_bipartite_matching(strong, perm_type="column")
        if (partners >= 0).all():
            return np.asarray(partners)
    return None


def _shares(M: Matrix) -> Array:
    """The entries of a positive M, scaled so that each row and each column sums to about one.

    Dividing by geometric means first removes even wild units in a few sweeps.
    """
    logs = np.log(M.data)
    for index in M.coords * 20:
        logs -= np.bincount(index, logs)[index] / np.bincount(index)[index]
    shares = np.exp(logs.clip(-300, 300))
    for index in M.coords * 20:
        shares /= np.bincount(index, shares)[index]
    return np.asarray(shares)


def _osborne(size: Matrix) -> Array:
    """d such that ``D⁻¹ size D`` has row and column sums within a factor of two of each other.

    This is Osborne's iteration with all states updated at once, hence at half the step. The sums
    include the diagonal, which keeps one-way couplings from being scaled away.
    """
    d = np.ones(size.shape[0])
    for sweep in range(_MAX_SWEEPS):
        rows, columns = (size @ d) / d, (size.T @ (1 / d)) * d
        coupled = (rows > 0) & (columns > 0)
        ratio = np.divide(rows, columns, out=np.ones_like(d), where=coupled)
        if max(ratio.max(), 1 / ratio.min()) <= (2 if sweep else 8):
            break
        d *= ratio**0.25
    return d


def _powers_of_two(scale: Array) -> Array:
    exponents = np.log2(scale)
    if np.ptp(exponents) <= 2:
        return np.ones_like(scale)
    return np.asarray(np.exp2(np.round(exponents - np.median(exponents))))
