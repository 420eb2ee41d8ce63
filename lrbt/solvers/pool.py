"""A few factorizations kept for reuse, made and used on two threads."""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from types import TracebackType
from typing import Any

from lrbt.linalg.matrices import Array
from lrbt.solvers import Factorization, ShiftedSolver
from lrbt.solvers.threads import Lane

#: The entries that the kept factors may have together, at about 11 bytes each if real.
_BUDGET = 200_000_000
_MOST_KEPT = 8
#: Below this order, handing work to a thread costs more than it gains.
_THREADS_FROM = 3_000


class Kept:
    """A factorization that may still be under way. Its lane both makes and frees it.

    SciPy leaks SuperLU factors that are freed in another thread than the one that made them.
    """

    def __init__(self, solver: ShiftedSolver, shift: complex, lane: Lane) -> None:
        self._solver, self._lane = solver, lane
        self._factors: Factorization | None = None
        self._wanted = True
        self._made = lane.submit(self._make, shift)

    def solve(self, R: Array) -> Array:
        return self._ready().solve(R)

    def solve_transposed(self, R: Array) -> Array:
        return self._ready().solve_transposed(R)

    def entries(self) -> int:
        return self._solver.entries(self._ready())

    def is_definite(self) -> bool:
        return self._solver.is_definite(self._ready())

    def free(self) -> None:
        self._wanted = False
        self._lane.submit(self._drop)

    def _make(self, shift: complex) -> None:
        if self._wanted:
            self._factors = self._solver.factorize(shift)

    def _drop(self) -> None:
        if self._factors is not None:
            self._solver.release(self._factors)
        self._factors = None

    def _ready(self) -> Factorization:
        self._made.result()
        if self._factors is None:
            raise CancelledError
        return self._factors


class Pool:
    """Keeps the factorizations used last. Use it as a context manager.

    What it keeps, and what it says a new one costs, follow from sizes and never from a clock or
    the free memory, so that results repeat.
    """

    def __init__(self, solver: ShiftedSolver, order: int) -> None:
        self._solver, self._order = solver, order
        self._kept: dict[complex, Kept] = {}
        threaded = solver.concurrent and order >= _THREADS_FROM
        self._lanes = Lane(threaded=threaded), Lane(threaded=threaded)
        self.factorizations = 0
        self.closed = False

    @property
    def shifts(self) -> list[complex]:
        """The shifts that need no new factorization."""
        return list(self._kept)

    @property
    def capacity(self) -> int:
        """How many factorizations may exist at once."""
        if not self.factorizations:
            return 2 if self._order <= 200_000 else 1
        return max(1, min(_MOST_KEPT, _BUDGET // max(self._entries, 1)))

    @property
    def cost(self) -> float:
        """The work of a real factorization, in solves with one column.

        A solve is linear in the length of the factors' columns and the elimination quadratic. The
        constant is the symbolic work, which dominates on small meshes.
        """
        return 40 + (0.3 * self._entries / self._order if self.factorizations else 0)

    @functools.cached_property
    def _entries(self) -> int:
        return next(iter(self._kept.values())).entries()

    def fetch(self, shifts: Iterable[complex], lane: int = 0) -> dict[complex, Kept]:
        """Make room for the missing factorizations, and start them: the first one on ``lane``."""
        wanted = list(dict.fromkeys(shifts))
        spare = [shift for shift in self._kept if shift not in wanted]
        while spare and len(spare) + len(wanted) > self.capacity:
            self._kept.pop(spare.pop(0)).free()
            self.both(lambda: None, lambda: None)  # the memory is free before more is taken
        self.start(wanted, lane)
        return {shift: self._kept[shift] for shift in wanted}

    def start(self, shifts: Iterable[complex], lane: int) -> None:
        """Like `fetch`, if the caller knows that there is room. It never waits."""
        for shift in shifts:
            if shift in self._kept:
                self._kept[shift] = self._kept.pop(shift)
            else:
                self._kept[shift] = Kept(self._solver, shift, self._lanes[lane])
                lane = 1 - lane
                self.factorizations += 1

    def both(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Run one or two jobs side by side, after the factorizations started so far."""
        futures = [lane.submit(job) for lane, job in zip(self._lanes, jobs, strict=False)]
        for future in futures:
            future.exception()  # lets both end, even if the first fails
        return [future.result() for future in futures]

    def share(self, jobs: Iterable[Callable[[], None]]) -> None:
        """Run any number of jobs, each on the lane that is free first."""
        waiting = iter(list(jobs))

        def work() -> None:
            for job in waiting:
                if not self.closed:
                    job()

        self.both(work, work)

    def __enter__(self) -> "Pool":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self.closed = True
        for kept in self._kept.values():
            kept.free()
        for lane in self._lanes:
            lane.close(wait=kind is not KeyboardInterrupt)
