"""Where to factorize: a few real shifts, spread geometrically over the poles that matter."""

from collections.abc import Sequence

import numpy as np

from lrbt.linalg.matrices import Array
from lrbt.solvers.pool import Pool

#: Shifts are this far apart if factorizing is free, and further the more it costs. The number of
#: solves grows only slowly with the spacing, so no precise rule is needed.
_CLOSEST = 10.0
#: The cost of a factorization, in block solves, that squares the spacing.
_DEAR = 60.0


def spread(slowest: float, fastest: float, columns: int, pool: Pool) -> list[complex]:
    """Shifts for poles between two rates. Zero stands for the slowest, and is not listed."""
    spacing = _CLOSEST * np.sqrt(1 + (_CLOSEST**2 - 1) * pool.cost / columns / _DEAR)
    span = max(fastest / slowest, spacing)
    count = int(np.clip(np.ceil(np.log(span) / np.log(spacing)), 1, max(pool.capacity - 1, 1)))
    return [complex(-slowest * span ** (j / count)) for j in range(1, count + 1)]


def unserved(candidates: Array, shifts: Sequence[complex]) -> list[complex]:
    """The first of the ``candidates`` that none of the ``shifts`` is close to, if there is one."""
    for pole in candidates:
        if all(abs(pole - p) > abs(pole.real) / 2 for p in shifts):
            return [complex(pole if pole.imag > abs(pole.real) / 2 else -abs(pole))]
    return []
