"""Machine code on disk, and its way into this process.

Code is kept in ``NUMBA_CACHE_DIR`` if that is set, or beside the source, or in the user's cache
folder. A file that is damaged, or was made from other source, counts as missing. Where nothing can
be written, each process compiles anew.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

#: The name of the one function that each piece of machine code offers.
ENTRY = "lrbt_loop"

_Function = Callable[..., Any]
#: Machine code lives as long as the engine that has loaded it.
_engines: list[Any] = []


def read(function: _Function, kind: Hashable) -> bytes | None:
    """The machine code of ``function`` for this ``kind`` of arguments, if a good file has it."""
    for path in _paths(function, kind):
        with contextlib.suppress(OSError):
            checksum, _, code = path.read_bytes().partition(b"\n")
            if checksum == _checksum(function, code):
                return code
    return None


def write(function: _Function, kind: Hashable, code: bytes) -> None:
    """Keep ``code`` in the first folder that takes it."""
    for path in _paths(function, kind):
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_checksum(function, code) + b"\n" + code)
            return


def address_of(code: bytes) -> int:
    """Load the object file ``code``, and return the address of its function."""
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


def target_machine() -> Any:
    """LLVM's code generator for this processor, set up as Numba sets up its own."""
    triple, name, features = _processor()
    target = _llvm().Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@functools.cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def _processor() -> tuple[str, str, str]:
    """The system, the processor and its features. Numba's variables can name another processor."""
    llvm, name, features = _llvm(), os.environ.get("NUMBA_CPU_NAME"), ""
    if not name:
        name = llvm.get_host_cpu_name()
        with contextlib.suppress(RuntimeError):  # some systems do not tell
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)


def _paths(function: _Function, kind: Hashable) -> list[Path]:
    source = Path(function.__code__.co_filename)
    digest = hashlib.sha256(repr((str(source), kind, _processor())).encode()).hexdigest()
    folders = [source.with_name("__pycache__"), _user_cache() / "lrbt"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(chosen, "lrbt")]
    return [each / f"{source.stem}.{function.__name__}-{digest[:16]}.code" for each in folders]


def _user_cache() -> Path:
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(named or os.path.expanduser("~/.cache"))


def _checksum(function: _Function, code: bytes) -> bytes:
    """It covers all source that the code can depend on, and the version of LLVM."""
    folders = sorted({Path(__file__).parent, *_folders(function)})
    version = repr(_llvm().llvm_version_info).encode()
    return hashlib.sha256(b"".join([*map(_digest, folders), version, code])).hexdigest().encode()


def _folders(function: _Function) -> Iterator[Path]:
    """That of ``function``, and those of all compiled functions that it calls."""
    source = Path(function.__code__.co_filename)
    source.stat()  # without a file, as in an interactive session, nothing can be kept
    yield source.parent
    for name in function.__code__.co_names:
        if callee := getattr(function.__globals__.get(name), "__wrapped__", None):
            yield from _folders(callee)


@functools.cache
def _digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()
