"""A tall basis that grows by blocks and stays orthonormal in a given inner product."""

import functools
from collections.abc import Callable

import numpy as np

from lrbt.linalg.matrices import EPS, Array
from lrbt.solvers.pool import Pool

#: A vector adds nothing to the basis if less than this share of it is new.
_NEW = 1e-11
#: A Gram matrix resolves directions down to this share of its largest eigenvalue.
_RESOLVED = 1e3 * EPS
#: If less than this share of a direction is new, one pass leaves it too far from orthogonal.
_ONE_PASS = 1e-8
#: So many rows of a product are one job. They stay in the cache, and BLAS is quick on them.
_ROWS = 2048
#: A block of so many columns is worth sharing between two threads.
_WIDE = 12


class Basis:
    """V with ``Vᵀ M V ≈ I``, where ``weigh`` multiplies by the positive definite M."""

    def __init__(self, order: int, weigh: Callable[[Array], Array], pool: Pool) -> None:
        self._weigh, self._pool = weigh, pool
        self._store = np.empty((order, 0), order="F")
        self._chunks = [slice(start, start + _ROWS) for start in range(0, order, _ROWS)]
        self.V = self._store

    @property
    def size(self) -> int:
        return int(self.V.shape[1])

    def extend(
        self, Y: Array, gram: Array, confine: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Append what is new in the columns of Y, and return that block.

        With ``gram = Vᵀ M V`` as it really is, a loss of orthogonality cannot build up. Nor
        can a drift out of a subspace, if ``confine`` projects onto that.
        """
        for floor in (_NEW, 0.1):
            MY = self._weighed(Y)
            lengths = np.sqrt(abs(np.einsum("ij,ij->j", Y, MY)))
            if self.size:
                Y = Y - self @ np.linalg.solve(gram, self.inner(MY))
                MY = self._weighed(Y)
            T, least = orthonormalizer(Y.T @ MY, lengths, floor)
            Y = confine(Y @ T)
            if least > _ONE_PASS:
                break
        self._append(Y)
        return Y

    def inner(self, X: Array) -> Array:
        """``Vᵀ X``."""
        jobs = [functools.partial(np.matmul, self.V[rows].T, X[rows]) for rows in self._chunks]
        return np.asarray(sum(self._pool.share(jobs)))

    def __matmul__(self, T: Array) -> Array:
        product = np.empty((len(self.V), T.shape[1]))
        self._pool.share(
            functools.partial(np.matmul, self.V[rows], T, product[rows]) for rows in self._chunks
        )
        return product

    def _weighed(self, Y: Array) -> Array:
        if Y.shape[1] < _WIDE:
            return self._weigh(Y)
        halves = np.array_split(Y, 2, axis=1)
        return np.hstack(self._pool.share(functools.partial(self._weigh, H) for H in halves))

    def _append(self, Y: Array) -> None:
        old, new = self.size, self.size + Y.shape[1]
        if new > self._store.shape[1]:  # pages cost nothing until they are written to
            self._store = np.empty((len(Y), max(2 * new, 24 * Y.shape[1])), order="F")
            self._store[:, :old] = self.V
        self._pool.share(
            functools.partial(np.copyto, self._store[rows, old:new], Y[rows])
            for rows in self._chunks
        )
        self.V = self._store[:, :new]


def orthonormalizer(gram: Array, lengths: Array, floor: float) -> tuple[Array, float]:
    """T that makes vectors with this Gram matrix orthonormal, and the least direction it keeps.

    Directions are measured against the vectors' former ``lengths``, and dropped below ``floor``.
    """
    lengths = np.where(lengths > 0, lengths, 1.0)
    now = np.sqrt(abs(gram.diagonal()))
    units = np.divide(1, now, out=np.zeros_like(now), where=now > floor * lengths)
    squares, Q = np.linalg.eigh(gram * units * units[:, None])
    resolved = squares > _RESOLVED * squares.max(initial=0)
    T = units[:, None] * Q[:, resolved] / np.sqrt(squares[resolved])
    shares = 1 / np.linalg.norm(lengths[:, None] * T, axis=0)
    return T[:, shares > floor], float(shares[shares > floor].min(initial=1))


def bordered(old: Array, columns: Array, rows: Array | None = None) -> Array:
    """A projected matrix with its new ``columns``, and new ``rows`` unless it is symmetric."""
    M = np.empty((len(columns), len(columns)))
    M[: len(old), : len(old)], M[:, len(old) :] = old, columns
    M[len(old) :] = columns.T if rows is None else rows
    return M
