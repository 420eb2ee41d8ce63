"""Running the same script on several MPI ranks.

Nothing here touches MPI until the MUMPS solver has called `join`. Before that, and without
``mpirun``, each process is its own root.
"""

import sys
from collections.abc import Callable
from types import TracebackType
from typing import Any, TypeVar

from lrbt.extras import require

Result = TypeVar("Result")

_world: Any = None


def join() -> Any:
    """The communicator of all ranks. From now on, an uncaught error on one ends them all."""
    global _world
    if _world is None:
        _world = require("mpi4py.MPI", extra="mpi", purpose='solver="mumps"').COMM_WORLD.Dup()
        report = sys.excepthook

        def report_and_abort(
            kind: type[BaseException], error: BaseException, traceback: TracebackType | None
        ) -> None:
            report(kind, error, traceback)
            abort(1)

        sys.excepthook = report_and_abort
    return _world


def is_root() -> bool:
    """Whether this is the process that prints and writes files."""
    return _world is None or bool(_world.rank == 0)


def abort(status: int) -> None:
    """End all ranks, if there are several: the others may be waiting for this one."""
    if _world is not None and _world.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        _world.Abort(status)


def on_root(work: Callable[[], Result]) -> Result:
    """Run ``work`` on the first rank only. All ranks get its result, or its error."""
    if _world is None or _world.size == 1:
        return work()
    if not is_root():
        result, error = _world.bcast(None)
        if error is not None:
            raise error
        return result
    try:
        result = work()
    except Exception as error:
        _world.bcast((None, error))
        raise
    _world.bcast((result, None))
    return result
