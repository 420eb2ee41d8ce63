"""Sylvester equations for real Schur forms, by recursion and so at matrix-multiply speed."""

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array

#: Up to this order, LAPACK's unblocked solver is as fast as halving further.
_LEAF = 48


def sylvester(T: Array, M: Array, X: Array) -> None:
    """Overwrite X with the solution Y of ``T Y + Y Mᵀ = X``, for block triangular T and M."""
    if max(X.shape) <= _LEAF:
        Y, scale, _ = la.lapack.dtrsyl(T, M, X, tranb="T")
        X[:] = Y / scale
    elif len(T) >= len(M):
        i, j = halves(T)
        sylvester(T[j, j], M, X[j])
        X[i] -= T[i, j] @ X[j]
        sylvester(T[i, i], M, X[i])
    else:
        i, j = halves(M)
        sylvester(T, M[j, j], X[:, j])
        X[:, i] -= X[:, j] @ M[i, j].T
        sylvester(T, M[i, i], X[:, i])


def halves(T: Array) -> tuple[slice, slice]:
    """A split near the middle that leaves every 2 × 2 block whole."""
    k = len(T) // 2
    k += bool(T[k, k - 1])
    return slice(0, k), slice(k, None)


def reversed_transpose(T: Array) -> Array:
    """Tᵀ with the states in reverse order, which is upper triangular again."""
    return np.ascontiguousarray(T.T[::-1, ::-1])


def diagonal_poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form, in its order."""
    parts = np.sqrt(abs(T.diagonal(1))) * np.sqrt(abs(T.diagonal(-1)))
    return np.asarray(T.diagonal() + 1j * (np.append(parts, 0) - np.append(0, parts)))
