"""Following a projection round by round, and giving it up when it gets nowhere."""

import logging
from typing import Any, NoReturn

import numpy as np

from lrbt.errors import ConvergenceError
from lrbt.lyapunov.options import Options

logger = logging.getLogger(__name__)

#: Projection has stalled if so many rounds do not cut its error by this factor.
_ROUNDS, _FACTOR = 8, 3.0
#: Beyond so many columns, the small equations and the orthogonalization cost more than ADI.
_MOST_COLUMNS = 2_000


class Progress:
    """``history`` holds the relative error before each round."""

    def __init__(self, options: Options, bar: Any) -> None:
        self._options, self._bar = options, bar
        self.history: list[float] = []

    def note(self, excess: float, columns: int, steps: int) -> None:
        """Record an error of ``excess`` times its target. Raises if it is time to give up."""
        history, tol = self.history, self._options.tol
        history.append(excess * tol)
        logger.debug("%d columns: %.1e times the target", columns, excess)
        self._bar.update(max(0, 1 + np.log(excess) / np.log(tol) - self._bar.n))
        if steps >= (self._options.maxiter or np.inf):
            self.give_up(f"has used up its {self._options.maxiter} steps (maxiter)")
        if columns > _MOST_COLUMNS:
            self.give_up(f"needs more than {_MOST_COLUMNS:,} columns")
        if min(history[:-_ROUNDS], default=np.inf) < _FACTOR * min(history):
            self.give_up("has stalled")

    def give_up(self, cause: str) -> NoReturn:
        raise ConvergenceError(
            f"Projection {cause}: its error is {self.history[-1] / self._options.tol:.1e} times "
            f'what tol={self._options.tol:g} allows. Raise maxiter or tol, or use method="adi".'
        )
