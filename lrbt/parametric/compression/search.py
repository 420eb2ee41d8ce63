"""The smallest model within the reference that meets the error in all of the range.

The choice is greedy: go to the values and the frequency at which the model is furthest from the
reference, and add the directions that reduce it there. A small symmetric model stops early, and is
polished. All solves are small.
"""

import logging
import math

import numpy as np

from lrbt.linalg.affine import definite_modes, frequencies
from lrbt.linalg.matrices import Array
from lrbt.parametric import solves
from lrbt.parametric.compression.polishing import Choice, Polisher
from lrbt.parametric.compression.survey import Sample, Survey
from lrbt.parametric.fields import field_directions
from lrbt.parametric.projection import FamilyProjection
from lrbt.support import progress

logger = logging.getLogger(__name__)

#: A step adds the directions that remove at least this share of the error that the best one does.
_LEADING = 0.7
#: Polishing divides the greedy error by up to this.
_POLISH_GAIN = 11
#: The most states, parameters and entries of G to polish. Beyond these, it takes minutes.
_POLISH_ORDER, _POLISH_PARAMETERS, _POLISH_ENTRIES = 64, 5, 150
#: The sharpness of each round of polishing, the steps in a round, and the points that it adds.
_SHARPNESS, _STEPS, _NEW_POINTS = (1, 2, 2, 4, 8, 8, 8, *[16] * 13), 25, 8
#: The points that polishing starts with for each parameter, and once more for the whole.
_POINTS = 90
#: The factor on those for the steady state, which is cheap and most sensitive to the parameters.
_STEADY_POINTS = 2
#: The rounds if the order is given.
_ROUNDS_FOR_ORDER = 6
#: The error after the first rounds, over the goal, from which the later ones soon reach it.
_FIRST_ROUNDS = 0.9
#: One more state takes off about this much of the error's logarithm. In a tiny model it takes off
#: more, since the error falls at least with this power of the order.
_GAIN_PER_STATE, _POWER = 0.2, 4
#: After these rounds, states are added. They take a round or two to be of use.
_WIDENING = (2, 7, 10, *range(13, len(_SHARPNESS)))


def compress(survey: Survey, goal: float, order: int | None) -> Sample:
    """Leave ``survey`` with a model within ``goal``, or of this ``order``. Returns the worst."""
    projection, most = _projection(survey), order or len(survey.choice.V)
    projection.extend(
        projection.shortfall(survey.samples[0].values, survey.samples[0].s).directions(0, _LEADING),
        most,
    )
    if _suits_polishing(survey):
        _grow(survey, projection, _POLISH_GAIN * goal, most)
        if projection.order <= _POLISH_ORDER and (
            worst := _polish(survey, goal, projection.collocated)
        ):
            return worst
    while True:
        has_grown = _grow(survey, projection, goal, most)
        worst = survey.worst(goal if has_grown else math.inf)
        if survey.error(worst) <= goal or not has_grown:
            return worst


def _projection(survey: Survey) -> FamilyProjection:
    weights = np.ones(len(survey.choice.V))
    return FamilyProjection(solves.Solves(survey.reference), weights, survey.problem.symmetric)


def _grow(survey: Survey, projection: FamilyProjection, goal: float, most: int) -> bool:
    """Add columns until the samples seem to meet the ``goal``. False if no more can be added."""
    while True:
        progress.note(f"order {projection.order}")
        offsets = np.zeros((projection.order, sum(survey.problem.D.shape)))
        survey.select(Choice(projection.V, offsets), projection.small)
        if projection.order >= most:
            return False
        if survey.error(worst := survey.likely_worst()) <= goal:
            return True
        shortfall = projection.shortfall(worst.values, worst.s)
        if survey.field and worst.field_error == survey.error(worst):
            directions = field_directions(shortfall.X, survey.field.of(shortfall.X), 0.0, _LEADING)
        else:
            directions = shortfall.directions(0.0, _LEADING)
        if not projection.extend(directions, most - projection.order):
            return False


def _suits_polishing(survey: Survey) -> bool:
    problem = survey.problem
    is_small = len(problem.parameters) <= _POLISH_PARAMETERS and problem.D.size <= _POLISH_ENTRIES
    A, _, _, E = survey.reference.at(problem.center)
    return is_small and problem.symmetric and not problem.fields and bool(definite_modes(A, E))


