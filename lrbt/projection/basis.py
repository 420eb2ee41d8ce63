"""A tall basis that grows by blocks and stays orthonormal in a given inner product."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import EPS, Array
from lrbt.parallel import rows

#: A vector adds nothing to the basis if less than this share of it is new.
_NEW = 1e-11
#: A Gram matrix resolves directions down to this share of its largest eigenvalue.
_RESOLVED = 1e3 * EPS
#: If less than this share of a direction is new, one pass leaves it too far from orthogonal.
_ONE_PASS = 1e-8
#: The columns that there is room for at first. Pages cost nothing until they are written to,
#: whereas moving a full basis takes time and memory.
_ROOM = 160
#: The least eigenvalue of a loose basis's Gram matrix. Rounding errors grow by its inverse.
_INDEPENDENT = 1e-4


class Basis:
    """V with ``gram = Vᵀ M V`` near I, where ``weigh`` multiplies by the positive definite M.

    ``inner`` is that of the `Space`. A ``loose`` basis takes columns as they are while ``gram``
    stays well conditioned, which spares two passes over V.
    """

    def __init__(
        self,
        order: int,
        weigh: Callable[[Array], Array],
        inner: Callable[[Array, Array], Array] = rows.inner_product,
        *,
        loose: bool = False,
    ) -> None:
        self._weigh, self._inner, self._is_loose = weigh, inner, loose
        self.V = self._store = np.empty((order, 0), order="F")
        self.gram = np.zeros((0, 0))

    @property
    def size(self) -> int:
        return int(self.V.shape[1])

    def extend(self, Y: Array, confine: Callable[[Array], Array] = np.asarray) -> Array:
        """Append what is new in the columns of Y, and return that block.

        With ``gram`` as it really is, a loss of orthogonality cannot build up. Nor can a drift out
        of a subspace, if ``confine`` projects onto that.
        """
        for floor in (_NEW, 0.1):
            MY = self._weigh(Y)
            products, overlaps = self._inner(Y, MY), self.inner(MY)
            del MY
            lengths = np.sqrt(abs(products.diagonal()))
            if self._is_loose and lengths.all():
                gram = bordered(
                    self.gram, np.vstack([overlaps, products / lengths[:, None]]) / lengths
                )
                if la.lapack.dpotrf(gram - _INDEPENDENT * np.eye(len(gram)))[1] == 0:
                    self.gram = gram
                    return self._append(Y / lengths)
            if self.size:
                Y = rows.tall_product(self.V, -np.linalg.solve(self.gram, overlaps), plus=Y)
                products = self._inner(Y, self._weigh(Y))
            T, least = orthonormalizer(products, lengths, floor)
            Y = confine(rows.tall_product(Y, T))
            if least > _ONE_PASS:
                break
        self._append(Y)
        self.gram = bordered(self.gram, self.inner(self._weigh(Y)))
        return Y

    def inner(self, X: Array) -> Array:
        """``Vᵀ X``."""
        return self._inner(self.V, X)

    def __matmul__(self, T: Array) -> Array:
        return np.asarray(rows.tall_product(self.V, T))

    def _append(self, Y: Array) -> Array:
        old, new = self.size, self.size + Y.shape[1]
        if new > self._store.shape[1]:
            self._store = np.empty((len(Y), max(3 * new // 2, _ROOM)), order="F")
            rows.copy(self.V, self._store[:, :old])
        rows.copy(Y, self._store[:, old:new])
        self.V = self._store[:, :new]
        return Y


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
