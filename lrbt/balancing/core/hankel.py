"""The product ``Zoᵀ E Zc`` of two Gramian factors, whose singular values are the Hankel ones."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lrbt.compiled import lanes
from lrbt.compiled.lanes import load, store, total
from lrbt.compiled.loop import compiled
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import EPS, Array, Matrix, times, transposed
from lrbt.lyapunov.base.method import GramianFactor, Steps
from lrbt.models.descriptor import Problem
from lrbt.solvers.pool import Pool


class Hankel:
    """The ``product``, and the ``noise`` up to which its singular values may be mere rounding.

    If the factors have residuals ``W Wᵀ``, then ``driven`` is ``Zoᵀ [B, Wc]`` and ``seen`` is
    ``Zcᵀ [Cᵀ, Wo]``. The product may be off by ``tol`` times its norm.
    """

    def __init__(self, pool: Pool, tol: float) -> None:
        self.product = self.driven = self.seen = np.zeros((0, 0))
        self.noise = 0.0
        self._pool, self._tol = pool, tol
        self._factors: tuple[object, ...] = ()

    def update(self, problem: Problem, P: GramianFactor, Q: GramianFactor) -> None:
        """Follow the factors. If they have only grown, little is redone."""
        Zc, Zo, E = P.Z, Q.Z, problem.pencil.E
        if self._factors != (factors := (Zc, Zc.version, Zo, Zo.version)):
            self.product, self._factors = np.zeros((0, 0)), factors
            self.noise = rounding_noise(self._pool.share([Zc.row_norms, Zo.row_norms]), E)
        if P.W is None or Q.W is None:
            return self._multiply(Zc, Zo, E)
        x = np.random.default_rng(0).standard_normal((Zc.columns, 1))
        loads, outputs = [problem.B.T, P.W.T], [problem.C, Q.W.T]
        driven, self.seen = self._pool.share(
            [
                lambda: Zo.inner(np.vstack([*loads, times(E, Zc @ x).T]).T),
                lambda: Zc.inner(np.vstack(outputs).T),
            ]
        )
        self.driven, probed = driven[:, :-1], driven[:, -1:]
        if P.steps and Q.steps:
            H = self._by_recurrence(P.steps, Q.steps)
            if (error := float(np.linalg.norm(H @ x - probed))) <= self._tol * np.linalg.norm(H):
                self.product, self.noise = H, max(self.noise, error)
                return None
        return self._multiply(Zc, Zo, E)

    def _by_recurrence(self, of_Zc: Steps, of_Zo: Steps) -> Array:
        """The product from the thin ones alone. It takes each solve for exact, so probe it."""
        ZoB, ZcWo = np.hsplit(self.driven, 2)[0], np.hsplit(self.seen, 2)[1] @ of_Zo.rotation.T
        H = np.empty((len(ZoB), len(ZcWo)))
        thin = (lanes.padded(M, width=lanes.WIDTH) for M in (of_Zo.G, of_Zc.G, ZcWo, ZoB))
        _recurrence(H, *map(lanes.packed, thin))
        return H

    def _multiply(self, Zc: Factor, Zo: Factor, E: Matrix | None) -> None:
        """Compute the rows and columns that are new since the last call."""
        rows, columns = self.product.shape
        self.product = np.pad(self.product, [(0, Zo.columns - rows), (0, Zc.columns - columns)])

        def new_columns(place: slice, panel: Array) -> None:
            self.product[:, place] = Zo.inner(times(E, panel))

        def new_rows(place: slice, panel: Array) -> None:
            self.product[place, :columns] = Zc.inner(times(transposed(E), panel), columns).T

        jobs: list[Callable[[], Any]] = []
        jobs += [functools.partial(new_columns, *part) for part in Zc.panels(columns)]
        jobs += [functools.partial(new_rows, *part) for part in Zo.panels(rows) if columns]
        self._pool.share(jobs)


def rounding_noise(row_norms: list[Array], E: Matrix | None) -> float:
    """A hundred rounding errors of the product, from the norms of Zc's and Zo's rows."""
    c, o = row_norms
    return float(100 * EPS * (o @ (c if E is None else abs(E) @ c)))


@compiled
def _recurrence(H: Array, Go: Array, Gc: Array, U: Array, Y: Array) -> None:
    """Fill H. At first, U is ``Zcᵀ Wo`` and Y is ``Zoᵀ B``. U is overwritten.

    A column z of Zc, with its row g of G, has ``A z = W g + E z |g|² / 2`` for the W before its
    step, and adds ``E z gᵀ`` to W. So each entry of ``Zoᵀ A Zc`` can be written in two ways, which
    fixes that of H. Meanwhile U follows Wo back through the steps, and Y follows Wc forth.
    """
    for i in range(len(Go) - 1, -1, -1):
        go, y = load(Go, i), load(Y, i)
        for j in range(len(Gc)):
            gc, u = load(Gc, j), load(U, j)
            H[i, j] = h = total(go * u - y * gc) * (2 / total(go * go + gc * gc))
            y += h * gc
            store(U, j, u - h * go)
