"""A small model's error against the reference, at many values of the parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lrbt.linalg.affine import BETWEEN_FREQUENCIES, LEAST_GAIN, AffineSystem, peak
from lrbt.linalg.matrices import Array
from lrbt.linalg.response import Response
from lrbt.parallel.rows import for_each
from lrbt.parametric.compression.polishing import Choice
from lrbt.parametric.fields import FIELD_MARGIN, Field
from lrbt.parametric.problem import FamilyProblem
from lrbt.parametric.projection import FamilyProjection

#: The numbers of corners, values on edges and other values that are sampled from the start.
_DRAWS = 32, 48, 20
#: The new values that a search for worse ones tries, and the worst samples that it climbs from.
_FRESH, _STARTS = 40, 4


@dataclass(eq=False)
class Sample:
    """Values of the parameters, with the reference's response and its peak gains there.

    The rest is about the model of ``choice``: its error bound, its field's relative error, and the
    point ``s`` at which it is worst.
    """

    values: Array
    reference: Response
    gain: float
    field_gain: float
    s: complex
    choice: Choice | None = None
    bound: float = math.inf
    field_error: float = 0.0


class Survey:
    """Compares models with the ``reference``, whose own error is ``margin`` times its peak gain.

    Errors count as they are, or ``relative`` to the peak gain at the same values.
    """

    def __init__(
        self, problem: FamilyProblem, reference: FamilyProjection, margin: float, relative: bool
    ) -> None:
        self.problem, self.reference = problem, reference.small
        self.margin, self.relative = margin, relative
        self.field = Field(reference.V, problem.units) if problem.fields else None
        self.choice = Choice(np.zeros((reference.order, 0)), np.zeros((0, 0)))
        self.model = self.reference
        self._known: dict[bytes, Sample] = {}
        self._random = np.random.default_rng(0)
        self.samples = self._samples([problem.center, *problem.box.draw(_DRAWS, self._random)])
        self._least_gain = LEAST_GAIN * max(sample.gain for sample in self.samples)

    def select(self, choice: Choice, model: AffineSystem) -> None:
        """From now on, errors are those of this choice, whose ``model`` is given."""
        self.choice, self.model = choice, model

    def unit(self, sample: Sample) -> float:
        """What an error at this sample is divided by."""
        return self.gain(sample) if self.relative else 1.0

    def gain(self, sample: Sample) -> float:
        return max(sample.gain, self._least_gain) or math.inf

    def error(self, sample: Sample) -> float:
        """The sample's error as it counts, when it was last looked at."""
        if sample.bound == math.inf:
            return math.inf
        return max(sample.bound / self.unit(sample), sample.field_error)

    def ranked(self) -> list[Sample]:
        """All samples, the worst first."""
        self._update(self.samples)
        return sorted(self.samples, key=self.error, reverse=True)

    def likely_worst(self) -> Sample:
        """Errors mostly fall as a model grows, so only the largest are looked at again."""
        while (worst := max(self.samples, key=self.error)).choice is not self.choice:
            self._look_at(worst)
        return worst

    def worst(self, enough: float = math.inf) -> Sample:
        """The worst sample, after a search that ends early if its error is beyond ``enough``."""

        def errors(points: Array) -> Array:
            self._update(samples := self._samples(points))
            return np.array([self.error(sample) for sample in samples])

        box = self.problem.box
        if self.error(self.ranked()[0]) <= enough:
            fresh = box.scattered(_FRESH, self._random)
            self._keep(fresh[errors(fresh).argsort()[-_STARTS:]])
        if self.error((ranked := self.ranked())[0]) <= enough:
            starts = np.array([sample.values for sample in ranked[:_STARTS]])
            self._keep(box.climb(errors, starts))
        return self.ranked()[0]

    def _keep(self, points: Array) -> None:
        self.samples = list(dict.fromkeys([*self.samples, *self._samples(points)]))

    def _samples(self, points: Array | list[Array]) -> list[Sample]:
        new = {key: values for values in points if (key := values.tobytes()) not in self._known}
        made = for_each(self._sample, list(new.values()), len(self.choice.V) ** 3)
        self._known.update(zip(new, made, strict=True))
        return [self._known[values.tobytes()] for values in points]

    def _sample(self, values: Array) -> Sample:
        response = self.reference.response(values)
        gain, w = peak(response, D=self.problem.D)
        field_gain = self.field.peak(response)[0] if self.field else 0.0
        response = response if self.field else replace(response, Q=np.zeros(0))  # saves memory
        return Sample(values, response, gain, field_gain, 1j * w or 0.0)

    def _update(self, samples: list[Sample]) -> None:
        stale = [sample for sample in dict.fromkeys(samples) if sample.choice is not self.choice]
        for_each(self._look_at, stale, self.choice.order**3)

    def _look_at(self, sample: Sample) -> None:
        sample.choice, own = self.choice, self.model.response(sample.values)
        pole = own.poles[own.poles.real.argmax()]
        if pole.real > -self.problem.slowest:
            sample.bound, sample.s = math.inf, self.problem.beside(pole)
            return
        distance, w = peak(sample.reference, own)
        sample.bound = BETWEEN_FREQUENCIES * distance + self.margin * sample.gain
        if self.field and sample.field_gain:
            distance, field_w = self.field.peak(sample.reference, own, self.choice.V)
            sample.field_error = distance / sample.field_gain + FIELD_MARGIN * self.margin
            w = field_w if sample.field_error == self.error(sample) else w
        sample.s = 1j * w or 0.0
