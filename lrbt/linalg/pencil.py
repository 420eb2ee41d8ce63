"""The pencil (A, E), which is all that the core sees of a system beside its B, C and D."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from lrbt.linalg import compensated
from lrbt.linalg.matrices import (
    Array,
    Matrix,
    dense,
    entries,
    is_symmetric,
    magnitudes,
    times,
    transposed,
)
from lrbt.linalg.scaling import equilibrate
from lrbt.support.caching import cached_property

#: A matrix counts as singular if a change of its entries by this share can make it so.
SINGULAR = 1e-14

Solver = TypeVar("Solver")


@dataclass(frozen=True, eq=False)
class Pencil:
    """A and E in the same storage, with ``left`` and ``right`` from `equilibrate`.

    The core asks for products, shifted solves and a few facts. A new kind of system overrides the
    members under "products and solves", as `DeflatedPencil` does. Without ``is_plain`` there are
    no rough solves, no changes of coordinates, and no proofs from the diagonal dominance of A.
    """

    A: Matrix
    E: Matrix | None
    left: Array
    right: Array

    #: Whether solves are those with the stored matrices.
    is_plain = True

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None, offset: float = 0.0) -> "Pencil":
        """The pencil (A − offset·E, E)."""
        storage = sp.csc_array if sp.issparse(A) else dense
        E = None if E is None else storage(E)
        if offset:
            A = storage(A - offset * (sp.eye_array(A.shape[0]) if E is None else E))
        return cls(A, E, *equilibrate(A, E))

    @property
    def order(self) -> int:
        return int(self.A.shape[0])

    @property
    def T(self) -> "Pencil":
        return replace(self, A=self.A.T, E=transposed(self.E), left=self.right, right=self.left)

    # Products and solves.

    def apply_A(self, X: Array) -> Array:
        """``A X``."""
        return times(self.A, X)

    def apply_A_precisely(self, X: Array) -> compensated.Sum:
        """``A X`` with about six more digits than usual."""
        return compensated.product(self.A, X)

    def apply_abs_A(self, X: Array) -> Array:
        """``|A| X``, which tells what rounding the entries of A does."""
        return times(magnitudes(self.A), X)

    def apply_E(self, X: Array) -> Array:
        """``E X``, which may be X itself."""
        return times(self.E, X)

    def adapt(self, solver: Solver) -> Solver:
        """The solver for this pencil, from one for its stored matrices."""
        return solver

    def admit(self, R: Array) -> Array:
        """The part of any loads R that can act on the system."""
        return R

    def correct(self, small: Array, V: Matrix, W: Matrix) -> Array:
        """The state matrix for the dense methods, from ``Wᵀ A V`` with the stored A."""
        return small

    # Facts.

    @cached_property
    def masses(self) -> Array:
        """The size of each row of E, for states of the size ``right``."""
        return self.right if self.E is None else np.asarray(magnitudes(self.E) @ self.right)

    @property
    def algebraic(self) -> Array:
        """Marks the zero rows of E."""
        return np.asarray(self.masses == 0)

    @cached_property
    def rates(self) -> Array:
        """How fast each differential equation can change its state, per unit of time."""
        rows = ~self.algebraic
        return np.asarray((magnitudes(self.A) @ self.right)[rows] / self.masses[rows])

    @cached_property
    def is_symmetric(self) -> bool:
        return is_symmetric(self.A) and (self.E is None or is_symmetric(self.E))

    @cached_property
    def has_real_poles(self) -> bool:
        """Whether symmetry shows the poles to be real, presuming E definite if its diagonal is."""
        return self.is_symmetric and (self.E is None or bool((self.E.diagonal() > 0).all()))

    @cached_property
    def has_lumped_mass(self) -> bool:
        """Whether E is diagonal, with no negative entry."""
        E = self.E
        return E is None or bool(np.count_nonzero(entries(E)) == np.sum(E.diagonal() > 0))

    @cached_property
    def is_metzler(self) -> bool:
        """Whether no state lowers another, as with temperatures: A ≥ 0 off its diagonal."""
        A = self.A
        return self.has_lumped_mass and bool(np.sum(entries(A) < 0) == np.sum(A.diagonal() < 0))

    def is_singular(self, solve: Callable[[Array], Array], shift: complex) -> bool:
        """Whether A + shift·E, which ``solve`` inverts, is singular to working precision."""
        size = aslinearoperator(magnitudes(self.A))
        if shift:
            mass = sp.eye_array(self.order) if self.E is None else magnitudes(self.E)
            size += abs(shift) * aslinearoperator(mass)
        return amplification(solve, size, self.right) * SINGULAR > 1


def finite_poles(A: Matrix, E: Matrix | None) -> Array:
    """All finite poles of a small pencil."""
    poles = la.eigvals(dense(A), None if E is None else dense(E))
    return np.asarray(poles[np.isfinite(poles)])


def amplification(solve: Callable[[Array], Array], size: Matrix, units: Array) -> float:
    """An estimate of the spectral radius of ``|M⁻¹| size``, where ``solve`` inverts M.

    With ``size = |M|`` this is a condition number that is free of units.
    """
    random = np.random.default_rng(0)
    x, growth = units, 0.0
    for _ in range(3):
        x = abs(solve((size @ x * random.standard_normal(len(x)))[:, None])[:, 0])
        growth = (x / units).max()
        if not 0 < growth < np.inf:
            return np.inf
        x = x / growth
    return float(growth)
