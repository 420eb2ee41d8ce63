"""The inputs and outputs as loads on the large space, and the steady states that they cause."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lrbt.linalg.matrices import EPS, Array
from lrbt.parallel.rows import tall_product
from lrbt.solvers.space import Space
from lrbt.support.caching import cached_property

#: The accuracy of the steady states. The error of the steady gain is its square.
_STEADY = 1e-6
#: The ratio of the ports' energies to the steady gain from which the steady states are refined.
#: Their errors scale with the energies, and would blur a weak gain.
_WEAK = 100


@dataclass(frozen=True, eq=False)
class Ports:
    """The ``loads`` B and Cᵀ, and their steady ``states`` A⁻¹ B and A⁻ᵀ Cᵀ.

    In a symmetric system the outputs often read just where the inputs act: ``Cᵀ = B link``. Then
    the inputs' solves serve both. Otherwise ``link`` is None.
    """

    space: Space
    loads: Sequence[Array]
    states: Sequence[Array]
    link: Array | None
    are_exact: bool = False

    @classmethod
    def of(cls, space: Space, B: Array, C: Array, states: Sequence[Array] = ()) -> "Ports":
        """The ports with their steady states, which are solved for unless exact ones are given."""
        loads, link = (B, C.T), _find_link(space, B, C.T) if space.is_symmetric else None
        if states:
            return cls(space, loads, states, link, are_exact=True)
        ports = cls(space, loads, _solve(space, loads, link, _STEADY), link)
        share = np.linalg.norm(ports.gain, 2) / (np.prod(ports.sizes) or 1)
        if _WEAK * share > 1:
            return ports
        (X, Y), accuracy = ports.states, max(np.sqrt(share), _STEADY)
        residuals = B - space.apply_A(X), C.T - space.apply_A(Y, transposed=True)
        dX, dY = _solve(space, residuals, link, accuracy)
        return cls(space, loads, (X + dX, Y + dY), link)

    @cached_property
    def energies(self) -> list[Array]:
        """``Xᵀ H X`` for each side's steady states X."""
        grams = map(self.space.inner, self.loads, self.states)
        return [-(gram + gram.T) / 2 for gram in grams]

    @cached_property
    def sizes(self) -> list[float]:
        """The root of each side's largest energy. No gain exceeds their product by much."""
        return [float(np.sqrt(np.linalg.norm(gram, 2))) for gram in self.energies]

    @cached_property
    def gain(self) -> Array:
        """−C A⁻¹ B. The residual's term removes the solves' errors, but for their product."""
        space, (B, Ct), (X, Y) = self.space, self.loads, self.states
        if self.are_exact:
            return -space.inner(Ct, X)
        return np.asarray(space.inner(Y, space.apply_A(X) - B) - space.inner(Ct, X))


def _solve(
    space: Space, loads: Sequence[Array], link: Array | None, accuracy: float
) -> Sequence[Array]:
    if link is not None:
        X = space.solve(0.0, loads[0], accuracy)
        return X, X if np.array_equal(link, np.eye(len(link))) else tall_product(X, link)
    if space.is_symmetric:
        return np.hsplit(space.solve(0.0, np.hstack(loads), accuracy), [loads[0].shape[1]])
    return [space.solve(0.0, S, accuracy, transposed=bool(side)) for side, S in enumerate(loads)]


def _find_link(space: Space, B: Array, Ct: Array) -> Array | None:
    """The matrix with ``Cᵀ = B link``, if there is one."""
    if B.shape == Ct.shape and not _anywhere(space, B != Ct):
        return np.eye(B.shape[1])
    if _anywhere(space, Ct.any(axis=1) & ~B.any(axis=1)):
        return None
    gram = space.inner(B, B)
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))[:, None]
    link = np.linalg.lstsq(gram / sizes / sizes.T, space.inner(B, Ct) / sizes)[0] / sizes
    # Entry by entry, so that the states' units do not matter.
    rounding = 1e3 * EPS * tall_product(abs(B), abs(link))
    return None if _anywhere(space, abs(tall_product(B, link) - Ct) > rounding) else link


def _anywhere(space: Space, marks: ArrayLike) -> bool:
    """Whether any process has a mark."""
    return bool(space.inner(np.ones((1, 1)), np.full((1, 1), float(np.any(marks)))).any())
