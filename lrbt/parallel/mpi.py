"""Running the same script on several MPI ranks.

Nothing here starts MPI until the MUMPS solver has called `join`. Before that, and without
``mpirun``, each process is its own root.
"""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, TypeVar, cast

from lrbt.errors import InputError
from lrbt.parallel.threads import forked_after, in_forked_child
from lrbt.support.extras import require

Result = TypeVar("Result")

#: Where Open MPI, MPICH and Slurm put the number of ranks.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
#: The seconds for which a failing rank waits to see whether the others fail too.
_PATIENCE = 2.0

_world: Any = None
_failures: Any = None
_several = False
_turn = threading.Lock()
#: Whether this process was forked in the middle of another thread's `turn`.
_torn = False


def join() -> Any:
    """The communicator of all ranks. From now on, an uncaught error on one ends them all."""
    global _world, _failures, _several
    if _world is None:
        world = require("mpi4py.MPI", extra="mpi", purpose='solver="mumps"').COMM_WORLD
        if world.size > 1 and forked_after("mpi4py.MPI"):
            raise InputError(
                'solver="mumps" cannot run in a process that was forked from an MPI rank. '
                'Call it on the ranks themselves, or use solver="auto" here.'
            )
        _world, _failures, _several = world.Dup(), world.Dup(), world.size > 1
        _guard()
        if is_root():
            atexit.register(_tell_others, None, None)
    return _world


@contextlib.contextmanager
def turn() -> Iterator[None]:
    """Let one thread at a time use MUMPS, which has global state. All ranks call this.

    Several ranks could let their threads in by different orders, and so get each other's results.
    There, threads that compete are refused.
    """
    if _torn:
        raise InputError(
            'This process was forked while another thread was using solver="mumps". '
            'Start it with the method "spawn", or use solver="auto" here.'
        )
    waited = _turn.locked()
    with _turn:
        if (world := join()).size > 1:
            names, waits = zip(
                *world.allgather((threading.current_thread().name, waited)), strict=True
            )
            if any(waits) or len(set(names)) > 1:
                raise InputError(
                    'On several MPI ranks, solver="mumps" cannot serve several threads. '
                    "Make the calls one after another, from the same thread on each rank."
                )
        yield


def is_root() -> bool:
    """Whether this is the process that prints and writes files."""
    return _world is None or bool(_world.rank == 0)


def fail(report: Callable[[], object]) -> None:
    """Report an error that ends this rank, once if all ranks have it; else end the others too."""
    if _world is not None:
        barrier, deadline = _failures.Ibarrier(), time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            if barrier.Test():
                if is_root():
                    report()
                    sys.stderr.flush()
                _failures.Barrier()  # mpirun stops the others when the first one exits
                return
            time.sleep(0.01)
    report()
    abort()


def abort() -> None:
    """End all ranks, if MPI runs on several: the others may be waiting for this one."""
    MPI = sys.modules.get("mpi4py.MPI")
    if forked_after("mpi4py.MPI"):
        return
    if MPI and MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)


def from_root(work: Callable[[], Result]) -> Result:
    """Run ``work`` on the first rank only. All ranks call this, and get the result or error."""
    if _world is None or _world.size == 1:
        return work()
    from mpi4py.util import pkl5  # sends arrays without copies, and beyond 2 GB

    result: Any = None
    error = None
    if is_root():
        try:
            result = work()
        except Exception as failure:
            error = failure
    result, error = pkl5.Intracomm(_world).bcast((result, error))
    if error is not None:
        raise error
    return cast(Result, result)


def write_once(path: str, write: Callable[[], None]) -> None:
    """Have the first rank write ``path``, while the others that ask for the same file wait.

    This is not a collective call, since scripts often leave saving to the first rank themselves.
    """
    if is_root():
        try:
            write()
        except Exception as failure:
            _tell_others(path, failure)
            raise
        _tell_others(path, None)
        return
    written, error = _world.recv(source=0)
    while written != path and _world.iprobe(source=0):
        written, error = _world.recv(source=0)
    if written != path:
        write()
    elif error is not None:
        raise error


def _tell_others(path: str | None, error: Exception | None) -> None:
    if _world is not None and not sys.modules["mpi4py.MPI"].Is_finalized():
        for rank in range(1, _world.size):
            _world.send((path, error), rank)


def _guard() -> None:
    """Have an uncaught error end all ranks. The earlier hook still reports it.

    This must be process-wide: the error may come from the user's own code between two calls, and
    the other ranks would then wait forever in their next collective call.
    """
    report = sys.excepthook

    def report_and_end(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        fail(lambda: report(kind, error, traceback))

    if getattr(report, "__module__", None) != __name__:
        sys.excepthook = report_and_end


def _after_fork() -> None:
    """A forked child is no rank: it must not speak to the others in its parent's name."""
    global _world, _torn
    _torn = _turn.locked()
    if _world is not None and _several:
        _world = None


in_forked_child(_after_fork)

# A rank that fails before its first call would leave the others waiting in theirs.
if any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES):
    _guard()
