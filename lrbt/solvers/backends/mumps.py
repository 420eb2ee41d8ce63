"""Shifted solves with MUMPS, whose factors are spread over the MPI ranks.

The first rank runs the algorithm and holds the matrices and right-hand sides. Each MUMPS call is
collective, so the other ranks wait in `_serve` and repeat each call that the first one announces.
They decide nothing themselves, so the ranks cannot drift apart.
"""

import ctypes
import functools
import itertools
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from lrbt.errors import LrbtError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.parallel import mpi
from lrbt.parallel.threads import rescan_libraries
from lrbt.solvers.protocol import (
    Factors,
    ShiftedSolver,
    SingularShiftError,
    SparsePencil,
    out_of_memory,
)
from lrbt.support.extras import require

Result = TypeVar("Result")

# Job numbers, controls and error codes as in the MUMPS users' guide.
_CREATE, _DESTROY, _ANALYSE, _FACTORIZE, _SOLVE = -1, -2, 1, 2, 3
_ORDERING, _TRANSPOSE, _EXTRA_WORKSPACE, _ENTRIES = 7, 9, 14, 29
_SINGULAR, _NO_MEMORY = (-6, -10), (-5, -7, -13, -19, -51)
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)
#: The extra workspace, in percent of MUMPS's estimate, from which on more is not tried.
_MOST_EXTRA = 5000

_contexts: dict[int, Any] = {}
_keys = itertools.count()


@functools.cache
def _library() -> ModuleType:
    module = require("mumps", extra="mpi", purpose='solver="mumps"')
    rescan_libraries()
    return module


def on_all_ranks(work: Callable[[], Result]) -> Result:
    """Run ``work``, which may use `Mumps`, on the first rank. All get its result or its error."""

    def lead() -> Result:
        try:
            return work()
        finally:
            for key in list(_contexts):
                _announce(_DESTROY, key)
            mpi.join().bcast(None)

    with mpi.turn():
        _library()
        if not mpi.is_root():
            _serve()
        return mpi.from_root(lead)


def _serve() -> None:
    try:
        while call := mpi.join().bcast(None):
            _call(*call)
    except BaseException:  # the first rank is inside a collective call, and cannot be told
        traceback.print_exc()
        mpi.abort()


def _announce(job: int, key: int, is_complex: bool = False) -> int:
    mpi.join().bcast((job, key, is_complex))
    return _call(job, key, is_complex)


def _call(job: int, key: int, is_complex: bool) -> int:
    """Make one collective call, and return its status, which is the same on all ranks."""
    if job == _CREATE:
        kind = _library().ZMumpsContext if is_complex else _library().DMumpsContext
        _contexts[key] = kind(par=1, sym=0, comm=mpi.join())
        _contexts[key].set_silent()
    elif job == _DESTROY:
        _contexts.pop(key).destroy()
    else:
        try:
            _contexts[key].run(job)
        except RuntimeError:
            return int(_contexts[key].get_infog(1))
    return 0


class _Instance:
    """One instance of MUMPS, which holds the factors of M."""

    def __init__(self, M: Matrix, shift: complex, places: Array | None) -> None:
        self.key, self._shift, self._order, self._type = next(_keys), shift, M.shape[0], M.dtype
        _announce(_CREATE, self.key, M.dtype.kind == "c")
        self.context = _contexts[self.key]
        M = M.tocoo()
        self.context.set_shape(self._order)
        rows, columns = (index.astype(np.int32) + 1 for index in M.coords)
        self.context.set_centralized_assembled(rows, columns, M.data)
        if places is not None:
            self.context.set_icntl(_ORDERING, 1)
            self.context.id.perm_in = places.ctypes.data
        self._run(_ANALYSE)
        self._run(_FACTORIZE)

    def solve(self, R: Array, *, transposed: bool) -> Array:
        X = np.empty(R.shape, self._type, order="F")
        self.context.set_icntl(_TRANSPOSE, 0 if transposed else 1)
        self.context.id.nrhs = X.size // self._order
        self.context.id.lrhs = self._order
        self.context.id.rhs = X.ctypes.data
        while True:
            X[...] = R
            if not self._needs_more_room(_SOLVE):
                return X
            self._run(_FACTORIZE)  # which is where the workspace for solves is set aside

    def _run(self, job: int) -> None:
        while self._needs_more_room(job):
            pass

    def _needs_more_room(self, job: int) -> bool:
        """Try ``job``. If the workspace was too small, ask for more next time, and say so."""
        status, extra = _announce(job, self.key), self.context.get_icntl(_EXTRA_WORKSPACE)
        if status in _WORKSPACE_TOO_SMALL and extra < _MOST_EXTRA:
            self.context.set_icntl(_EXTRA_WORKSPACE, 2 * max(extra, 1))
            return True
        if status in _SINGULAR:
            raise SingularShiftError.at(self._shift)
        if status in _WORKSPACE_TOO_SMALL + _NO_MEMORY:
            raise out_of_memory("MUMPS", self._order, "these ranks ran out of memory")
        if status:
            raise LrbtError(f"MUMPS failed with INFOG(1) = {status}; see its users' guide.")
        return False


class Mumps(ShiftedSolver):
    """Distributed sparse LU, ordered once. It works only inside `on_all_ranks`."""

    def __init__(self, A: Matrix, E: Matrix | None) -> None:
        self._pencil = SparsePencil.of(A, E)
        self._places: Array | None = None

    def factorize(self, shift: complex) -> Factors:
        M = self._pencil.shifted(shift)
        factors = _Instance(M, shift, self._places)
        if self._places is None:
            places = (ctypes.c_int32 * M.shape[0]).from_address(factors.context.id.sym_perm)
            self._places = np.array(places)
        count = int(factors.context.get_infog(_ENTRIES))
        return Factors(
            functools.partial(factors.solve, transposed=False),
            functools.partial(factors.solve, transposed=True),
            count if count >= 0 else -count * 10**6,
            release=lambda: _announce(_DESTROY, factors.key),  # collective, so not for __del__
        )
