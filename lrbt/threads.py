"""Using two cores: worker threads of our own, and BLAS kept to one thread beside them."""

import atexit
import contextlib
import functools
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0
#: The threads that Ctrl-C has left to finish on their own.
_abandoned: list[threading.Thread] = []


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # searches the loaded libraries, which takes milliseconds


def rescan_libraries() -> None:
    """Call this after loading an extension that brings its own BLAS."""
    _controller.cache_clear()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block: thin products run faster so.

    The limit is process-wide. Blocks may overlap across threads; the last to end restores it.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


class Lane:
    """Runs jobs in order: on a thread of its own, or else at once in the calling thread.

    The thread is a daemon, unlike those of ``ThreadPoolExecutor``, so that Ctrl-C need not wait
    for a factorization to end.
    """

    def __init__(self, *, threaded: bool) -> None:
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    def submit(self, job: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        future: Future[Result] = Future()
        if self._thread:
            self._jobs.put((future, job, arguments))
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


def exit_if_busy() -> None:
    """After Ctrl-C, end the process at once if a lane is still at work.

    Python's own shutdown would free the memory that SuperLU is using there, and crash.
    """
    if any(thread.is_alive() for thread in _abandoned):
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(AttributeError, OSError, ValueError):
                stream.flush()
        os._exit(130)


@atexit.register
def _before_shutdown() -> None:
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        exit_if_busy()
    for thread in _abandoned:  # the program has caught the interrupt, and ends in its own way
        thread.join()


def _fulfil(future: "Future[Result]", job: Callable[..., Result], arguments: Any) -> None:
    try:
        future.set_result(job(*arguments))
    except Exception as error:
        future.set_exception(error)
