"""The reference model: a basis for the whole range, from solves with the large system.

Each sweep draws values of the parameters, and takes the frequencies one band at a time. It solves
where the residual is largest, or at random. A solve gives both the error there and the directions
that reduce it. A band is done when several new points in a row were accurate before their solve.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.affine import LEAST_GAIN, peak
from lrbt.linalg.matrices import Array, parts
from lrbt.linalg.response import Response
from lrbt.models.parameter import described
from lrbt.parallel.rows import for_each
from lrbt.parametric.fields import FIELD_MARGIN, Field, field_directions
from lrbt.parametric.problem import CLOSE, FamilyProblem
from lrbt.parametric.projection import FamilyProjection, Shortfall
from lrbt.parametric.sketch import Sketch
from lrbt.parametric.solves import Solves
from lrbt.solvers import SingularShiftError
from lrbt.support import progress

#: The numbers of corners, values on edges and other values that compete in a sweep.
_DRAWS = 16, 6, 6
#: The ratio of a band's ends. Real poles make a smooth response, for which it can be wider.
_BAND, _SYMMETRIC_BAND = 10.0, 30.0
#: The accurate points in a row that end the search in a band.
_STREAK = 3
#: The ratio of a band's last error to the one allowed, below which a rough solve will do.
_NEAR = 30
#: Samples must be this much better than the margin, for what lies between them. Twice over, unless
#: the outputs mirror the inputs: an error that changes its sign hides better.
_SAFETY = 3
#: A direction is kept if it removes this share of the error allowed, and this of the error found.
_WORTH_KEEPING, _LEADING = 0.2, 0.01
#: Beyond this order, the small eigenvalue problems take seconds each.
_LARGEST_ORDER = 2000
#: The steps of inverse iteration in which an unstable pole must settle.
_POLE_STEPS = 6
#: The steady state counts as one more band.
_STEADY = -math.inf
#: The leading columns of the basis that refine the scales, since they hold the slow modes.
_FOR_ROOTS = 40


class ReferenceBasis:
    """A `FamilyProjection` of the large system, which `refine` makes accurate at all values."""

    def __init__(self, problem: FamilyProblem, solves: Solves) -> None:
        self.problem, self._random = problem, np.random.default_rng(0)
        self.projection = FamilyProjection(solves, problem.weights, problem.symmetric)
        self._band = _SYMMETRIC_BAND if problem.symmetric else _BAND
        # The residuals of the equations and of their adjoints take turns, if both matter.
        self._sides = [False] if self.projection.collocated or problem.fields else [False, True]
        self._sketches = [Sketch(self.projection, problem.stiffest, side) for side in self._sides]
        #: The points at which the large system has been solved.
        self.samples = 0
        #: The largest peak gain so far.
        self.gain = 0.0
        for s in (1j * problem.rate, 0.0):
            self._enrich(problem.center, s)
        self._enrich(problem.box.softest, 0.0)
        if not self.projection.order:
            raise InputError(
                "No input of this system reaches an output, so there is nothing to reduce."
            )

    def refine(self, margin: float) -> None:
        """Add to the basis until new samples are well within this share of their peak gain."""
        self._refine_scales()
        self._search(margin)
        self._refine_scales()

    def _refine_scales(self) -> None:
        first = np.eye(self.projection.order)[:, :_FOR_ROOTS]
        box = self.problem.box.refine(self.projection.small.projected(first, first))
        self.problem = replace(self.problem, box=box)

    def _search(self, margin: float) -> None:
        problem, accuracy = self.problem, margin / _SAFETY ** len(self._sides)
        streaks: Counter[float] = Counter()
        is_near: dict[float, bool] = {}
        for adjoint in itertools.cycle(self._sides):
            points, responses, gains = self._draws(adjoint)
            slowest = max(min(abs(each.poles).min() for each in responses), problem.slowest)
            first, last = self._band_of(np.array([slowest, max(slowest, problem.fastest)]))
            bands = [b for b in (_STEADY, *np.arange(first, last + 1)) if streaks[b] < _STREAK]
            if not bands:
                return
            grid = self._band ** (np.array(bands) + self._random.random())
            found = np.array(
                [
                    self._largest_residuals(*draw, grid, adjoint)
                    for draw in zip(points, responses, strict=True)
                ]
            )
            field = Field(self.projection.V, problem.units) if problem.fields else None
            for band, (sizes, w) in zip(bands[::-1], found.transpose(1, 2, 0)[::-1], strict=True):
                at_random = streaks[band] == 1
                i = self._random.integers(len(points)) if at_random else np.argmax(sizes**2 / gains)
                in_field = FIELD_MARGIN * accuracy * field.peak(responses[i])[0] if field else 0.0
                allowed, rough = accuracy * gains[i], is_near.get(band, False)
                excess = self._enrich(points[i], 1j * w[i] or 0.0, allowed, in_field, rough)
                streaks[band] = streaks[band] + 1 if excess <= 1 else 0
                is_near[band] = excess < _NEAR

    def check_stability(self, points: list[Array], responses: list[Response]) -> bool:
        """Raise if the most prominent unstable pole of the reference is one of the large system.

        Projection can invent poles, unless the system is symmetric. A solve right beside an
        invented pole removes it, while a true one stays where it is. Returns whether there was one.
        """
        problem, suspects = self.problem, []
        for values, response in zip(points, responses, strict=True):
            for pole in response.poles[response.poles.real > -problem.slowest]:
                G = response.outputs(np.array([problem.beside(pole) / 1j]))
                suspects.append((abs(pole * G).max(), values, pole))
        if not suspects:
            return False
        _, values, pole = max(suspects, key=lambda suspect: suspect[0])
        if problem.symmetric and not pole.imag:
            raise problem.unstable(values, pole)
        for _ in range(_POLE_STEPS):
            self._enrich(values, problem.beside(pole))
            poles = self.projection.small.response(values).poles
            before, pole = pole, poles[abs(poles - pole).argmin()]
            if pole.real <= -problem.slowest:
                break
            if abs(pole - before) <= CLOSE * abs(pole.real) + problem.slowest:
                raise problem.unstable(values, pole)
        return True

    def gain_of(self, response: Response, adjoint: bool = False) -> float:
        """The peak gain that an error counts against."""
        gain = peak(response, D=self.problem.D.T if adjoint else self.problem.D)[0]
        self.gain = max(self.gain, gain)
        return max(gain, LEAST_GAIN * self.gain)

    def solve(self, values: Array, s: complex, rough: bool = False) -> Shortfall:
        """What the basis lacks at one point, by a solve with the large system."""
        if self.projection.order > _LARGEST_ORDER:
            raise self._stuck(values)
        self.samples += 1
        progress.note(f"{self.samples} solves", done=0.01)
        try:
            return self.projection.shortfall(values, s, rough)
        except SingularShiftError:
            raise self.problem.unstable(values, s) from None

    def add(self, shortfall: Shortfall, allowed: float) -> int:
        """Add the directions that matter beside an ``allowed`` error. Returns their number."""
        X = shortfall.directions(_WORTH_KEEPING * allowed, _LEADING)
        return self.projection.extend(X) if X.size else 0

    def _enrich(
        self,
        values: Array,
        s: complex,
        allowed: float = 0.0,
        in_field: float = 0.0,
        rough: bool = False,
    ) -> float:
        """Solve at one point and add what that is worth. Returns its error over ``allowed``."""
        shortfall = self.solve(values, s, rough)
        excess = shortfall.error / allowed if allowed else math.inf
        added = self.add(shortfall, allowed)
        if in_field:
            field, least = self.problem.units * parts(shortfall.X), _WORTH_KEEPING * in_field
            excess = max(excess, float(np.linalg.norm(field, axis=1).max()) / in_field)
            X = field_directions(shortfall.X, field, least, _LEADING)
            added += self.projection.extend(X) if X.size else 0
        if allowed and not (excess <= 1 or added):
            raise self._stuck(values)
        return excess

    def _stuck(self, values: Array) -> ConvergenceError:
        return ConvergenceError(
            f"At {described(self.problem.parameters, values)}, a basis of {self.projection.order} "
            "columns is not accurate enough to vouch for the model, and cannot grow. Allow a "
            "larger error, or narrow the ranges."
        )

    def _draws(self, adjoint: bool) -> tuple[list[Array], list[Response], Array]:
        """New values, with the response and the peak gain of the reference or its ``adjoint``."""
        small = self.projection.small
        self._sketches[adjoint].follow()
        points = self.problem.box.draw(_DRAWS, self._random)
        responses = for_each((small.T if adjoint else small).response, points, len(small.B[0]) ** 3)
        self.check_stability(points, responses)
        gains = np.array([self.gain_of(response, adjoint) for response in responses])
        return points, responses, np.maximum(gains, LEAST_GAIN * self.gain)

    def _largest_residuals(
        self, values: Array, response: Response, grid: Array, adjoint: bool
    ) -> Array:
        """For each frequency of the ``grid``, the largest residual there or at a resonance in its
        band, and where it is."""
        poles = response.poles
        w = np.append(grid, poles.imag[poles.imag > abs(poles.real)])
        sizes = self._sketches[adjoint].residuals(values, response, w)
        bands = self._band_of(w)
        worst = np.where(bands[: len(grid), None] == bands, sizes, -1).argmax(axis=1)
        return np.column_stack([sizes[worst], w[worst]])

    def _band_of(self, w: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.floor(np.log(w) / np.log(self._band)))
