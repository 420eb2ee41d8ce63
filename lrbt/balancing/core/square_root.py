"""The square-root method: balanced coordinates from the SVD of ``Zoᵀ E Zc``."""

from dataclasses import dataclass

import numpy as np

from lrbt.balancing.core.hankel import rounding_noise
from lrbt.linalg.factor import Factor, svd
from lrbt.linalg.matrices import Array, Matrix, biorthogonal, times
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import side_by_side


@dataclass(frozen=True, eq=False)
class Coordinates:
    """``Zoᵀ E Zc = U diag(hsv) Yᵀ``. Singular values up to ``noise`` may be mere rounding."""

    Zc: Factor
    Zo: Factor
    U: Array
    hsv: Array
    Y: Array
    noise: float

    @classmethod
    def of(cls, Zc: Factor, Zo: Factor, hankel: Array, noise: float) -> "Coordinates":
        """From the two factors and their product ``hankel``."""
        U, hsv, Y = svd(hankel)
        return cls(Zc, Zo, U, hsv[: Zc.order], Y, noise)

    @property
    def largest(self) -> float:
        """σ₁."""
        return float(self.hsv.max(initial=0))

    def count_above(self, level: float) -> int:
        """How many singular values exceed both ``level`` and the noise."""
        return int(np.count_nonzero(self.hsv > max(level, self.noise)))

    def weights(self, order: int) -> tuple[Array, Array]:
        """The small matrices that turn Zc into the basis V, and Zo into W."""
        root = np.sqrt(self.hsv[:order])
        return self.Y[:, :order] / root, self.U[:, :order] / root

    def bases(self, order: int, E: Matrix | None = None) -> tuple[Array, Array]:
        """V and W of the first balanced states, with ``Wᵀ E V = I``."""
        to_V, to_W = self.weights(order)
        jobs = (lambda: self.Zo @ to_W), (lambda: self.Zc @ to_V)
        W, V = side_by_side(*jobs) if thread_count() > 1 else [job() for job in jobs]
        # The SVD leaves Wᵀ E V off by ε·σ₁/σ_order, too much for the smallest values.
        return V, biorthogonal(V, W, E)


def square_root(Zc: Array, Zo: Array, E: Matrix | None = None) -> Coordinates:
    """The coordinates that balance any two Gramian factors, given as arrays."""
    factors = Factor.of(Zc), Factor.of(Zo)
    noise = rounding_noise([Z.row_norms() for Z in factors], E)
    return Coordinates.of(*factors, Zo.T @ times(E, Zc), noise)
