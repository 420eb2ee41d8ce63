"""How many cores lrbt keeps busy: all that the process may use, or as many as the caller allows."""

import contextlib
import contextvars
import functools
import math
import os
from collections.abc import Iterator
from numbers import Integral

from lrbt.errors import InputError
from lrbt.parallel.idle import keeping_workers
from lrbt.parallel.threads import blas_limit
from lrbt.support import memory

_limit: contextvars.ContextVar[float] = contextvars.ContextVar("threads", default=math.inf)


def thread_count() -> int:
    """The number of threads that may be at work at once."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return int(min(cores, _quota(), _limit.get()))


@contextlib.contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Keep at most ``threads`` cores busy inside the block, BLAS included. None sets no limit."""
    if threads is None:
        with keeping_workers():
            yield
        return
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise InputError(
            f"threads must be a whole number of at least 1, or None for all cores, not {threads!r}."
        )
    with share_of_cores(int(threads)), blas_limit(thread_count()), keeping_workers():
        yield


@contextlib.contextmanager
def share_of_cores(threads: int) -> Iterator[None]:
    """Lower `thread_count` inside the block, for this thread and the jobs that it hands out."""
    token = _limit.set(min(threads, _limit.get()))
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _quota() -> float:
    """The cores' worth of time that a container or batch system grants this process."""
    lowest = math.inf
    for group in memory.control_groups("cpu", memory.PROCESS):
        files = [memory.read(group / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
        fields = (memory.read(group / "cpu.max") or " ".join(files)).split()
        if len(fields) == 2 and all(map(str.isdecimal, fields)):
            lowest = min(lowest, math.ceil(int(fields[0]) / int(fields[1])))
    return lowest
