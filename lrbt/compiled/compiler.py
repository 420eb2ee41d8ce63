"""From a Python function to machine code that needs neither Numba nor Python to run."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from lrbt.compiled import cache, vectors  # noqa: F401, since importing vectors defines the lanes

#: Sums may be reordered and fused, which lets them use vector instructions. NaN and infinity keep
#: their meaning, and a real division by zero gives them.
_ARITHMETIC = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
#: No counting of references to arrays, and no wrappers: both would call into Numba and Python.
_APART = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compile_apart(function: Callable[..., Any], arguments: Any, words: int) -> bytes | None:
    """An object file whose one function takes the ``arguments`` as this number of ``words``.

    None if this version of Numba passes them in another way, or leaves calls into itself.
    """
    with _enabled():
        dispatcher, signature = _apart(function), tuple(map(_type_of, arguments))
        dispatcher.compile(signature)
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
    entry = module.get_function(dispatcher.overloads[signature].fndesc.mangled_name)
    needed = [each.name for each in module.functions if each.is_declaration]
    # Two further words say where the result and an exception go.
    if len(list(entry.arguments)) != words + 2 or any(name[:5] != "llvm." for name in needed):
        return None
    entry.name = cache.ENTRY
    return bytes(cache.target_machine().emit_object(module))


@contextlib.contextmanager
def _enabled() -> Iterator[None]:
    """Overrule ``NUMBA_DISABLE_JIT``, since lanes have no meaning outside machine code."""
    before, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = before


@functools.cache
def through_numba(function: Callable[..., Any]) -> Any:
    """The same loop as Numba itself runs it, compiled anew in each process."""
    return numba.njit(function, nogil=True, **_ARITHMETIC)


def as_callee(function: Callable[..., Any]) -> Any:
    """The type of ``function`` for another loop that calls it."""
    return types.Dispatcher(_apart(function))


@functools.cache
def _apart(function: Callable[..., Any]) -> Any:
    return numba.njit(function, forceinline=True, **_ARITHMETIC, **_APART)


def _type_of(value: Any) -> Any:
    """A type that serves all values of one kind, as `lrbt.compiled.loop` tells kinds apart."""
    if isinstance(value, np.ndarray):
        layout = "C" if value.flags.c_contiguous else "A"
        return types.Array(numba.from_dtype(value.dtype), value.ndim, layout)
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([*map(_type_of, value)], type(value))
    return types.float64 if isinstance(value, float) else types.int64
