"""A test for positive definiteness that needs no factorization."""

import numpy as np

from lrbt.linalg.matrices import Matrix, is_symmetric

#: The mass matrices of linear and quadratic elements take 25 to 70 steps, on any mesh.
_MOST_STEPS = 100
#: The residual to reach, which is also the chance that an indefinite matrix passes.
_RESIDUAL = 1e-10
#: The ratio of a solution to its right-hand side that hints at a nearly singular matrix.
_LARGEST_GROWTH = 1e3


def is_clearly_definite(M: Matrix, *, symmetric: bool = False) -> bool:
    """Whether M is symmetric and, scaled to a unit diagonal, far from singular or indefinite.

    That is quick to tell for a mass matrix. Say if it is known to be ``symmetric``.
    """
    if not ((M.diagonal() > 0).all() and (symmetric or is_symmetric(M))):
        return False
    return is_definite(M, _MOST_STEPS, _LARGEST_GROWTH)


def is_definite(M: Matrix, steps: int, growth: float = np.inf) -> bool:
    """Whether a symmetric M is definite, with the sign of its diagonal, which must have no zero.

    This runs conjugate gradients from a standard normal vector, on M scaled to a unit diagonal.
    While the curvature is positive, no step shrinks the residual's part along an eigenvector whose
    eigenvalue is not positive. So a tiny residual shows that there is none, unless that part was
    as tiny from the start. False means only that the ``steps`` are too few to tell, or that the
    solution exceeds its right-hand side by the factor ``growth``.
    """
    diagonal = M.diagonal()
    right = abs(diagonal) ** -0.5
    left = np.sign(diagonal[0]) * right
    residual = np.random.default_rng(0).standard_normal(len(diagonal))
    x, direction = np.zeros_like(residual), residual.copy()
    square = first = residual @ residual
    by_rows = M.T  # the same matrix, but faster in products
    for _ in range(steps):
        image = left * (by_rows @ (right * direction))
        if not (curvature := direction @ image) > 0:
            return False
        x += square / curvature * direction
        residual -= square / curvature * image
        square, previous = residual @ residual, square
        if square <= _RESIDUAL**2:
            return bool(x @ x <= growth**2 * first)
        direction = residual + square / previous * direction
    return False
