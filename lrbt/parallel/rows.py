"""Sharing the rows of tall arrays out among the cores."""

import collections
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from lrbt.parallel import idle
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import Worker

Result = TypeVar("Result")

#: The bytes on which work takes about as long as waking a thread.
_LEAST_BYTES = 2_000_000
#: More parts even out the threads' speeds, but each is a call from Python.
_MOST_PARTS = 16
#: The rows of a dense product that stay in the cache, where BLAS is quick on them.
_CACHED_ROWS = 2048


class Team:
    """The calling thread and a worker for each further core. Use it as a context manager."""

    def __init__(self) -> None:
        self._workers: list[Worker] = []

    def by_rows(
        self, rows: int, size: float, job: Callable[..., Result], *rest: Any
    ) -> list[Result]:
        """The results of ``job(start, stop, *rest)`` for parts of work on ``size`` bytes in all.

        The parts do not depend on the number of threads, so neither does a sum over them.
        """
        count = int(min(size // _LEAST_BYTES, _MOST_PARTS)) // 2 * 2
        if not count:
            return [job(0, rows, *rest)]
        waiting = enumerate(itertools.pairwise([rows * j // count for j in range(count + 1)]))
        results: dict[int, Result] = {}

        def work() -> None:
            for number, (start, stop) in waiting:
                results[number] = job(start, stop, *rest)

        helpers = min(thread_count(), count) - 1
        self._workers += [idle.hire() for _ in range(helpers - len(self._workers))]
        futures = [worker.submit(work) for worker in self._workers[:helpers]]
        try:
            work()
        finally:
            collections.deque(waiting, 0)  # after an error or Ctrl-C, no further part is begun
        for future in futures:  # on a busy machine, all may be done before a worker has woken
            if len(results) < count:
                future.result()
        return [results[number] for number in range(count)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        while self._workers:
            if error:  # it may still be at a part, which is so short that even Ctrl-C can wait
                self._workers.pop().close(wait=True)
            else:
                idle.release(self._workers.pop())


def for_each(job: Callable[[Any], Result], items: Sequence[Any], size: float) -> list[Result]:
    """The results of ``job`` for all items, each of which is work on about ``size`` bytes."""
    with Team() as team:
        parts = team.by_rows(len(items), size * len(items), lambda i, j: [*map(job, items[i:j])])
    return list(itertools.chain(*parts))


def inner_product(X: NDArray[Any], Y: NDArray[Any]) -> NDArray[Any]:
    """``Xᵀ Y`` for tall X and Y."""
    parts = _in_chunks(X, Y, lambda rows: X[rows].T @ Y[rows])
    return np.asarray(sum(parts, np.zeros((X.shape[1], Y.shape[1]))))


def tall_product(X: NDArray[Any], T: NDArray[Any], plus: Any = None, out: Any = None) -> Any:
    """``X T`` for a tall X, added to ``plus`` if that is given."""
    product = np.empty((len(X), T.shape[1])) if out is None else out

    def fill(rows: slice) -> None:
        if plus is None:
            np.matmul(X[rows], T, product[rows])
        else:
            np.add(X[rows] @ T, plus[rows], product[rows])

    _in_chunks(X, product, fill)
    return product


def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    """``target[:] = source``. Chunks make this quick between row-major and column-major order."""
    _in_chunks(source, target, lambda rows: np.copyto(target[rows], source[rows]))


class Strips:
    """A sparse matrix in strips of rows, whose products with wide columns stay in the cache."""

    def __init__(self, M: Any) -> None:
        M, starts = M.tocsr(), range(0, M.shape[0], _CACHED_ROWS)
        self._strips = {start: M[start : start + _CACHED_ROWS] for start in starts}

    def __matmul__(self, X: NDArray[Any]) -> NDArray[Any]:
        if not X.flags.c_contiguous:
            copy(X, X := np.empty(X.shape, X.dtype))
        product = np.empty_like(X)

        def fill(start: int) -> None:
            product[start : start + _CACHED_ROWS] = self._strips[start] @ X

        for_each(fill, list(self._strips), 4 * X.nbytes / len(self._strips))
        return product


def _in_chunks(X: NDArray[Any], Y: NDArray[Any], job: Callable[[slice], Result]) -> list[Result]:
    def part(start: int, stop: int) -> list[Result]:
        return [
            job(slice(i, min(i + _CACHED_ROWS, stop))) for i in range(start, stop, _CACHED_ROWS)
        ]

    with Team() as team:
        return list(itertools.chain(*team.by_rows(len(X), X.nbytes + Y.nbytes, part)))
