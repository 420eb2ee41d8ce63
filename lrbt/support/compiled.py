"""Loops that Numba turns into machine code.

Loading Numba takes a third of a second. So a module that imports this one holds only such loops,
and is itself imported inside the function that has found a model large enough to repay that.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Loop = TypeVar("Loop", bound=Callable[..., Any])

#: The loops release Python's lock, so lrbt's own threads share them out. Numba's threads are not
#: used, since they do not survive a fork. Sums may be reordered and fused, which lets them use
#: vector instructions. NaN and infinity keep their meaning; a real division by zero gives them.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(loop: Loop) -> Loop:
    """Compile ``loop`` when it is first called, and keep its machine code for later processes.

    The code is kept beside the source, or else in the user's cache folder or ``NUMBA_CACHE_DIR``.
    Where none of them can be written, each process compiles anew.
    """
    try:
        return cast(Loop, numba.njit(loop, cache=True, **_OPTIONS))
    except RuntimeError:  # Numba has found no folder
        return cast(Loop, numba.njit(loop, **_OPTIONS))


def _delay_forks_while_compiling() -> None:
    """A child that is forked while another thread compiles would wait forever for Numba's lock."""
    lock = threading.RLock()

    class Compiling(event.Listener):
        def on_start(self, event: object) -> None:
            lock.acquire()

        def on_end(self, event: object) -> None:
            lock.release()

    event.register("numba:compiler_lock", Compiling())
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )


if sys.platform != "win32":
    _delay_forks_while_compiling()
