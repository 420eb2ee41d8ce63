"""Worker threads of our own, and BLAS kept to one thread beside them.

All of it stays usable in a forked child, and while the interpreter shuts down.
"""

import atexit
import contextlib
import contextvars
import functools
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

#: BLAS libraries, each with the number of threads to give back to it.
_Counts = list[tuple[Any, int]]

_lock = threading.Lock()
#: The open blocks of `blas_limit`: the thread of each, its limit, and what it has changed.
_blocks: dict[object, tuple[int, int, _Counts]] = {}
#: What the last block to end must restore for those that ended before it.
_owed: _Counts = []
#: The modules that were loaded when this process was forked, if it was.
_inherited: set[str] = set()
#: The threads that Ctrl-C has left to finish on their own.
_abandoned: list[threading.Thread] = []


def forked_after(module: str) -> bool:
    """Whether this process was forked from one that had loaded ``module``, and may have used it.

    A fork copies a library's record of its worker threads, but not the threads, so the child can
    wait for them forever. Going by the import also covers a program's own calls to the library.
    """
    return module in _inherited


@functools.cache
def _blas_libraries() -> list[Any]:
    # This searches the loaded libraries, which takes milliseconds.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def rescan_libraries() -> None:
    """Call this after loading an extension that brings its own BLAS."""
    _blas_libraries.cache_clear()


def one_blas_thread() -> contextlib.AbstractContextManager[None]:
    """Limit BLAS to one thread inside the block: thin products run faster so."""
    return blas_limit(1)


@contextlib.contextmanager
def blas_limit(limit: int) -> Iterator[None]:
    """Limit the threads of BLAS inside the block.

    Blocks may overlap across threads. A process-wide limit is restored by the last one to end.
    """
    key = object()
    changed: _Counts = []
    try:
        with _lock:
            _blocks[key] = threading.get_ident(), limit, changed
            changed += [
                (blas, n) for blas in _blas_libraries() if (n := blas.num_threads or 1) > limit
            ]
            _set_threads([(blas, limit) for blas, _ in changed])
        yield
    finally:
        with _lock:
            _blocks.pop(key, None)
            if changed and any(other <= limit for _, other, _ in _blocks.values()):
                # MKL and OpenMP builds keep a limit for each thread, which no other can restore.
                seen = on_new_thread(lambda: [blas.num_threads for blas, _ in changed])
                for entry, count in zip(changed, seen, strict=True):
                    if count <= limit:
                        _owed.append(entry)
                    else:
                        _set_threads([entry])
            else:
                _set_threads(changed)
            _restore_if_last()


@contextlib.contextmanager
def blas_allowed(threads: int) -> Iterator[None]:
    """Within a `blas_limit`, give BLAS up to ``threads`` of its own threads back for a block."""
    with _lock:
        taken = _owed + [entry for _, _, changed in _blocks.values() for entry in changed]
        before = [(blas, blas.num_threads) for blas, _ in taken]
        _raise_threads([(blas, min(count, threads)) for blas, count in taken])
    try:
        yield
    finally:
        with _lock:
            _set_threads(before if _blocks else [])


def _raise_threads(counts: _Counts) -> None:
    for blas, count in counts:
        _set_threads([(blas, max(count, blas.num_threads or 1))])


def _restore_if_last() -> None:
    if not _blocks:
        _raise_threads(_owed)
        _owed.clear()


def _set_threads(counts: _Counts) -> None:
    for blas, count in counts:
        # From 3.8 on, threadpoolctl ignores all threads but the one that has set a limit first.
        disown = getattr(blas, "clear_controlling_thread", lambda force: None)
        disown(force=True)
        blas.set_num_threads(count)
        disown(force=True)


class Worker:
    """Runs jobs in order: on a thread of its own, or else at once in the calling thread.

    The thread is a daemon, unlike those of ``ThreadPoolExecutor``, so that Ctrl-C need not wait
    for a factorization to end. Where no thread can be started, the calling one does the work.
    """

    def __init__(self, *, threaded: bool) -> None:
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True) if threaded else None
        if self._thread:
            try:
                self._thread.start()
            except RuntimeError:  # the interpreter is shutting down, or has too many threads
                self._thread = None

    @property
    def threaded(self) -> bool:
        return self._thread is not None

    def submit(self, job: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        future: Future[Result] = Future()
        if self._thread:
            self._jobs.put((future, contextvars.copy_context().run, (job, *arguments)))
        else:
            _fulfil(future, job, arguments)
        return future

    def close(self, *, wait: bool) -> None:
        """End the thread after the jobs submitted so far."""
        self._jobs.put(None)
        if wait and self._thread:
            self._thread.join()
        elif self._thread:
            _abandoned.append(self._thread)

    def _work(self) -> None:
        while entry := self._jobs.get():
            _fulfil(*entry)
            del entry


def side_by_side(*jobs: Callable[[], Result]) -> list[Result]:
    """The results of ``jobs``, run at once: the first in this thread, the others each on its own.

    All jobs have ended before an error is raised, unless that is Ctrl-C.
    """
    workers = [Worker(threaded=True) for _ in jobs[1:]]
    interrupted = False
    try:
        later = [worker.submit(job) for worker, job in zip(workers, jobs[1:], strict=True)]
        return [job() for job in jobs[:1]] + [future.result() for future in later]
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        for worker in workers:
            worker.close(wait=not interrupted)


def on_new_thread(job: Callable[[], Result]) -> Result:
    """The result of ``job``, run free of the state that libraries keep for the calling thread."""
    results: list[Any] = side_by_side(lambda: None, job)
    return cast(Result, results[1])


def exit_if_busy() -> None:
    """After Ctrl-C, end the process at once if a worker is still at work.

    Python's own shutdown would free the memory that SuperLU is using there, and crash.
    """
    if any(thread.is_alive() for thread in _abandoned):
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(AttributeError, OSError, ValueError):
                stream.flush()
        os._exit(130)


@atexit.register
def _before_shutdown() -> None:
    # This must be a hook at exit: a factorization in C cannot be stopped, and outlives the call
    # that Ctrl-C has ended. In a process without such a thread, it does nothing.
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        exit_if_busy()
    for thread in _abandoned:  # the program has caught the interrupt, and ends in its own way
        thread.join()


def _fulfil(future: "Future[Result]", job: Callable[..., Result], arguments: Any) -> None:
    try:
        future.set_result(job(*arguments))
    except Exception as error:
        future.set_exception(error)


def _after_fork() -> None:
    """In the child, undo what the threads that were left behind had under way."""
    _lock.release()
    _inherited.update(sys.modules)
    _abandoned.clear()
    for key, (thread, _, changed) in list(_blocks.items()):
        if thread != threading.get_ident():
            del _blocks[key]
            _owed.extend(changed)
    _restore_if_last()


def in_forked_child(reset: Callable[[], None]) -> None:
    """Have ``reset`` called in each child that is forked from now on."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=reset)


if sys.platform != "win32":  # a fork waits until the record of the BLAS limits is whole
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release)
in_forked_child(_after_fork)
