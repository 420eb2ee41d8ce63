"""The models that conserve heat and are stable under any switching, whatever their entries.

The first state is the storage's mean temperature, so the uniform state is e = (1, 0, …, 0). Heat
enters by two ports, the pipes and the bottom. Each has a gain g, an input u, a direction b = e + β
in which it heats and a temperature cᵀx = (e + γ)ᵀx that it sees, with β and γ orthogonal to e:

    x' = N x + Σ g (b (u − cᵀx) − d dᵀx),    d = (β − γ)/2.

N neither reads nor changes the first state. So that state grows by Σ g (u − cᵀx), which is the heat
balance. With zero inputs,

    ½ (|x|²)' = xᵀN x − Σ g (½ (b + c)ᵀx)²,

and with the inlet tied to the outlet (u = cᵀx) the pipes' term is −g (dᵀx)² instead. Hence |x|
never grows if N + Nᵀ is negative definite. N and the pipes' gain are affine in the velocity, so it
is enough that this holds at rest and at the highest velocity.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrbt.linalg.matrices import Array


class Mode(NamedTuple):
    """A ``flow``, as a share of the highest. If ``tied``, the first input is inlet − outlet."""

    flow: float
    tied: bool = False


class Port(NamedTuple):
    """Heat enters along ``b`` at the rate ``gain * difference @ (state, inputs)``."""

    gain: float
    b: Array
    d: Array
    difference: Array


@dataclass(frozen=True, eq=False)
class Passive:
    """A model of that form, with time in hours.

    ``mixing`` holds N at rest and at the highest flow, and ``gains`` holds g of the pipes at that
    flow and of the bottom. The rows of ``vectors`` are β of the pipes and of the bottom, and then γ
    of the outlet, the bottom and the fluid. N and the vectors leave out the first state.
    """

    mixing: Array
    vectors: Array
    gains: tuple[float, float]

    @property
    def order(self) -> int:
        return 1 + self.vectors.shape[1]

    @property
    def C(self) -> Array:
        """From the state and the two inputs to the outlet, the bottom and the fluid."""
        return np.hstack([np.ones((3, 1)), self.vectors[2:], np.zeros((3, 2))])

    def ports(self, mode: Mode) -> list[Port]:
        """The pipes and the bottom."""
        gains = mode.flow * self.gains[0], self.gains[1]
        differences = np.eye(2, self.order + 2, self.order) - self.C[:2] * [[not mode.tied], [1]]
        beta, gamma = self.vectors[:2], self.vectors[2:4]
        b = np.hstack([np.ones((2, 1)), beta])
        return list(map(Port, gains, b, (beta - gamma) / 2, differences))

    def generator(self, mode: Mode) -> Array:
        """``[[A, B], [0, 0]]``, which moves the state together with two constant inputs."""
        M, inner = np.zeros((self.order + 2,) * 2), slice(1, self.order)
        M[inner, inner] = (1 - mode.flow) * self.mixing[0] + mode.flow * self.mixing[1]
        for gain, b, d, difference in self.ports(mode):
            M[: self.order] += gain * np.outer(b, difference)
            M[inner, inner] -= gain * np.outer(d, d)
        return M

    def projected(self, V: Array) -> "Passive":
        """The Galerkin model on the first state and the orthonormal columns V of the others."""
        return replace(self, mixing=V.T @ self.mixing @ V, vectors=self.vectors @ V)
