"""How much memory this process may use."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: The bytes assumed where the system does not tell: those of a large workstation.
_UNKNOWN = 64e9
_PROCESS = Path("/proc/self")
#: The file that holds a control group's limit, by the type of its file system.
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


def available() -> float:
    """The bytes that this process may use: the physical memory, or the lowest limit set on it.

    What is in use at the moment is not subtracted, so that choices based on this repeat.
    """
    return float(min([_physical(), *_address_space(), *_control_groups()]))


def _physical() -> float:
    size = 0
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if sys.platform == "win32":
            status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
            ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
            size = status[1]
        else:
            size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return size if size > 0 else _UNKNOWN


def _address_space() -> Iterator[int]:
    """The limit of ``ulimit -v``, if there is one."""
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit


def _control_groups() -> Iterator[int]:
    """The limits that a container or batch system has put on this process's group, or above it."""
    groups = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        if (kind := source.partition(" ")[0]) not in groups:
            continue
        root, place = mount.split()[3:5]
        # A container sees only its own part of the tree, while the group may be named in full.
        group = groups[kind]
        inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for folder in (inner, *inner.parents):
            if (limit := _read(Path(place, folder, _LIMIT_FILES[kind])).strip()).isdecimal():
                yield int(limit)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
