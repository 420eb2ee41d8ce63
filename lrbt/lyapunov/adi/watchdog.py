"""When ADI should look for an unstable pole, and when it should give up."""

import numpy as np

from lrbt.errors import ConvergenceError

#: The most steps, unless the user gives maxiter.
_MAXITER = 2_000
#: ADI stagnates if two rounds in a row cut the least error so far by less than this factor.
_PROGRESS = 1.5
#: The growth of a residual that starts a search for an unstable pole, and that at which ADI gives
#: up. A stable system that is far from normal can grow for a while too.
GROWN, DIVERGED = 1e4, 1e40
#: Rates of convergence, as (steps, factor by which they cut the error). Below the first, ADI looks
#: for an unstable pole. Below the second, a dense method is faster. Below the third, ADI gives up.
_STABLE_RATE, _COMPETITIVE_RATE, _LEAST_RATE = (40, 2), (100, 30), (400, 2)


class Watchdog:
    """Follows one measure of the error, in units of its target, over the steps."""

    def __init__(self, tol: float, maxiter: int | None, *, has_fallback: bool) -> None:
        self._tol, self._maxiter, self._has_fallback = tol, maxiter, has_fallback
        self.limit = maxiter or _MAXITER
        #: The relative residual above which it is time to look for an unstable pole.
        self.growth_limit = GROWN
        self._record: list[tuple[int, float]] = []
        self._next_pole_search = 0

    def note(self, steps: int, error: float) -> None:
        self._record.append((steps, error))

    def restart(self) -> None:
        """Forget the record, since another measure follows."""
        self._record = []

    @property
    def stagnates(self) -> bool:
        errors = [error for _, error in self._record]
        return min(errors[-2:]) > min(errors[:-2], default=np.inf) / _PROGRESS

    def suspects_a_pole(self, residual: float) -> bool:
        """Whether the residual grows or stalls as an unstable pole would make it."""
        steps = self._record[-1][0]
        slow = steps >= self._next_pole_search and not self._keeps_pace(*_STABLE_RATE)
        if not (residual > self.growth_limit or slow or steps >= self.limit):
            return False
        self.growth_limit = min(max(self.growth_limit, GROWN * residual), DIVERGED)
        self._next_pole_search = 2 * steps
        return True

    def check(self, residual: float) -> None:
        """Raise if ADI diverges, has used up its steps, or has stalled."""
        steps, error = self._record[-1]
        if residual > DIVERGED:
            raise ConvergenceError(
                f"ADI diverges after {steps} steps, so the system is probably unstable. Pass "
                'an offset, or use method="bartels-stewart", which finds the pole.'
            )
        if steps >= self.limit:
            cause = f"has used up its {self.limit} steps (maxiter)"
        elif self._has_fallback and not self._keeps_pace(*_COMPETITIVE_RATE):
            cause = "converges slowly"
        elif self._maxiter is None and not self._keeps_pace(*_LEAST_RATE):
            cause = "has stalled"
        else:
            return
        raise ConvergenceError(
            f"ADI {cause}: after {steps} steps its error is {error:.1e} times what "
            f"tol={self._tol:g} allows. Raise maxiter or tol, or for a lightly damped "
            'system use method="bartels-stewart".'
        )

    def _keeps_pace(self, steps: int, factor: float) -> bool:
        """Whether the least error so far has fallen by ``factor`` in the last ``steps``."""
        now = self._record[-1][0]
        before = min((error for at, error in self._record if at <= now - steps), default=np.inf)
        return before >= factor * min(error for _, error in self._record)
