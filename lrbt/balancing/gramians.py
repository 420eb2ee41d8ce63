"""Both Gramians in balanced coordinates, with all that is known of their error."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lrbt.balancing.accuracy import SteadyGain, resonance_rounding
from lrbt.balancing.square_root import Coordinates
from lrbt.descriptor import Problem
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.method import GramianFactor

#: The noise level is a hundred rounding errors. This share of it is what they add up to at most.
_FELT_NOISE = 0.03
#: Mixing the states moves a reduced model by up to so many times the singular values' error.
_MIXING = 1e3


class Embedding(NamedTuple):
    """The bases that projected a larger system onto a smaller one. Both need only support ``@``."""

    right: Any
    left: Any


@dataclass(frozen=True, eq=False)
class Gramians:
    """The ``factors`` of a ``problem``, and that problem as ``A, B, C`` in balanced coordinates.

    If the problem stands for a larger one, ``embeddings`` lead there, the nearest first. These
    errors are in the units of the singular values:

    - ``hsv_errors``: of each singular value, by what the method has left uncomputed.
    - ``rounding``: what rounding in ill-conditioned coordinates adds to that.
    - ``mismatch``: by how much the transfer function is off beyond all that is accounted for.
    - ``sensitivity``: how far the values move if the user's entries are rounded anew.
    - ``unseen``: the size of a singular value that an iteration may not have come upon at all.
    """

    problem: Problem
    factors: Sequence[GramianFactor]
    coordinates: Coordinates
    A: Array
    B: Array
    C: Array
    hsv_errors: Array
    gain: SteadyGain
    rounding: float = 0.0
    mismatch: float = 0.0
    sensitivity: float = 0.0
    embeddings: tuple[Embedding, ...] = ()
    unseen: float = 0.0

    @property
    def hsv(self) -> Array:
        return self.coordinates.hsv

    @property
    def largest(self) -> float:
        """σ₁."""
        return float(self.hsv.max(initial=0))

    @property
    def projection_error(self) -> float:
        """How far the problem's transfer function, and so each value, is from the larger one's."""
        projection = self.factors[0].projection
        return projection.error if projection else 0.0

    @property
    def error(self) -> float:
        """The largest estimated error of a singular value, relative to σ₁."""
        noise = _FELT_NOISE * self.coordinates.noise
        error = self.hsv_errors.max(initial=0) + noise + self.rounding + self.mismatch
        if self.factors[0].projection:  # the small problem's noise misses what projecting rounded
            error += self.projection_error + _FELT_NOISE * self.gain.rounding
        return float(error / self.largest) if self.largest else np.inf if error else 0.0

    def rank(self, tol: float) -> int:
        """The number of singular values that stand out from their errors."""
        level = min(self.hsv_errors.max(initial=0) + self.projection_error, tol * self.largest)
        return min(self.coordinates.count_above(level), len(self.A))

    @functools.cached_property
    def uncomputed(self) -> float:
        """What an error bound must add for the singular values' errors and for rounding."""
        resonances = resonance_rounding(self.A, self.hsv[: len(self.A)])
        rounding = 10 * (self.coordinates.noise + self.rounding) + self.gain.rounding + resonances
        values = 4 * self.hsv_errors.sum() + 2 * self.unseen
        return float(values + rounding + 4 * self.mismatch + self.projection_error)

    def misalignment(self, tails: Array) -> Array:
        """What a bound must add because inexact factors mix kept and dropped states a little.

        ``tails`` are sums of dropped singular values. The term matters where the bound is attained.
        """
        error = self.hsv_errors.max(initial=0)
        return np.asarray(np.minimum(np.sqrt(error * tails), _MIXING * error))

    def lifted(self, side: int, X: Array) -> Array:
        """States (side 0) or test vectors (side 1) of the problem, as those of the largest one."""
        for embedding in self.embeddings:
            X = embedding[side] @ X
        return X
