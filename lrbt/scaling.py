"""Diagonal scalings that undo a poor choice of units for the states and the equations."""

import numpy as np
import scipy.sparse as sp

from lrbt.matrices import Array, Matrix, dense

_MAX_SWEEPS = 300


def row_maxima(M: Matrix) -> Array:
    """The largest magnitude in each row."""
    return dense(abs(M).max(axis=1)).ravel()


def equilibrate(A: Matrix, E: Matrix | None) -> tuple[Array, Array]:
    """Powers of two ``left, right`` for which ``diag(left) (A, E) diag(right)`` is well scaled.

    E gets a diagonal near one. A similarity then evens out the row and column sums of the pencil.
    A pencil that is well scaled already gets all ones.
    """
    size = abs(A)
    root = np.ones(A.shape[0])
    if E is not None:
        root = _pivots(A, E) ** -0.5
        rate = _typical(row_maxima(A) * root**2)
        size = sp.diags_array(root) @ (size + rate * abs(E)) @ sp.diags_array(root)
    similarity = _osborne(size)
    return _powers_of_two(root / similarity), _powers_of_two(root * similarity)


def _typical(values: Array) -> float:
    return float(np.median(values[values > 0])) if values.any() else 1.0


def _pivots(A: Matrix, E: Matrix) -> Array:
    """The size of each equation: its entry of E, or for an algebraic one the equivalent from A."""
    in_A, in_E, diagonal = row_maxima(A), row_maxima(E), abs(E.diagonal())
    pivots = np.where(diagonal > 0, diagonal, in_E)
    differential = in_E > 0
    rate = _typical(in_A[differential] / pivots[differential])
    pivots = np.where(differential, pivots, in_A / rate)
    return np.where(pivots > 0, pivots, 1.0)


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
