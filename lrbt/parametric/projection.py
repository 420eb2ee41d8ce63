"""A Galerkin projection of a parametric system, which grows where it is told to look."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.affine import AffineSystem, Terms, combination, mapped
from lrbt.linalg.matrices import Array, Matrix, parts
from lrbt.parametric.solves import Solves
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
        #: Whether the outputs mirror the inputs, so that what serves the one serves the other.
        self.collocated = symmetric and _are_proportional(system.B, mapped(np.transpose, system.C))

    @property
    def V(self) -> Array:
        return self._basis.V

    @property
    def order(self) -> int:
        return self._basis.size

    def shortfall(self, values: Array, s: complex) -> "Shortfall":
        """What the basis lacks at these values and this point of the complex plane."""
        a, b, c, e = self.small.at(values)
        solve = self.solves.at(values, s)

        def residual(side: AffineSystem, coordinates: Array) -> Array:
            X = self._basis @ parts(coordinates)
            AX, EX = (
                np.ascontiguousarray(
                    combination(mapped(lambda M: self.solves.product(M, X), terms), values)
                ).view(coordinates.dtype)
                for terms in (side.A, side.E)
            )
            return np.asarray(combination(side.B, values) + AX - s * EX)

        inverse = np.linalg.pinv(s * e - a) if _is_singular(s * e - a) else np.linalg.inv(s * e - a)
        R = residual(self.system, inverse @ b)
        if self.collocated:
            return Shortfall(solve(R, False), R * (la.norm(c) / la.norm(b) if b.any() else 1), None)
        S = residual(self.system.T, inverse.T @ c.T)
        return Shortfall(solve(R, False), S, lambda: solve(S, True))

    def extend(self, X: Array, most: int | None = None) -> int:
        """Add what is new in the columns of X, but no more than ``most``. Returns their number."""
        new = self._basis.extend(X[:, :most])

        def square(M: Matrix, small: Array) -> Array:
            rows = None if self.symmetric else self._basis.inner(self.solves.product(M.T, new)).T
            return bordered(small, self._basis.inner(self.solves.product(M, new)), rows)

        def each(grow: Callable[[Matrix, Array], Array], letter: str) -> Terms:
            pairs = zip(getattr(self.system, letter), getattr(self.small, letter), strict=True)
            return [None if M is None else grow(M, small) for M, small in pairs]

        self.small = AffineSystem(
            each(square, "A"),
            each(lambda B, b: np.vstack([b, new.T @ B]), "B"),
            each(lambda C, c: np.hstack([c, C @ new]), "C"),
            each(square, "E"),
        )
        return int(new.shape[1])


@dataclass(frozen=True, eq=False)
class Shortfall:
    """The states' errors X for each input, and the residuals S of the adjoint equations.

    The error of the transfer function is Sᵀ X. ``adjoint`` solves for the errors behind S.
    """

    X: Array
    S: Array
    adjoint: Callable[[], Array] | None

    @property
    def error(self) -> float:
        """‖G(s) − G̃(s)‖₂."""
        return float(np.linalg.norm(self.S.T @ self.X, 2))

    def directions(self, least: float, share: float) -> Array:
        """The real columns that mend most of the error, the best first.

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


def _is_singular(M: Array) -> bool:
    return bool(len(M) and np.linalg.slogdet(M)[0] == 0)


def _are_proportional(first: Terms, second: Terms) -> bool:
    """Whether each term of ``second`` is the same multiple of its partner in ``first``."""
    if [np.shape(M) for M in first] != [np.shape(M) for M in second]:
        return False
    a, b = (np.hstack([M for M in terms if M is not None]) for terms in (first, second))
    return bool(np.allclose(a * abs(b).max(), b * abs(a).max(), rtol=1e-12, atol=0))
