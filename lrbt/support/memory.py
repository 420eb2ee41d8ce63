"""How much memory this process may use."""

import contextlib
import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: The bytes assumed where the system does not tell: those of a large workstation.
_UNKNOWN = 64e9
PROCESS = Path("/proc/self")
#: The files that hold a control group's limit, in versions 1 and 2 of the interface.
_LIMIT_FILES = ("memory.limit_in_bytes", "memory.max")


def available() -> float:
    """The bytes that this process may use: the physical memory, or the lowest limit set on it.

    What is in use at the moment is not subtracted, so that choices based on this repeat.
    """
    return float(min([_physical(), *_address_space(), *_group_limits(PROCESS)]))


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


@functools.cache
def _group_limits(process: Path) -> list[int]:
    """They are read once, since that takes as long as balancing a small system."""
    groups = control_groups("memory", process)
    limits = (read(group / name).strip() for group in groups for name in _LIMIT_FILES)
    return [int(limit) for limit in limits if limit.isdecimal()]


def control_groups(controller: str, process: Path) -> Iterator[Path]:
    """The folders where a container or batch system may have put limits on this process."""
    groups = {}
    for line in read(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in read(process / "mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        if (kind := source.partition(" ")[0]) not in groups:
            continue
        root, place = mount.split()[3:5]
        # A container sees only its own part of the tree, while the group may be named in full.
        group = groups[kind]
        inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for folder in (inner, *inner.parents):
            yield Path(place, folder)


def read(path: Path) -> str:
    """The text of a system file, which is empty if there is no such file."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
