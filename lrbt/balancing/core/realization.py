"""A system in balanced coordinates, with all that is known of their error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lrbt.balancing.core.accuracy import Errors, resonance_rounding
from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.spot_checks import SteadyGain
from lrbt.balancing.core.square_root import Coordinates
from lrbt.budget import Budget
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.method import GramianFactor, ProjectedProblem
from lrbt.models.descriptor import Problem
from lrbt.parallel.rows import tall_product
from lrbt.support.caching import cached_property

#: The noise level is a hundred rounding errors. This share of it is what they add up to at most.
_ROUNDING_SHARE = 0.03
#: A projection's error is the most that any value could be off. The smallest ones, which decide the
#: rank, are off by about this share of it.
_PROJECTION_SHARE = 0.01
#: A value above this multiple of its own error stands out, however large the others' errors are.
_CLEAR = 2
#: What ADI has missed counts this many times where modes ring. It then also turns the last states
#: against each other, which the errors of the singular values do not show.
_RINGING = 3


@dataclass(frozen=True, eq=False)
class Realization:
    """The result of the square-root method. All errors are in the unit of the singular values.

    Attributes
    ----------
    problem, factors, coordinates
        The system, the factors of its two Gramians, and their SVD.
    model
        The system in these coordinates, with all states that are not negligible.
    errors
        What the method has left uncomputed of each singular value.
    gain
        The full system's steady gain.
    budget
        The budget of this run, whose tol lrbt may have chosen from the target.
    mismatch
        By how much the transfer function is off, beyond all that is accounted for.
    rounding
        What rounding in ill-conditioned coordinates adds to the errors.
    sensitivity
        How far the singular values move if the user's entries are rounded anew.
    changes
        The bases V and W of each change of coordinates that has led to ``problem``, the last first.
    """

    problem: Problem
    factors: tuple[GramianFactor, GramianFactor]
    coordinates: Coordinates
    model: SmallModel
    errors: Errors
    gain: SteadyGain
    budget: Budget
    mismatch: float = 0.0
    rounding: float = 0.0
    sensitivity: float = 0.0
    changes: tuple[tuple[Any, Any], ...] = ()

    @property
    def hsv(self) -> Array:
        """The Hankel singular values that are not exactly zero."""
        return np.asarray(self.coordinates.hsv[self.coordinates.hsv > 0])

    @property
    def promised(self) -> float:
        """tol·σ₁."""
        return self.budget.tol * self.coordinates.largest

    @property
    def rank(self) -> int:
        """The number of singular values that stand out from their errors."""
        level = min(self.errors.largest + _PROJECTION_SHARE * self.projection_error, self.promised)
        rank = min(self.coordinates.count_above(level), self.model.order)
        if self.factors[0].steps:  # the largest error is mostly σ₁'s, and small values are closer
            is_clear = _CLEAR * self.errors.hsv[rank:] < self.hsv[rank : self.model.order]
            rank += int(np.cumprod(is_clear).sum())
        return rank

    @property
    def projection(self) -> ProjectedProblem | None:
        """What has led to ``problem``, if the method has projected the full system."""
        return self.factors[0].projection

    @property
    def projection_error(self) -> float:
        """How far the problem's transfer function, and so each value, is from the full system's."""
        return self.projection.error if self.projection else 0.0

    @property
    def error(self) -> float:
        """The largest estimated error of a singular value, over σ₁."""
        noise, largest = _ROUNDING_SHARE * self.coordinates.noise, self.coordinates.largest
        error = self.errors.largest + noise + self.rounding + self.mismatch
        if self.projection:  # the small problem's noise misses what projecting rounded
            error += self.projection_error + _ROUNDING_SHARE * self.gain.rounding
        return float(error / largest) if largest else np.inf if error else 0.0

    @cached_property
    def allowance(self) -> float:
        """What every error bound must add, for the errors of the Gramians and for rounding."""
        resonances = resonance_rounding(self.model.A, self.hsv[: self.model.order])
        rounding = 10 * (self.coordinates.noise + self.rounding) + self.gain.rounding + resonances
        may_have_missed = bool(self.factors[0].shifts) and not self.projection
        missed = self.budget.negligible * self.coordinates.largest * may_have_missed
        missed *= _RINGING if np.iscomplex(self.factors[0].shifts).any() else 1
        values = 4 * (self.errors.hsv.sum() + missed)
        return float(values + rounding + 4 * self.mismatch + self.projection_error)

    def lifted(self, side: int, X: Array) -> Array:
        """States (side 0) or test vectors (side 1) of ``problem``, as those of the full system."""
        if projection := self.projection:
            X = tall_product(projection.basis.left, projection.basis.right @ X)
        for bases in self.changes:
            X = bases[side] @ X
        return X
