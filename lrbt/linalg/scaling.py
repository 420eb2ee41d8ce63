"""Diagonal scalings that undo a poor choice of units for the states and the equations."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from lrbt.linalg.matrices import Array, Matrix, entries, magnitudes

#: Scaling only helps with rounding, so it may end unfinished.
_MAX_SWEEPS = 300
#: It starts only if a row and its column differ by the first factor, and ends at the second.
_UNEVEN, _EVEN = 8, 2
#: Equations are matched with states through the strongest entries that allow it. These are the
#: least shares of their row and column to try, and the sweeps that find the shares roughly.
_LEAST_SHARES, _SWEEPS = (0.5, 0.2, 0.03, 1e-3, 0.0), 20


def row_maxima(M: Matrix) -> Array:
    """The largest magnitude in each row."""
    if not sp.issparse(M):
        return np.asarray(abs(M).max(axis=1))
    M, maxima = sp.csc_array(M), np.zeros(M.shape[0])
    np.maximum.at(maxima, M.indices, abs(M.data))
    return maxima


def equilibrate(A: Matrix, E: Matrix | None) -> tuple[Array, Array]:
    """Powers of two ``left, right`` for which ``diag(left) (A, E) diag(right)`` is well scaled.

    E gets a diagonal near one. A similarity then evens out the row and column sums of the pencil.
    A pencil that is well scaled already gets all ones.
    """
    if E is None:
        similarity = _osborne([magnitudes(A)], np.ones(A.shape[0]))
        return _powers_of_two(1 / similarity), _powers_of_two(similarity)
    partners = _partners(A, E)
    A, E = (magnitudes(M if partners is None else M[:, partners]) for M in (A, E))
    in_A, in_E = A.diagonal(), E.diagonal()
    rate = (
        _typical(in_A[in_E > 0] / in_E[in_E > 0]) or _typical(row_maxima(A) / (E.max() or 1)) or 1.0
    )
    if not in_E.all():
        in_A, in_E = (np.where(d > 0, d, row_maxima(M)) for d, M in ((in_A, A), (in_E, E)))
    pivots = np.where(in_E > 0, in_E, in_A / rate)
    root = np.where(pivots > 0, pivots, 1.0) ** -0.5
    entries(E)[...] *= rate
    similarity = _osborne([A, E], root)
    right = root * similarity
    if partners is not None:
        right[partners] = right.copy()
    return _powers_of_two(root / similarity), _powers_of_two(right)


def _typical(values: Array) -> float:
    return float(np.median(values[values > 0])) if values.any() else 0.0


def _partners(A: Matrix, E: Matrix) -> Array | None:
    """The state that each equation determines, or None if that is its own or is not found.

    The choice goes by the entries of E, and for an algebraic equation by those of A.
    """
    if E.diagonal().all():
        return None
    M = sp.coo_array(abs(E) + sp.diags_array(1.0 * (row_maxima(E) == 0)) @ abs(A))
    M.eliminate_zeros()
    shares = _shares(M)
    for least in _LEAST_SHARES:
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
    for index in M.coords * _SWEEPS:
        logs -= np.bincount(index, logs)[index] / np.bincount(index)[index]
    shares = np.exp(logs.clip(-300, 300))  # within the range of double precision
    for index in M.coords * _SWEEPS:
        shares /= np.bincount(index, shares)[index]
    return np.asarray(shares)


def _osborne(terms: list[Matrix], scale: Array) -> Array:
    """d such that ``D⁻¹ S D`` has row and column sums within a factor of two of each other.

    S is the sum of the ``terms`` with its rows and columns times ``scale``, and is never formed.

    This is Osborne's iteration with all states updated at once, hence at half the step. The sums
    include the diagonal, which keeps one-way couplings from being scaled away.
    """
    d = np.ones(len(scale))
    for sweep in range(_MAX_SWEEPS):
        rows = sum(M @ (scale * d) for M in terms) / d
        columns = sum(M.T @ (scale / d) for M in terms) * d
        coupled = (rows > 0) & (columns > 0)
        ratio = np.divide(rows, columns, out=np.ones_like(d), where=coupled)
        if max(ratio.max(), 1 / ratio.min()) <= (_EVEN if sweep else _UNEVEN):
            break
        d *= ratio**0.25
    return d


def _powers_of_two(scale: Array) -> Array:
    exponents = np.log2(scale)
    if np.ptp(exponents) <= 2:
        return np.ones_like(scale)
    return np.asarray(np.exp2(np.round(exponents - np.median(exponents))))