def _polish(survey: Survey, goal: float, collocated: bool) -> Sample | None:
    """Polish, take in the samples that are now worst, and add states if the goal is out of sight.

    Returns the worst sample, or None if this has not worked.
    """
    greedy_error = survey.error(survey.ranked()[0])
    if greedy_error <= goal or survey.choice.order == len(survey.choice.V):
        return None
    polisher = Polisher(survey.reference, survey.problem.center, collocated)
    _spread_points(survey, polisher, goal or greedy_error / _POLISH_GAIN)
    best, least = survey.choice, greedy_error
    for count, sharpness in enumerate(_SHARPNESS if goal else _SHARPNESS[:_ROUNDS_FOR_ORDER], 1):
        progress.note(f"polishing order {survey.choice.order}", done=0.02)
        for sample in survey.ranked()[:_NEW_POINTS]:
            G = sample.reference.outputs(np.array([abs(sample.s)]))[0]
            polisher.add(sample.values, sample.s, G, survey.unit(sample))
        try:
            choice, reached = polisher.polish(survey.choice, sharpness, _STEPS)
        except np.linalg.LinAlgError:  # as with states that have next to no mass
            return None
        survey.select(choice, choice.model(survey.reference))
        if (error := survey.error(worst := survey.worst(goal))) <= goal:
            return worst
        logger.debug("Polished order %d: %.2e, and %.2e in all.", choice.V.shape[1], reached, error)
        if error == math.inf:  # such states again, which further rounds do not get rid of
            break
        if error < least:
            best, least = choice, error
        if goal and count in _WIDENING:
            is_first = count == _WIDENING[0]
            error_ratio = reached / (_FIRST_ROUNDS * goal if is_first else goal)
            gain = max(_GAIN_PER_STATE, _POWER / choice.order)
            _widen(survey, max(round(math.log(error_ratio) / gain), int(not is_first)))
    survey.select(best, best.model(survey.reference))
    return None if goal else survey.worst()


def _spread_points(survey: Survey, polisher: Polisher, error: float) -> None:
    """Scatter points over the ranges, and over the frequencies at which ``error`` matters."""
    problem, random = survey.problem, np.random.default_rng(0)
    count, D = _POINTS * (len(problem.ranges) + 1), problem.D
    low, high = math.inf, 0.0
    for sample in survey.samples[: 2 ** len(problem.ranges) + 1]:  # the middle and the corners
        w = frequencies(sample.reference.poles)
        sizes = np.linalg.norm(sample.reference.outputs(w), axis=(1, 2))
        low, high = (
            min(low, w[1]),
            max(high, w[sizes > error * survey.unit(sample) / 2].max(initial=w[1])),
        )
    least = min(map(survey.unit, survey.samples))

    def add(values: Array, w: float) -> None:
        A, B, C, E = survey.reference.at(values)
        steady = C @ np.linalg.solve(-A, B)
        G = C @ np.linalg.solve(1j * w * E - A, B) if w else steady
        gain = max(least, *(float(np.linalg.norm(M + D, 2)) for M in (G, steady)))
        polisher.add(values, 1j * w, G, gain if survey.relative else 1.0)

    def drawn(count: int) -> Array:
        draws = (problem.box.on_edges, problem.box.scattered)
        return np.vstack([draw(count // 2, random) for draw in draws])

    corners = problem.box.corners(count, random)
    points = np.vstack([np.resize(corners, (count // 6, corners.shape[1])), drawn(count)])
    for values, w in zip(
        points, random.permutation(np.geomspace(low, high, len(points))), strict=True
    ):
        add(values, w)
    for values in np.vstack([corners, drawn(_STEADY_POINTS * count)]):
        add(values, 0.0)


def _widen(survey: Survey, count: int) -> None:
    """Give the survey's choice up to ``count`` more columns, chosen greedily."""
    projection, choice = _projection(survey), survey.choice
    order = projection.extend(choice.V)
    offsets = np.linalg.lstsq(choice.V, projection.V)[0].T @ choice.offsets
    _grow(survey, projection, 0.0, min(order + count, len(choice.V)))
    wider = Choice(projection.V, np.pad(offsets, ((0, projection.order - order), (0, 0))))
    survey.select(wider, wider.model(survey.reference))
