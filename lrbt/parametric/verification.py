"""The final check of a reference, by solves with the large system that the search has not chosen.

The corners come first, from the softest on, and then random values and frequencies. No residual or
estimate enters. A miss goes back into the basis, and makes the check longer.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from lrbt.linalg.affine import frequencies
from lrbt.linalg.matrices import Array, norms
from lrbt.linalg.response import Response
from lrbt.parametric.reference import ReferenceBasis
from lrbt.parametric.sampling import Box

#: The fewest and the most accurate points in a row that end the check. In between, it takes
#: `_STATES` over the system's order. Multigrid, whose solves are dear, takes the fewest.
_FEWEST, _MOST, _STATES = 6, 100, 3e6
#: A point is accurate if it uses no more than this share of the margin. Others may be worse.
_ACCURATE = 0.5
#: The share of the random points that are steady states, which are the most sensitive.
_STEADY = 0.3


def verify(reference: ReferenceBasis, margin: float) -> tuple[float, Array]:
    """Make the reference pass, as far as rounding lets it.

    Returns the margin that it can vouch for, and the values at which that is largest.
    """
    problem, projection = reference.problem, reference.projection
    random, streak, worst = np.random.default_rng(projection.order), 0, (margin, problem.center)
    affordable = _STATES / len(projection.V) if projection.solves.are_exact else 0
    needed = int(np.clip(affordable, _FEWEST, _MOST))
    corners = problem.box.corners(max(needed // 4, 8), random)
    points = itertools.chain(*[corners] * (1 + (needed > _FEWEST)), _fresh(problem.box, random))
    for count, values in enumerate(points):
        response = projection.small.response(values)
        if reference.check_stability([values], [response]):
            streak, response = 0, projection.small.response(values)
        w = _draw_frequency(response, random)
        w = 0.0 if count < len(corners) or random.random() < _STEADY else w
        gain, shortfall = reference.gain_of(response), reference.solve(values, 1j * w or 0.0)
        error = float(norms(shortfall.response() - response.outputs(np.array([w]))[0]))
        streak += count >= len(corners)
        if error > _ACCURATE * worst[0] * gain:
            if shortfall.error > error / 2 and reference.add(shortfall, _ACCURATE * margin * gain):
                streak, needed = 0, min(needed + 2, _MOST)
            else:  # the basis has what it takes, and the small matrices have lost it
                worst = error / gain / _ACCURATE, values
        if streak >= needed:
            break
    return worst


def _draw_frequency(response: Response, random: np.random.Generator) -> float:
    """Errors are mostly small where the response is, so such frequencies are drawn less often."""
    w = frequencies(response.poles)[1:]
    sizes = np.sqrt(np.linalg.norm(response.outputs(w), axis=(1, 2)))
    chances = sizes + (0.05 * sizes.max() or 1.0)
    return float(random.choice(w, p=chances / chances.sum()) * random.uniform(0.9, 1.1))


def _fresh(box: Box, random: np.random.Generator) -> Iterator[Array]:
    while True:
        yield box.scattered(1, random)[0]
        yield random.choice(box.on_edges(len(box.ranges), random))
