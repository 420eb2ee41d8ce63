"""Matrix products with about six more digits than double precision, at thrice the cost.

Each factor is cut into a head with few bits and a small tail. The product of the heads is free of
rounding, and the other products are small. This is the splitting of Ozaki, Ogita, Oishi and Rump.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.scaling import row_maxima

#: The bits of a head. Then 2¹³ products of two heads add up exactly within a double's 53 bits.
_BITS = 20


class Sum(NamedTuple):
    """The matrix ``head + tail``, which is more precise than their rounded sum."""

    head: Array
    tail: Array

    @property
    def T(self) -> "Sum":
        return Sum(self.head.T, self.tail.T)


def product(X: Matrix | Sum, Y: Array | Sum) -> Sum:
    """``X @ Y``, where X may be sparse."""
    left, right = _split(X), _split(Y.T).T
    small = left.head @ right.tail + left.tail @ (right.head + right.tail)
    return Sum(left.head @ right.head, small)


def _split(X: Matrix | Sum) -> Sum:
    """X with a head whose entries are, row by row, small multiples of one power of two."""
    if isinstance(X, Sum):
        head, tail = _split(X.head)
        return Sum(head, tail + X.tail)
    exponents = np.frexp(row_maxima(X))[1] - _BITS
    if sp.issparse(X):
        head = sp.coo_array(X, copy=True)
        head.data = _rounded(head.data, exponents[head.row])
    else:
        head = _rounded(X, exponents[:, None])
    return Sum(head, X - head)


def _rounded(values: Array, exponents: Array) -> Array:
    return np.asarray(np.ldexp(np.rint(np.ldexp(values, -exponents)), exponents))
