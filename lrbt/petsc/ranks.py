"""Keeping the MPI ranks in step, so that an error on one reaches all and none waits forever."""

import contextlib
import pickle
import time
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lrbt.errors import LrbtError, OutOfMemoryError
from lrbt.linalg.matrices import Array
from lrbt.parallel import mpi

#: The seconds for which a rank with an error from PETSc waits for the others. They may be stuck
#: in the same call, where they cannot be told.
_PATIENCE = 30.0


class Ranks:
    """The ranks of a communicator. Each collective call must directly follow a `meet`."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self._agreed: BaseException | None = None

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks leave alike: with no error, or with the lowest rank's."""
        try:
            yield
        except Exception as error:
            if error is not self._agreed:
                self.meet(error=error)
            raise
        self.meet()

    def meet(self, signature: int = 0, *, error: Exception | None = None) -> None:
        """Wait for all ranks. Raise if one brings an ``error``, or another ``signature``."""
        failing = self.comm.size if error is None else self.comm.rank
        least = np.array([failing, signature, -signature], np.int64)
        request = self.comm.Iallreduce(MPI.IN_PLACE, least, MPI.MIN)
        deadline = time.monotonic() + _PATIENCE
        while isinstance(error, PETSc.Error) and not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                mpi.abort()
            time.sleep(0.01)
        request.Wait()
        if (first := int(least[0])) < self.comm.size:
            self._agreed = self.comm.bcast(error and _portable(error), root=first)
        elif least[1] != -least[2]:
            self._agreed = LrbtError(
                "The ranks have come to different results. Pass the same options on each, and run "
                "them on processors of one kind, whose rounding is the same."
            )
        else:
            return
        assert self._agreed
        raise self._agreed from error

    def sum(self, values: Array) -> Array:
        """The sum over all ranks, which each gets to the same last bit."""
        values, total = np.ascontiguousarray(values, float), np.empty(np.shape(values))
        self.meet(values.size)
        self.comm.Reduce(values, total)
        self.comm.Bcast(total)
        return total

    def gather(self, value: Any) -> list[Any]:
        """Each rank's small ``value``."""
        self.meet()
        return list(self.comm.allgather(value))


def _portable(error: Exception) -> Exception:
    """The error as it can be sent to the other ranks."""
    if isinstance(error, PETSc.Error):
        return LrbtError(f"PETSc has failed. Check its options that start with -lrbt_. {error}")
    if isinstance(error, MemoryError):
        return OutOfMemoryError(f"A rank has run out of memory. Use more machines. {error}")
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return LrbtError(repr(error))
