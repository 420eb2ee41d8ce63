"""Reduction for a band of frequencies, as a second balancing of the minimal realization.

Its Gramians are integrals over the band only (Gawronski and Juang). They give neither stability nor
an error bound, so each model is tested for the one and measured for the other. Keeping one of the
two ordinary Gramians is less accurate, but stable (Enns).
"""

import functools

import numpy as np

from lrbt.balancing.gramians import Gramians
from lrbt.balancing.steps import Small
from lrbt.balancing.truncation import Truncation, residualized
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.factor import svd
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.response import Response, quadrature

#: Between the points of `quadrature`, a response exceeds its largest sample by less than this.
_BETWEEN = 1.02


class BandTruncation(Truncation):
    """Models for the ``band``, in rad/s. ``hsv`` are the singular values for that band."""

    def __init__(
        self, gramians: Gramians, tol: float, offset: float, band: tuple[float, float]
    ) -> None:
        super().__init__(gramians, tol, offset)
        self._band, self._models = band, dict[tuple[int, bool], tuple[Small, float] | None]()
        self._whole, self._whole_error = self.unlifted(self.rank), super().bound(self.rank)
        whole, ordinary = self._whole, np.diag(np.sqrt(self.hsv[: self.rank]))
        self._response = Response.of(whole.A, whole.B, whole.C)
        self._w, weights = quadrature(band, self._response.poles)
        Zc = self._response.factor(self._w, weights)
        Zo = Response.of(whole.A.T, whole.C.T, whole.B.T).factor(self._w, weights)
        pairs = (Zc, Zo), (Zc, ordinary), (ordinary, Zo), (ordinary, ordinary)
        self._balanced = [_balanced(*pair) for pair in pairs]
        self.hsv = self._balanced[0][0]
        self.rank = int(np.count_nonzero(self.hsv > 0.1 * tol * self.hsv.max(initial=0)))

    def bound(self, order: int) -> float:
        best = self._best(order, False)
        return np.inf if best is None else best[1]

    def least_order(self, error: float) -> int:
        # The error is hardly ever below the first value left out, so the search starts there.
        start = min(int(np.count_nonzero(self.hsv > 2 * error)), self.rank)
        return next((r for r in range(start, self.rank) if self.bound(r) <= error), self.rank)

    def model(self, order: int, *, match_dc: bool) -> Small:
        if match_dc and self._band[0]:
            raise InputError("match_dc needs a band that starts at zero.")
        best = self._best(order, match_dc)
        if best is None:
            raise ConvergenceError("No model of this order is stable. Choose another order.")
        return self.lifted(best[0]).noting(band=self._band, error_bound=best[1])

    def _best(self, order: int, match_dc: bool) -> tuple[Small, float] | None:
        """Of the stable candidates, the one with the least error, and a bound on that."""
        if (order, match_dc) not in self._models:
            candidates = (self._candidate(each, order, match_dc) for each in self._balanced)
            measured = [(small, self._error(small)) for small in candidates if small]
            self._models[order, match_dc] = min(measured, key=lambda pair: pair[1], default=None)
        return self._models[order, match_dc]

    def _candidate(
        self, balanced: tuple[Array, Array, Array], order: int, match_dc: bool
    ) -> Small | None:
        whole, (_, V, W) = self._whole, balanced
        if V.shape[1] < order:
            return None
        kept = max(order, min(V.shape[1], self.rank)) if match_dc else order
        V, W = V[:, :kept], W[:, :kept]
        W = W @ np.linalg.inv(W.T @ V).T
        small = Small(W.T @ whole.A @ V, W.T @ whole.B, whole.C @ V, whole.D, V, W)
        if match_dc:
            small = residualized(small, order, self.gramians.gain.value)
        if (np.linalg.eigvals(small.A).real >= 0).any():
            return None
        return small.but(V=whole.V @ small.V, W=whole.W @ small.W)

    def _error(self, small: Small) -> float:
        """The model's distance from the minimal realization, plus that one's own bound."""
        response = Response.of(small.A, small.B, small.C)
        own = np.append(quadrature(self._band, response.poles)[0], self._band)
        G = np.concatenate([self._samples, self._response.outputs(own)]) + self._whole.D
        errors = G - response.outputs(np.append(self._w, own)) - small.D
        return _BETWEEN * float(np.linalg.norm(errors, 2, axis=(1, 2)).max()) + self._whole_error

    @functools.cached_property
    def _samples(self) -> Array:
        return self._response.outputs(self._w)


def _balanced(Zc: Array, Zo: Array) -> tuple[Array, Array, Array]:
    """The singular values of two factors, and the bases V and W for those above rounding."""
    U, hsv, Y = svd(Zo.T @ Zc)
    clear = hsv > 100 * EPS * hsv.max(initial=0)
    return hsv, Zc @ Y[:, clear] / np.sqrt(hsv[clear]), Zo @ U[:, clear] / np.sqrt(hsv[clear])
