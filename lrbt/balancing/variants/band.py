"""Reduction for a band of frequencies, as a second balancing of the minimal realization.

Its Gramians are integrals over the band only (Gawronski and Juang). They give neither stability nor
an error bound, so each model is tested for the one and measured for the other. Keeping one of the
two ordinary Gramians is less accurate, but stable (Enns).
"""

from dataclasses import replace

import numpy as np

from lrbt.balancing.core.small_model import SmallModel, project, residualize
from lrbt.balancing.core.square_root import Coordinates, square_root
from lrbt.balancing.core.truncation import StableTruncation
from lrbt.balancing.core.wrapper import Wrapper
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.affine import BETWEEN_FREQUENCIES
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.response import Response, quadrature
from lrbt.parallel.threads import one_blas_thread
from lrbt.support.caching import cached_property


class InBand(Wrapper):
    """Models for the ``band``, in rad/s. ``hsv`` are the singular values for that band."""

    def __init__(self, inner: StableTruncation, band: tuple[float, float]) -> None:
        super().__init__(inner, inner.error_bound(inner.facts.rank))
        self._band, self._models = band, dict[tuple[int, bool], SmallModel | None]()
        with one_blas_thread():
            self._minimal = minimal = inner.first_states(inner.facts.rank)
            self._response = Response.of(minimal.A, minimal.B, minimal.C)
            self._w, weights = quadrature(band, self._response.poles)
            Zc = self._response.factor(self._w, weights)
            Zo = Response.of(minimal.A.T, minimal.C.T, minimal.B.T).factor(self._w, weights)
            ordinary = np.diag(np.sqrt(inner.hsv_of(inner.facts.rank)))
            self._choices = [square_root(c, o) for c in (Zc, ordinary) for o in (Zo, ordinary)]
        hsv, least = self._choices[0].hsv, inner.facts.budget.negligible * self._choices[0].largest
        self.facts = replace(self.facts, hsv=hsv, rank=int(np.count_nonzero(hsv > least)))

    def hsv_of(self, order: int) -> Array:
        return self.facts.hsv[:order]

    def error_bound(self, order: int) -> float:
        best = self._best(order, False)
        return best.error_bound if best else np.inf

    def least_order(self, error: float) -> int:
        # The error is hardly ever below the first value left out, so the search starts there.
        orders = range(np.count_nonzero(self.facts.hsv > 2 * error), self.facts.rank)
        return next(
            (order for order in orders if self.error_bound(order) <= error), self.facts.rank
        )

    def model(self, order: int, match_dc: bool) -> SmallModel:
        if match_dc and self._band[0]:
            raise InputError("match_dc needs a band that starts at zero.")
        if not (best := self._best(order, match_dc)):
            raise ConvergenceError("No model of this order is stable. Choose another order.")
        V, W = self._minimal.V @ best.V, self._minimal.W @ best.W
        return self.core.with_full_bases(replace(best, V=V, W=W, keywords={"band": self._band}))

    def sweep(self) -> tuple[Array, Array]:
        return self._w, self._samples + self._minimal.D

    def _best(self, order: int, match_dc: bool) -> SmallModel | None:
        """Of the stable candidates, the one with the least error bound."""
        if (order, match_dc) not in self._models:
            candidates = filter(None, (self._candidate(c, order, match_dc) for c in self._choices))
            best = min(candidates, key=lambda model: model.error_bound, default=None)
            self._models[order, match_dc] = best
        return self._models[order, match_dc]

    def _candidate(self, coordinates: Coordinates, order: int, match_dc: bool) -> SmallModel | None:
        available = int(np.count_nonzero(coordinates.hsv > 100 * EPS * coordinates.largest))
        if available < order:
            return None
        kept = max(order, min(available, self.facts.rank)) if match_dc else order
        model = project(self._minimal, *coordinates.bases(kept))
        if match_dc:
            model = residualize(model, order, self.core.realization.gain.value)
        return replace(model, error_bound=self._measured(model)) if model.is_stable else None

    def _measured(self, model: SmallModel) -> float:
        """The model's distance from the minimal realization, plus that one's own bound."""
        response = Response.of(model.A, model.B, model.C)
        own = np.append(quadrature(self._band, response.poles)[0], self._band)
        G = np.concatenate([self._samples, self._response.outputs(own)]) + self._minimal.D
        errors = G - response.outputs(np.append(self._w, own)) - model.D
        return (
            BETWEEN_FREQUENCIES * float(np.linalg.norm(errors, 2, axis=(1, 2)).max()) + self.error
        )

    @cached_property
    def _samples(self) -> Array:
        return self._response.outputs(self._w)
