"""A Galerkin projection of a parametric system, which grows where it is told to look."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.affine import AffineSystem, Terms, combination, mapped
from lrbt.linalg.matrices import Array, parts
from lrbt.parametric.solves import Solves
from lrbt.parametric.terms import Term
from lrbt.projection.basis import Basis, bordered


class FamilyProjection:
    """The system of ``solves`` on a basis V, which is orthonormal with these ``weights``.

    ``small`` has the terms Vᵀ A V, Vᵀ B, C V and Vᵀ E V. A system is ``symmetric`` if A and E are.
    """

    def __init__(self, solves: Solves, weights: Array, symmetric: bool) -> None:
        self.system = system = solves.system
        self.solves, self.symmetric = solves, symmetric
        self._basis = Basis(len(weights), lambda X: weights[:, None] * X)
        self.small = system.projected(self.V, self.V)
        #: The terms of A and then of E: for the equations, and for their adjoints.
        self.terms = [
            mapped(lambda M: Term(M, solves.product), [*side.A, *side.E])
            for side in (system, system.T)
        ]
        #: Whether the outputs mirror the inputs, so that what serves the one serves the other.
        self.collocated = symmetric and _are_proportional(system.B, mapped(np.transpose, system.C))

    @property
    def V(self) -> Array:
        return self._basis.V

    @property
    def order(self) -> int:
        return self._basis.size

    def shortfall(self, values: Array, s: complex, rough: bool = False) -> "Shortfall":
        """What the basis lacks at these values and this s. It may be ``rough`` if it is small."""
        a, b, c, e = self.small.at(values)
        solve = self.solves.at(values, s, rough)

        def residual(adjoint: bool, coordinates: Array) -> Array:
            X = self._basis @ parts(coordinates)
            loads = combination((self.system.T if adjoint else self.system).B, values)
            R = np.array(loads, coordinates.dtype, order="C")
            weights = np.kron([1, -s], [1, *values])
            for weight, term in zip(weights, self.terms[adjoint], strict=True):
                if weight and term:
                    R[term.rows] += weight * parts(term @ X).view(R.dtype)
            return R

        M = s * e - a
        inverse = np.linalg.inv(M) if np.linalg.slogdet(M)[0] else np.linalg.pinv(M)
        R = residual(False, inverse @ b)
        X = solve(R, False)
        if self.collocated:
            S, adjoint = R * (la.norm(c) / la.norm(b) if b.any() else 1), None
        else:
            S, adjoint = residual(True, inverse.T @ c.T), lambda: solve(S, True)

        def response() -> Array:
            unbalanced = parts(self._basis.inner(parts(R))).view(R.dtype)  # zero, but for rounding
            return np.asarray(c @ (inverse @ (b + unbalanced)) + S.T @ X)

        return Shortfall(X, S, adjoint, response)

    def extend(self, X: Array, most: int | None = None) -> int:
        """Add what is new in the columns of X, but no more than ``most``. Returns their number."""
        new = self._basis.extend(X[:, :most])

        def square(small: Array, term: Term, transposed: Term) -> Array:
            rows = None if self.symmetric else transposed.between(self.V, new).T
            return bordered(small, term.between(self.V, new), rows)

        def each(grow: Callable[..., Array], *lists: Terms) -> Terms:
            return [None if row[0] is None else grow(*row) for row in zip(*lists, strict=True)]

        small, count = self.small, len(self.small.A)
        squares = each(square, [*small.A, *small.E], *self.terms)
        self.small = AffineSystem(
            squares[:count],
            each(lambda b, B: np.vstack([b, new.T @ B]), small.B, self.system.B),
            each(lambda c, C: np.hstack([c, C @ new]), small.C, self.system.C),
            squares[count:],
        )
        return int(new.shape[1])


@dataclass(frozen=True, eq=False)
class Shortfall:
    """The states' errors X for each input, and the residuals S of the adjoint equations.

    The error of the transfer function is Sᵀ X. ``adjoint`` solves for the errors behind S, and
    ``response`` gives the large system's transfer function, without its D.
    """

    X: Array
    S: Array
    adjoint: Callable[[], Array] | None
    response: Callable[[], Array]

    @property
    def error(self) -> float:
        """‖G(s) − G̃(s)‖₂."""
        return float(np.linalg.norm(self.S.T @ self.X, 2))

    def directions(self, least: float, share: float) -> Array:
        """The real columns that remove most of the error, the best first.

        These are tangential directions: one for each singular value of the error that is above
        ``least``, and above this ``share`` of the largest.
        """
        left, sizes, right = la.svd(parts(self.S).T @ parts(self.X), full_matrices=False)
        count = np.count_nonzero(sizes > max(least, share * sizes[0]))
        primal = parts(self.X) @ right[:count].T
        if self.adjoint is None or not count:
            return np.asarray(primal)
        dual = parts(self.adjoint()) @ left[:, :count]
        return np.stack([primal, dual], axis=2).reshape(len(primal), -1)


def _are_proportional(first: Terms, second: Terms) -> bool:
    """Whether each term of ``second`` is the same multiple of its partner in ``first``."""
    if [np.shape(M) for M in first] != [np.shape(M) for M in second]:
        return False
    a, b = (np.hstack([M for M in terms if M is not None]) for terms in (first, second))
    return bool(np.allclose(a * abs(b).max(), b * abs(a).max(), rtol=1e-12, atol=0))
