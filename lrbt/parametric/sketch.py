"""The size of a projection's residual at any point, without any long vector.

A few hundred sums of the equations, with random signs, have nearly the norm of all of them.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.affine import AffineSystem, mapped, residuals
from lrbt.linalg.matrices import Array
from lrbt.linalg.response import Response
from lrbt.parametric.projection import FamilyProjection

#: The random sums that give a norm within a tenth, and the most mixes of inputs that get them.
_SUMS, _INPUTS = 200, 4


class Sketch:
    """For the equations of a ``projection`` or its ``adjoint``, with these states' ``weights``."""

    def __init__(self, projection: FamilyProjection, weights: Array, adjoint: bool) -> None:
        self._projection, self._random = projection, np.random.default_rng(0)
        system = projection.system.T if adjoint else projection.system
        order = len(weights)
        signs = self._random.choice([-1.0, 1.0], order) / np.sqrt(weights)
        rows = self._random.permutation(order) % _SUMS
        self._sums = sp.csc_array((signs, rows, np.arange(order + 1)), (_SUMS, order))
        self._B, self._large = mapped(self._sums.dot, system.B), projection.terms[adjoint]
        self._terms = mapped(lambda _: np.zeros((_SUMS, 0)), self._large)
        self._mix = np.eye(np.shape(self._B[0])[1])

    def follow(self) -> None:
        """Take in the columns that the basis has gained."""
        new = np.ascontiguousarray(self._projection.V[:, self._terms[0].shape[1] :])
        self._terms = [
            term and np.hstack([old, self._sums[:, term.rows] @ (term @ new)])
            for old, term in zip(self._terms, self._large, strict=True)
        ]
        if len(self._mix) > _INPUTS:
            self._mix = self._random.standard_normal((len(self._mix), _INPUTS))

    def residuals(self, values: Array, response: Response, w: Array) -> Array:
        """The size of B + (A − iωE) V x̃ at each frequency, where x̃ has this ``response``."""
        A, E = self._terms[: len(self._B)], self._terms[len(self._B) :]
        terms = AffineSystem(A, mapped(lambda B: B @ self._mix, self._B), [], E)
        R = residuals(terms, values, replace(response, B=response.B @ self._mix), w)
        return np.asarray(np.linalg.norm(R, axis=(1, 2)))
