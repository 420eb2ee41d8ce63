"""A few factorizations kept for reuse, made and used on several threads."""

import functools
import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from types import TracebackType
from typing import Any, TypeVar

from lrbt import memory
from lrbt.linalg.matrices import Array
from lrbt.solvers.boundary import Effort, Factorization, ShiftedSolver
from lrbt.solvers.cores import share_of_cores, thread_count
from lrbt.solvers.threads import Lane

Result = TypeVar("Result")

#: What the kept factors may take together if real: in bytes, and as a share of the memory. The
#: rest is for complex factors, the work space of a factorization, and the solutions.
_BUDGET, _SHARE = 2.2e9, 0.3
_MOST_KEPT = 8
#: The bytes from which on only one factorization is made at a time.
_HUGE = 5e8
#: Below this order, handing work to a thread costs more than it gains.
_THREADS_FROM = 3_000


class Kept:
    """A factorization that may still be under way. Its lane both makes and frees it.

    SciPy leaks SuperLU factors that are freed in another thread than the one that made them.
    """

    def __init__(self, solver: ShiftedSolver, shift: complex, lane: Lane, threads: int) -> None:
        self._solver, self._lane = solver, lane
        self._factors: Factorization | None = None
        self._wanted = True
        self._made = lane.submit(self._make, shift, threads)

    def solve(self, R: Array) -> Array:
        return self._ready().solve(R)

    def solve_transposed(self, R: Array) -> Array:
        return self._ready().solve_transposed(R)

    def entries(self) -> int:
        return self._solver.entries(self._ready())

    def is_definite(self) -> bool:
        return self._solver.is_definite(self._ready())

    @property
    def pending(self) -> bool:
        return not self._made.done()

    def free(self) -> None:
        self._wanted = False
        self._lane.submit(self._drop)

    def _make(self, shift: complex, threads: int) -> None:
        if self._wanted:
            with share_of_cores(threads):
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

    What it keeps, and what it says a new one costs, follow from sizes and never from a clock,
    the free memory or the number of threads, so that results repeat.
    """

    def __init__(self, solver: ShiftedSolver, order: int) -> None:
        self._solver, self._order = solver, order
        self._kept: dict[complex, Kept] = {}
        self._threads = thread_count()
        threaded = solver.concurrent and order >= _THREADS_FROM and self._threads > 1
        count = min(self._threads, _MOST_KEPT) if threaded else 1
        self._lanes = [Lane(threaded=threaded) for _ in range(count)]
        self.factorizations = 0
        self.closed = False

    @property
    def shifts(self) -> list[complex]:
        """The shifts that need no new factorization."""
        return list(self._kept)

    @property
    def lanes(self) -> int:
        """How many jobs run at once."""
        return len(self._lanes)

    @property
    def capacity(self) -> int:
        """How many factorizations may exist at once."""
        if not (self.factorizations or self._solver.effort):
            return 2 if self._order <= 200_000 else 1
        return max(1, min(_MOST_KEPT, int(self._budget / max(self._effort.size, 1))))

    @property
    def cost(self) -> float:
        """The work of a real factorization, in solved columns."""
        if not (self.factorizations or self._solver.effort):
            return Effort.by_columns(0, self._order).cost
        return self._effort.cost

    @functools.cached_property
    def _budget(self) -> float:
        return min(_BUDGET, _SHARE * memory.available())

    @functools.cached_property
    def _effort(self) -> Effort:
        if self._solver.effort:
            return self._solver.effort
        return Effort.by_columns(next(iter(self._kept.values())).entries(), self._order)

    def fetch(self, shifts: Iterable[complex], lane: int = 0) -> dict[complex, Kept]:
        """Make room for the missing factorizations, and start them: the first one on ``lane``."""
        wanted = list(dict.fromkeys(shifts))
        spare = [shift for shift in self._kept if shift not in wanted]
        while spare and len(spare) + len(wanted) > self.capacity:
            self._kept.pop(spare.pop(0)).free()
            # Wait for the lanes, so that the memory is free before more is taken.
            self._on_each_lane([lambda: None] * self.lanes)
        self.start(wanted, lane)
        return {shift: self._kept[shift] for shift in wanted}

    def keep_only(self, shifts: Iterable[complex]) -> None:
        """Free all other factorizations."""
        for shift in {*self._kept} - {*shifts}:
            self._kept.pop(shift).free()

    def start(self, shifts: Iterable[complex], lane: int) -> None:
        """Like `fetch`, if the caller knows that there is room. It never waits."""
        shifts = list(shifts)
        at_once = len({*shifts} - {*self._kept}) + sum(k.pending for k in self._kept.values())
        # Huge ones take turns on one lane with all the cores, since each needs much work space.
        in_turn = bool(self._solver.effort and self._solver.effort.size > _HUGE)
        threads = max(1, self._threads // (1 if in_turn else max(1, min(at_once, self.lanes))))
        for shift in shifts:
            if shift in self._kept:
                self._kept[shift] = self._kept.pop(shift)
            else:
                self._kept[shift] = Kept(
                    self._solver, shift, self._lanes[0 if in_turn else lane % self.lanes], threads
                )
                lane += 1
                self.factorizations += 1

    def both(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Run one or two jobs side by side, each after what its lane has been given so far."""
        return self._on_each_lane(jobs)

    def share(self, jobs: Iterable[Callable[[], Result]]) -> list[Result]:
        """The results of any number of jobs, in order. Each runs on the lane that is free first."""
        numbered = list(enumerate(jobs))
        waiting, results = iter(numbered), dict[int, Result]()

        def work() -> None:
            for number, job in waiting:
                if self.closed:
                    raise CancelledError
                results[number] = job()

        self._on_each_lane([work] * self.lanes)
        return [results[number] for number, _ in numbered]

    def _on_each_lane(self, jobs: Iterable[Callable[[], Result]]) -> list[Result]:
        futures = [lane.submit(job) for lane, job in zip(itertools.cycle(self._lanes), jobs)]
        for future in futures:
            future.exception()  # lets all end, even if the first fails
        return [future.result() for future in futures]

    def __enter__(self) -> "Pool":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self.closed = True
        for kept in self._kept.values():
            kept.free()
        self._solver.interrupt()
        for lane in self._lanes:
            lane.close(wait=kind is not KeyboardInterrupt)
