"""The decorator `compiled`, and the call from Python into machine code."""

import ctypes
import functools
import logging
import os
import sys
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from lrbt.compiled import cache

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

#: Held while code is compiled or loaded. A child forked meanwhile would wait forever for LLVM.
_lock = threading.RLock()
if sys.platform != "win32":
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def compiled(function: Function) -> Function:
    """Compile ``function`` when it is first called with each kind of arguments.

    It may take numbers, arrays and tuples of them, return a whole number, and call other compiled
    functions. It cannot make arrays, and no index is checked. It runs without Python's lock, so
    lrbt's own threads can share out its work.
    """
    return cast(Function, Loop(function))


class Loop:
    """A function, and its machine code for each kind of arguments that it has met."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._versions: dict[Hashable, Callable[..., int] | None] = {}

    def __call__(self, *arguments: Any) -> int:
        words: list[Any] = []
        kind = _flatten(arguments, words)
        if kind not in self._versions:
            with _lock:
                if kind not in self._versions:
                    self._versions[kind] = self._load(kind, arguments, words)
        if (machine_code := self._versions[kind]) is None:
            return int(_compiler().through_numba(self._function)(*arguments) or 0)
        result = ctypes.c_int64()
        if machine_code(ctypes.byref(result), ctypes.byref(ctypes.c_void_p()), *words) > 0:
            raise ArithmeticError(f"The compiled loop {self._function.__name__} has failed.")
        return result.value

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes this for, where another loop calls it."""
        return _compiler().as_callee(self._function)

    def _load(self, kind: Hashable, arguments: Any, words: list[Any]) -> Callable[..., int] | None:
        """The kept or newly compiled code, or None if it cannot run apart from Numba."""
        if (code := cache.read(self._function, kind)) is None:
            logger.info("Compiling %s.", self._function.__name__)
            code = _compiler().compile_apart(self._function, arguments, len(words))
            if code is None:
                return None
            cache.write(self._function, kind, code)
        types = (ctypes.c_double if isinstance(word, float) else ctypes.c_int64 for word in words)
        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, *types)
        return signature(cache.address_of(code))


def _flatten(values: tuple[Any, ...], words: list[Any]) -> Hashable:
    """Append the machine words by which Numba passes these values, and return their kind."""
    kinds: list[Hashable] = []
    for value in values:
        if isinstance(value, np.ndarray):
            # The two zeros stand for the array's owners, which the loops never touch.
            words += 0, 0, value.size, value.itemsize, value.ctypes.data
            words += value.shape + value.strides
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, words))
        else:
            words.append(value if isinstance(value, float) else int(value))
            kinds.append(type(words[-1]).__name__)
    return tuple(kinds)


def _compiler() -> Any:
    from lrbt.compiled import compiler

    return compiler
