"""A bound on the error of a symmetric family's projection, which holds at all values.

With K = −A, the error at s = iω is ``r_cᵀ (K + sE)⁻¹ r_b``, for the residuals r of the inputs and
the outputs. That is at most the product of their norms in the inverse of any matrix below K. One
such matrix is K₀, that of the softest corner, if no parameter softens it. A closer one adds what
each parameter does on the basis V: ``G ⪰ G V (Vᵀ G V)⁻¹ Vᵀ G`` for any definite G (Nyström).

All that takes only the norms in K₀⁻¹ of combinations of fixed columns: the terms of A and E times
V, and those of B and Cᵀ. The *residual factor* R has columns with the same inner products.
"""

import itertools
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrbt.linalg.affine import (
    BETWEEN_FREQUENCIES,
    AffineSystem,
    Terms,
    combination,
    end_with_least,
    frequencies,
    mapped,
    residuals,
)
from lrbt.linalg.matrices import EPS, Array, Matrix, norms, parts
from lrbt.linalg.response import Response

#: All parameters together may soften K₀ by this share, which allows for rounding.
_SOFTENING = 0.05
#: Stiffening counts up to this multiple of K₀, so that rounding cannot swamp K₀ itself.
_STIFFEST = 1e12


class ResidualBound:
    """For the ``small`` system on V, with the ``terms`` that `split` cuts from R."""

    def __init__(self, terms: AffineSystem, small: AffineSystem, ranges: Array) -> None:
        self._terms, self._ranges = terms, ranges
        self._softest = end_with_least(small.A, ranges, -1)
        self._gains: dict[int, Array] = {}
        projected = stiffenings(small.A, self._softest, ranges)
        for number, GV in stiffenings(terms.A, self._softest, ranges).items():
            sizes, Q = np.linalg.eigh(projected[number])
            N = GV @ (Q / np.sqrt(abs(sizes) + len(Q) * EPS * abs(sizes).max()))
            self._gains[number] = N @ N.T

    def __call__(self, values: Array, response: Response) -> tuple[float, float]:
        """The largest bound at these values, where ``small`` has this response; its frequency."""
        if not response.is_symmetric:  # rounding has cost the small matrices their definiteness
            return np.inf, 0.0
        shares = abs(values - self._softest) / np.ptp(self._ranges, axis=1)
        K = (1 - _SOFTENING) * np.eye(len(self._terms.B[0]))
        for number, G in self._gains.items():
            K += min(shares[number], _STIFFEST / max(G.trace(), 1.0)) * G
        L, w = np.linalg.cholesky(K), frequencies(response.poles)

        def sizes(terms: AffineSystem, states: Response) -> Array:
            R = residuals(terms, values, states, w).transpose(1, 0, 2)
            R = la.solve_triangular(L, parts(R).reshape(len(L), -1), lower=True, check_finite=False)
            R = np.ascontiguousarray(R).view(complex).reshape(len(L), len(w), -1).transpose(1, 0, 2)
            return np.asarray(np.sqrt(norms(R.conj().mT @ R)))

        adjoint = replace(self._terms, B=self._terms.T.B), replace(response, B=response.C.T)
        bounds = sizes(self._terms, response) * sizes(*adjoint)
        return float(BETWEEN_FREQUENCIES**2 * bounds.max()), float(w[bounds.argmax()])


def stiffenings(A: Terms, softest: Array, ranges: Array) -> dict[int, Matrix]:
    """For each parameter in A: what its whole range adds to K₀, with its share of the softening.

    The bound holds if K₀ and all of these are positive definite.
    """
    slack = -_SOFTENING / len(ranges) * combination(A, softest)
    steps = np.ptp(ranges, axis=1) * np.where(softest == ranges[:, 0], 1, -1)
    return {k: slack - steps[k] * M for k, M in enumerate(A[1:]) if M is not None}


def side_by_side(terms: AffineSystem) -> Array:
    """The terms of A, E, B and Cᵀ that are there, as one matrix."""
    return np.hstack([M for M in (*terms.A, *terms.E, *terms.B, *terms.T.B) if M is not None])


def split(R: Array, small: AffineSystem) -> AffineSystem:
    """Undo `side_by_side`, for terms as wide as those of ``small``."""
    sides = small.A, small.E, small.B, small.T.B
    widths = [M.shape[1] for M in itertools.chain(*sides) if M is not None]
    blocks = iter(np.hsplit(R, np.cumsum(widths)[:-1]))
    A, E, B, Ct = ([None if M is None else next(blocks) for M in terms] for terms in sides)
    return AffineSystem(A, B, mapped(np.transpose, Ct), E)
