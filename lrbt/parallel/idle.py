"""Workers that wait between two short pieces of work.

A new thread starts on its parent's core, and is of little use for the first milliseconds.
"""

import contextlib
import contextvars
from collections.abc import Iterator

from lrbt.parallel.threads import Worker

_idle: contextvars.ContextVar[list[Worker] | None] = contextvars.ContextVar("idle", default=None)


@contextlib.contextmanager
def keeping_workers() -> Iterator[None]:
    """Inside the block, a worker that is let go by `release` waits for the next `hire`."""
    idle: list[Worker] = []
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        while idle:
            idle.pop().close(wait=True)


def hire() -> Worker:
    try:
        return (_idle.get() or []).pop()
    except IndexError:
        return Worker(threaded=True)


def release(worker: Worker) -> None:
    if (idle := _idle.get()) is None:
        worker.close(wait=True)
    else:
        idle.append(worker)
