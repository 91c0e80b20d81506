"""The cores and memory that this process may use."""

import os
from pathlib import Path

import psutil

from hpcdsge.errors import OptionError


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory() -> int:
    """Bytes that can still be allocated, within any limit set by a container or a batch system."""
    limits = [psutil.virtual_memory().available, *_control_group_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return min(limits)


def require_memory(needed: float, available: float, what: str, remedy: str, option: str) -> None:
    """Refuse work that would not fit, before anything is allocated."""
    if needed > available:
        raise OptionError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is "
            f"available; {remedy}",
            key=(option,),
        )


def _control_group_limits() -> list[int]:
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            try:
                limits.append(int(Path("/sys/fs/cgroup", controllers, folder, name).read_text()))
            except (OSError, ValueError):  # no such file, or "max"
                continue
    return limits
