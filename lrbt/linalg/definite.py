"""A test for positive definiteness that needs no factorization."""

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Matrix, is_symmetric

#: The mass matrices of linear and quadratic elements take 25 to 70 steps, on any mesh.
_MOST_STEPS = 100
#: The residual to reach, which is also the chance that an indefinite matrix passes.
_RESIDUAL = 1e-10
#: A solution that is so much larger than its right-hand side hints at a nearly singular matrix.
_LARGEST_GROWTH = 1e3


def is_clearly_definite(M: Matrix) -> bool:
    """Whether M is symmetric and, scaled to a unit diagonal, far from singular or indefinite.

    This runs conjugate gradients from a standard normal vector. While the curvature is positive,
    no step shrinks the residual's part along an eigenvector whose eigenvalue is not positive. So
    a tiny residual shows that there is none, unless that part was as tiny from the start.
    False means only that this test cannot tell.
    """
    diagonal = M.diagonal()
    if not ((diagonal > 0).all() and is_symmetric(M)):
        return False
    scaling = sp.diags_array(diagonal**-0.5)
    M = sp.csr_array(scaling @ M @ scaling)
    residual = np.random.default_rng(0).standard_normal(len(diagonal))
    x, direction = np.zeros_like(residual), residual
    square = first = residual @ residual
    for _ in range(_MOST_STEPS):
        image = M @ direction
        if not (curvature := direction @ image) > 0:
            return False
        x += square / curvature * direction
        residual = residual - square / curvature * image
        square, previous = residual @ residual, square
        if square <= _RESIDUAL**2:
            return bool(x @ x <= _LARGEST_GROWTH**2 * first)
        direction = residual + square / previous * direction
    return False
