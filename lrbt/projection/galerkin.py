"""A large system projected onto one basis that grows, and the residuals of its responses.

The symmetric part H of K = −A must be positive definite, and E symmetric and semidefinite. Then
the energy ``xᵀ E x`` always falls, in the small system as in the large one, so both are stable.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import EPS, Array
from lrbt.parallel.rows import tall_product
from lrbt.projection.basis import Basis, bordered
from lrbt.solvers.space import Space
from lrbt.support.caching import cached_property


class SmallSystem(NamedTuple):
    """The system ``x' = A x + B u,  y = C x``, whose state is ``V x`` in the large space.

    It is the projection onto V and along V, with ``Vᵀ E V = I``.
    """

    A: Array
    B: Array
    C: Array
    V: Product


@dataclass(frozen=True, eq=False)
class Modes:
    """The projection on ``basis @ shapes``, where H is the identity and E is ``diag(tau)``.

    The slowest come last. K is the identity plus ``skew``, which is None if it is symmetric.
    """

    tau: Array
    shapes: Array
    loads: list[Array]
    skew: Array | None

    def at(self, s: complex) -> Array:
        """K + sE."""
        return np.diag(1 + s * self.tau) + (0 if self.skew is None else self.skew)


class Galerkin:
    """The systems ``(K + sE) x = loads[0]`` and ``(K + sE)ᵀ x = loads[1]`` on one basis."""

    def __init__(self, space: Space, loads: Sequence[Array], *, loose: bool = False) -> None:
        self._space, self._loads = space, loads
        self.basis = Basis(len(loads[0]), self._apply_H, space.inner, loose=loose)
        self._skew = self._E = np.zeros((0, 0))
        self._projected_loads = [np.zeros((0, S.shape[1])) for S in loads]

    def extend(self, Y: Array, confine: Callable[[Array], Array] = np.asarray) -> bool:
        """Add what is new in the columns of Y, as `Basis.extend` does. False if nothing is."""
        space, basis = self._space, self.basis
        new = basis.extend(Y, confine)
        if not new.shape[1]:
            return False
        if not space.is_symmetric:
            columns = basis.inner(space.apply_A(new, transposed=True) - space.apply_A(new)) / 2
            self._skew = bordered(self._skew, columns, -columns.T)
        self._E = bordered(self._E, basis.inner(space.apply_E(new)))
        pairs = zip(self._projected_loads, self._loads, strict=True)
        self._projected_loads = [np.vstack([old, space.inner(new, S)]) for old, S in pairs]
        vars(self).pop("modes", None)
        return True

    @cached_property
    def modes(self) -> Modes:
        # In this order the slow modes are found to full precision, however fast the others are.
        tau, shapes = la.eigh(self._E, self.basis.gram, check_finite=False)
        skew = None if self._space.is_symmetric else shapes.T @ self._skew @ shapes
        loads = [shapes.T @ S for S in self._projected_loads]
        return Modes(np.maximum(tau, EPS * tau.max()), shapes, loads, skew)

    def standard_form(self) -> tuple[Array, list[Array], Product]:
        """A, the loads and the basis, in states for which E is the identity."""
        modes = self.modes
        root = np.sqrt(modes.tau)
        A, loads = -modes.at(0) / root / root[:, None], [S / root[:, None] for S in modes.loads]
        return A, loads, Product(self.basis.V, modes.shapes / root)

    def response(self, side: int, s: complex, inputs: Array) -> Array:
        """The modes at the point s, for each column of ``inputs``."""
        modes = self.modes
        S = modes.loads[side] @ inputs
        if modes.skew is None:
            return np.asarray(S / (1 + s * modes.tau)[:, None])
        return np.linalg.solve(modes.at(s).T if side else modes.at(s), S)

    def gain(self, s: complex) -> float:
        """The 2-norm of the small system's transfer function."""
        B, Ct = self.modes.loads
        return float(np.linalg.norm(Ct.T @ self.response(0, s, np.eye(B.shape[1])), 2))

    def residuals(self, side: int, inputs: Array, modes: Array, rates: Array) -> Array:
        """``loads inputs − K x − E x'`` in the large space, for the modes of x and its rate x'."""
        space, shapes, transposed = self._space, self.modes.shapes, bool(side)
        R = space.apply_A(self.basis @ (shapes @ modes), transposed=transposed)
        R -= space.apply_E(self.basis @ (shapes @ rates), transposed=transposed)
        return np.asarray(tall_product(self._loads[side], inputs, plus=R, out=R))

    def _apply_H(self, X: Array) -> Array:
        image = self._space.apply_A(X)
        if self._space.is_symmetric:
            return np.negative(image, out=image)
        image += self._space.apply_A(X, transposed=True)
        return np.multiply(image, -0.5, out=image)
