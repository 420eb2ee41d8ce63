"""The square-root method: balanced coordinates from the SVD of ``Zoᵀ E Zc``."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrbt.linalg.factor import Factor, svd
from lrbt.linalg.matrices import EPS, Array, Matrix, biorthogonal, times, transposed
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import side_by_side
from lrbt.solvers.pool import Pool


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
    return Coordinates.of(*factors, Zo.T @ times(E, Zc), _rounding_noise(*factors, E))


class Hankel:
    """The ``product`` Zoᵀ E Zc and its ``noise``. If the factors only grow, little is redone."""

    def __init__(self, pool: Pool) -> None:
        self.product, self.noise = np.zeros((0, 0)), 0.0
        self._pool = pool
        self._factors: tuple[object, ...] = ()

    def update(self, Zc: Factor, Zo: Factor, E: Matrix | None) -> None:
        """Compute the rows and columns that are new since the last call."""
        if self._factors != (factors := (Zc, Zc.version, Zo, Zo.version)):
            self.product, self.noise, self._factors = np.zeros((0, 0)), 0.0, factors
        rows, columns = self.product.shape
        self.product = np.pad(self.product, [(0, Zo.columns - rows), (0, Zc.columns - columns)])

        def new_columns(place: slice, panel: Array) -> None:
            self.product[:, place] = Zo.inner(times(E, panel))

        def new_rows(place: slice, panel: Array) -> None:
            self.product[place, :columns] = Zc.inner(times(transposed(E), panel), columns).T

        jobs: list[Callable[[], Any]] = [lambda: self.noise or _rounding_noise(Zc, Zo, E)]
        jobs += [functools.partial(new_columns, *part) for part in Zc.panels(columns)]
        jobs += [functools.partial(new_rows, *part) for part in Zo.panels(rows) if columns]
        self.noise = self._pool.share(jobs)[0]


def _rounding_noise(Zc: Factor, Zo: Factor, E: Matrix | None) -> float:
    """The size of a hundred rounding errors in ``Zoᵀ E Zc``, whatever the units of the states."""
    c, o = Zc.row_norms(), Zo.row_norms()
    return float(100 * EPS * (o @ (c if E is None else abs(E) @ c)))
