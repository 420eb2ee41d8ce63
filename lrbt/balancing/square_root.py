"""The square-root method: balanced coordinates from the SVD of ``Zoᵀ E Zc``."""

from dataclasses import dataclass

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.factor import Factor, svd
from lrbt.linalg.matrices import EPS, Array, Matrix, times
from lrbt.solvers import side_by_side, thread_count


@dataclass(frozen=True, eq=False)
class Coordinates:
    """``Zoᵀ E Zc = U diag(hsv) Vᵀ``. Singular values up to ``noise`` may be mere rounding."""

    Zc: Factor
    Zo: Factor
    U: Array
    hsv: Array
    V: Array
    noise: float

    @classmethod
    def of(cls, Zc: Factor, Zo: Factor, hankel: Array, noise: float) -> "Coordinates":
        U, hsv, V = svd(hankel)
        count = np.count_nonzero(hsv[: Zc.order])
        return cls(Zc, Zo, U[:, :count], hsv[:count], V[:, :count], noise)

    def count_above(self, level: float) -> int:
        """How many singular values exceed both ``level`` and the noise."""
        return int(np.count_nonzero(self.hsv > max(level, self.noise)))

    def weights(self, order: int) -> tuple[Array, Array]:
        """The small matrices that turn Zc into the basis V, and Zo into W."""
        root = np.sqrt(self.hsv[:order])
        return self.V[:, :order] / root, self.U[:, :order] / root

    def bases(self, order: int, E: Matrix | None) -> tuple[Array, Array]:
        """V and W of the first balanced states, with ``Wᵀ E V = I``."""
        to_V, to_W = self.weights(order)
        jobs = (lambda: self.Zo @ to_W), (lambda: self.Zc @ to_V)
        W, V = side_by_side(*jobs) if thread_count() > 1 else [job() for job in jobs]
        # The SVD leaves Wᵀ E V off by ε·σ₁/σ_order, too much for the smallest values.
        return V, W @ np.linalg.inv(W.T @ times(E, V)).T


def rounding_noise(Zc: Factor, Zo: Factor, E: Matrix | None) -> float:
    """The size of the rounding errors in ``Zoᵀ E Zc``, whatever the units of the states."""
    c, o = Zc.row_norms(), Zo.row_norms()
    return float(100 * EPS * (o @ (c if E is None else abs(E) @ c)))


def check_order(order: int, rank: int) -> None:
    """Raise if there are not that many balanced states."""
    if rank == 0:
        raise InputError(
            "The rank is 0: no state is both reachable and observable, so the transfer function "
            "is constant and there is nothing to reduce."
        )
    if order > rank:
        raise InputError(
            f"Order {order} exceeds the rank, {rank}: the further Hankel singular values are zero "
            f"at this accuracy. Choose an order up to {rank}, or a smaller tol."
        )


def bases(Zc: Array, Zo: Array, order: int) -> tuple[Array, Array, Array]:
    """V and W with ``Wᵀ V = I`` that balance any two Gramian factors, and the singular values."""
    factors = Factor.of(Zc), Factor.of(Zo)
    coordinates = Coordinates.of(*factors, Zo.T @ Zc, rounding_noise(*factors, None))
    check_order(order, coordinates.count_above(0.0))
    return *coordinates.bases(order, None), coordinates.hsv
