"""Equations recombined so that a singular E shows its algebraic ones as zero rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix, dense, is_symmetric
from lrbt.linalg.nullspace import dependences
from lrbt.linalg.pencil import SINGULAR
from lrbt.linalg.scaling import equilibrate

#: A sum that is this share of its terms is a zero, blurred by the errors of the null vectors.
#: Left standing, it would let a system of higher index pass for one of index 1.
_CANCELLED = 10 * SINGULAR


@dataclass(frozen=True, eq=False)
class Recombination:
    """The pencil ``left (A, E) right``, in which the ``dependent`` rows of E have become zero.

    Only those equations change. If E is symmetric, the states change alike, to keep symmetry.
    """

    dependent: Array
    left: Matrix
    right: Matrix
    symmetric: bool

    @classmethod
    def of(cls, A: Matrix, E: Matrix) -> "Recombination":
        A, E = sp.csc_array(A), sp.csc_array(E)
        dependent, N = dependences(E, *equilibrate(A, E))
        left, symmetric = sp.csr_array(N + sp.diags_array(1.0 * ~dependent)), is_symmetric(E)
        right = left.T if symmetric else sp.eye_array(len(dependent), format="csr")
        return cls(dependent, left, right, symmetric)

    def pencil(self, A: Matrix, E: Matrix) -> tuple[Matrix, Matrix]:
        """The new A and E, both sparse if A was."""
        storage = sp.csc_array if sp.issparse(A) else dense
        A, keep = sp.csr_array(A), sp.diags_array(1.0 * ~self.dependent)
        new = self.left @ A @ self.right
        new = new.multiply(abs(new) > _CANCELLED * (abs(self.left) @ abs(A) @ abs(self.right)))
        if self.symmetric and is_symmetric(A):
            new = (new + new.T) / 2
        E = keep @ sp.csr_array(E)
        return storage(new), storage(E @ keep if self.symmetric else E)

    def inputs(self, B: Array) -> Array:
        return _product(self.left, B)

    def outputs(self, C: Array) -> Array:
        return _product(self.right.T, C.T).T

    def states(self, X: Array) -> Array:
        """Old states as new ones. The square of ``right`` − I is zero, which gives the inverse."""
        return np.asarray(X - (self.right @ X - X))


def _product(T: Matrix, X: Array) -> Array:
    product = T @ X
    return np.where(abs(product) > _CANCELLED * (abs(T) @ abs(X)), product, 0.0)
