"""A term of A or E as the projection multiplies by it."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix
from lrbt.parallel.rows import inner_product

#: A term that touches less than this share of the rows, as that of a face does, keeps only those.
_LOCAL = 0.2


class Term:
    """The ``rows`` of M that matter. ``product`` multiplies a whole term by tall columns."""

    def __init__(self, M: Matrix, product: Callable[[Matrix, Array], Array]) -> None:
        self.rows: slice | Array = slice(None)
        self._M, self._product = M, product
        if sp.issparse(M):
            touched = np.flatnonzero(abs(M).sum(axis=1))
            if len(touched) < _LOCAL * M.shape[0]:
                self.rows, self._M = touched, sp.csr_array(M)[touched]

    def __matmul__(self, X: Array) -> Array:
        """Those rows of M X."""
        return self._product(self._M, X) if isinstance(self.rows, slice) else self._M @ X

    def between(self, V: Array, X: Array) -> Array:
        """``Vᵀ M X``."""
        if isinstance(self.rows, slice):
            return inner_product(V, self @ X)
        return np.asarray(V.T.take(self.rows, axis=1) @ (self @ X))
