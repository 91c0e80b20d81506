"""The cores and memory that this process may use."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from hpcdsge.errors import OptionError

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _core_quota() or allowed)


def memory() -> int:
    """Bytes that can still be allocated, within any limit set by a container or a batch system."""
    limits = [psutil.virtual_memory().available, *_memory_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return min(limits)


def require_memory(needed: float, available: float, what: str, remedy: str, option: str) -> None:
    """Raise an OptionError about `option` if `what` needs more bytes than are available."""
    if needed > available:
        raise OptionError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is "
            f"available; {remedy}",
            key=(option,),
        )


def _memory_limits() -> Iterator[int]:
    for folder in _control_groups("memory"):
        yield from _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")


@cache
def _core_quota() -> int | None:
    """A container's CPU quota, in cores. The affinity mask does not reflect it."""
    quotas = []
    for folder in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for name in names for number in _numbers(folder / name)]:
                case [quota, period] if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux cgroups, version 1 or 2, and of their parents."""
    try:
        memberships = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            yield from (_GROUPS / controllers / folder for folder in (relative, *relative.parents))


def _numbers(file: Path) -> list[int]:
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):  # no such file, or "max"
        return []
