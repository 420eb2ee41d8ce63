"""A few factorizations kept for reuse, made and used on several threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

from lrbt.linalg.matrices import Array
from lrbt.parallel.cores import share_of_cores, thread_count
from lrbt.parallel.threads import Worker
from lrbt.solvers.frontal.substitution import Triangles
from lrbt.solvers.protocol import Effort, Factorization, ShiftedSolver
from lrbt.support import memory

Result = TypeVar("Result")

#: What the kept factors may take together if real: in bytes, and as a share of the memory. The
#: rest is for complex factors, the work space of a factorization, and the solutions.
_BUDGET, _SHARE = 2.2e9, 0.3
#: The most factorizations kept, as further ones are seldom reused; and the same for cheap ones.
_MOST_KEPT, _MOST_CHEAP = 8, 12
#: Up to this order, two factorizations may start before the size of one is known.
_TWO_UNSEEN = 200_000
#: The bytes from which on only one factorization is made at a time.
_HUGE = 5e8
#: Below this order, handing work to a thread costs more than it gains.
_THREADS_FROM = 3_000


class FutureFactorization:
    """A factorization that may still be under way. Its worker both makes and frees it.

    SciPy leaks SuperLU factors that are freed in another thread than the one that made them.
    """

    def __init__(
        self, solver: ShiftedSolver, job: Callable[[], Factorization], worker: Worker, threads: int
    ) -> None:
        self._solver, self._worker = solver, worker
        self._factors: Factorization | None = None
        self._wanted = True
        self._made = worker.submit(self._make, job, threads)

    def solve(self, R: Array) -> Array:
        return self._ready().solve(R)

    def solve_transposed(self, R: Array) -> Array:
        return self._ready().solve_transposed(R)

    @property
    def triangles(self) -> Triangles | None:
        return getattr(self._ready(), "triangles", None)

    def entries(self) -> int:
        return self._solver.entries(self._ready())

    def is_definite(self) -> bool:
        return self._solver.is_definite(self._ready())

    @property
    def pending(self) -> bool:
        return not self._made.done()

    def free(self) -> "Future[None]":
        self._wanted = False
        return self._worker.submit(self._drop)

    def _make(self, job: Callable[[], Factorization], threads: int) -> None:
        if self._wanted:
            with share_of_cores(threads):
                self._factors = job()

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
        self._kept: dict[complex, FutureFactorization] = {}
        self._threads = thread_count()
        threaded = solver.concurrent and order >= _THREADS_FROM and self._threads > 1
        count = min(self._threads, _MOST_KEPT) if threaded else 1
        self._workers = [Worker(threaded=threaded) for _ in range(count)]
        self._budget = min(_BUDGET, _SHARE * memory.available())
        self._seen_effort: Effort | None = None
        self.iteration, self.in_lanes = solver.iteration, solver.in_lanes
        self.shares_passes = solver.shares_passes
        self.factorizations = 0
        self.closed = False

    @property
    def shifts(self) -> list[complex]:
        """The shifts that need no new factorization."""
        return list(self._kept)

    @property
    def capacity(self) -> int:
        """How many factorizations may exist at once."""
        if not (effort := self._effort):
            return 2 if self._order <= _TWO_UNSEEN else 1
        most = _MOST_CHEAP if self.shares_passes else _MOST_KEPT
        return max(1, min(most, int(self._budget / max(effort.size, 1))))

    @property
    def cost(self) -> float:
        """The work of a real factorization, in solved columns."""
        return (self._effort or Effort.by_columns(0, self._order)).cost

    @property
    def _effort(self) -> Effort | None:
        """What a factorization takes, as the solver has foreseen or the first one has shown."""
        if not (self._solver.effort or self._seen_effort) and self._kept:
            entries = next(iter(self._kept.values())).entries()
            self._seen_effort = Effort.by_columns(entries, self._order)
        return self._solver.effort or self._seen_effort

    def fetch(self, shifts: Iterable[complex]) -> dict[complex, FutureFactorization]:
        """Make room for the missing factorizations, and start them."""
        wanted = list(dict.fromkeys(shifts))
        spare = [shift for shift in self._kept if shift not in wanted]
        while spare and len(spare) + len(wanted) > self.capacity:
            self._kept.pop(spare.pop(0)).free().result()  # before more memory is taken
        self.start(wanted)
        return {shift: self._kept[shift] for shift in wanted}

    def keep_only(self, shifts: Iterable[complex]) -> None:
        """Free all other factorizations."""
        for shift in {*self._kept} - {*shifts}:
            self._kept.pop(shift).free()

    def start(self, shifts: Iterable[complex]) -> None:
        """Like `fetch`, if the caller knows that there is room. It never waits."""
        shifts = list(dict.fromkeys(shifts))
        # Huge ones take turns with all the cores, since each needs much work space.
        huge = self._solver.effort and self._solver.effort.size > _HUGE
        workers = self._workers[:1] if huge else self._workers
        missing = [shift for shift in shifts if shift not in self._kept]
        at_once = len(missing) + sum(kept.pending for kept in self._kept.values())
        threads = self._threads // max(1, min(at_once, len(workers)))
        for turn in range(len(workers)):
            worker = workers[(self.factorizations + turn) % len(workers)]
            own = missing[turn :: len(workers)]
            for shift, job in zip(own, self._solver.planned(own), strict=True):
                self._kept[shift] = FutureFactorization(self._solver, job, worker, threads)
        self.factorizations += len(missing)
        for shift in shifts:  # those used last are kept longest
            self._kept[shift] = self._kept.pop(shift)

    def share(self, jobs: Iterable[Callable[[], Result]]) -> list[Result]:
        """The results of any number of jobs, in order. The worker that is free takes the next."""
        numbered = list(enumerate(jobs))
        waiting, results = iter(numbered), dict[int, Result]()

        def work() -> None:
            for number, job in waiting:
                if self.closed:
                    raise CancelledError
                results[number] = job()

        if not self._workers[0].threaded:
            work()
        futures = [worker.submit(work) for worker in self._workers if worker.threaded]
        wait(futures)  # lets all end, even if the first fails
        for future in futures:
            future.result()
        return [results[number] for number, _ in numbered]

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.closed = True
        for kept in self._kept.values():
            kept.free()
        self._solver.interrupt()
        for worker in self._workers:
            worker.close(wait=kind is not KeyboardInterrupt)
