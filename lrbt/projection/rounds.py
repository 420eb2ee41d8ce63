"""Following a projection round by round, and giving it up when it gets nowhere."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any, NoReturn, Protocol

import numpy as np

from lrbt.budget import Budget
from lrbt.errors import ConvergenceError
from lrbt.projection.galerkin import Galerkin, SmallSystem

logger = logging.getLogger(__name__)

#: The share by which a round makes a large basis larger. Smaller rounds measure the error more
#: often, and larger ones solve for errors that their first columns remove.
GROWTH = 0.25
#: A direction is left for a later round if its error is below this share of the largest.
MINOR = 1e-3
#: The least rate of convergence, as a number of rounds and the factor by which they cut the error.
_ROUNDS, _FACTOR = 8, 3.0
#: The largest basis. Beyond it, the small equations take minutes in each round.
_MOST_COLUMNS = 4_000


class Projection(Protocol):
    """A small system that is improved in rounds. ``shifts`` has one for each block solve so far."""

    galerkin: Galerkin
    shifts: list[complex]

    @property
    def error(self) -> float:
        """How far its transfer function is from the large system's, at any frequency."""

    def gain(self) -> float:
        """About the largest gain."""

    def advance(self, aim: float) -> bool:
        """One round toward an error of ``aim``. False if that finds no new direction."""

    def small(self) -> SmallSystem:
        """The small system as it stands."""


class Rounds:
    """``history`` holds the relative error before each round. ``bar`` is a progress bar."""

    def __init__(self, budget: Budget, maxiter: int | None = None, bar: Any = None) -> None:
        self._budget, self._maxiter, self._bar = budget, maxiter, bar
        self.history: list[float] = []

    def converge(self, projection: Projection, aim: float | None = None) -> None:
        """Advance until the error meets ``aim``, or by default its share of the budget."""
        while projection.error > (goal := aim or self._budget.projection * projection.gain()):
            size = projection.galerkin.basis.size
            self._note(projection.error / goal, size, len(projection.shifts))
            if not projection.advance(goal):
                self._give_up("has run out of new directions")

    def _note(self, error_ratio: float, columns: int, steps: int) -> None:
        """Record the error, given in units of its target. Raises if it is time to give up."""
        history, tol = self.history, self._budget.tol
        history.append(error_ratio * tol)
        logger.debug("%d columns: %.1e times the target", columns, error_ratio)
        if self._bar is not None:
            self._bar.update(max(0, 1 + np.log(error_ratio) / np.log(tol) - self._bar.n))
        if steps >= (self._maxiter or np.inf):
            self._give_up(f"has used up its {self._maxiter} steps (maxiter)")
        if columns > _MOST_COLUMNS:
            self._give_up(f"needs more than {_MOST_COLUMNS:,} columns")
        if min(history[:-_ROUNDS], default=np.inf) < _FACTOR * min(history):
            self._give_up("has stalled")

    def _give_up(self, cause: str) -> NoReturn:
        tol = self._budget.tol
        raise ConvergenceError(
            f"Projection {cause}: its error is {self.history[-1] / tol:.1e} times "
            f'what tol={tol:g} allows. Raise maxiter or tol, or use method="adi".'
        )


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Turn a numerical breakdown inside the block into a `ConvergenceError`."""
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise ConvergenceError('Projection has broken down. Use method="adi".') from error
