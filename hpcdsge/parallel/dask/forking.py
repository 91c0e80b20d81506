"""Starting a local cluster's workers quickly.

A new worker takes seconds to import its libraries, and so does the scheduler. So one process imports them
for all workers while this one starts the scheduler, and each worker is a fork of it. This imports no Dask.
"""

import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import forkserver, resource_tracker
from typing import Any

# Dask's own setting has every temporary array mapped afresh. These are the C library's usual limits.
MALLOC = {"MALLOC_TRIM_THRESHOLD_": 64 << 20, "MALLOC_MMAP_THRESHOLD_": 32 << 20}

start_method = ContextVar("start_method", default="spawn")  # of `multiprocessing`, for a cluster started now


@contextmanager
def from_server(module: str) -> Iterator[None]:
    """Have workers forked from a process that has imported `module`. Failing that, they are spawned."""
    if not (sys.platform == "linux" and _has_started(module)):  # macOS's own libraries do not bear a fork
        yield
        return
    token = start_method.set("forkserver")
    try:
        yield
    finally:
        start_method.reset(token)
        # Left alone it would last as long as this process, and give later clusters this one's environment.
        server: Any = forkserver._forkserver
        with suppress(OSError):
            os.kill(server._forkserver_pid, signal.SIGKILL)
            server._stop()


def _has_started(module: str) -> bool:
    start_tracker()
    forkserver.set_forkserver_preload([module])
    # The server would otherwise look for modules in the working folder, and not on this process's path.
    path = {"PYTHONSAFEPATH": 1, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # as `nannies` explains
    try:
        with _environment({**MALLOC, **path}):
            forkserver.ensure_running()
    except OSError:  # a long TMPDIR is too long for the name of a socket
        return False
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return True


def start_tracker() -> None:
    """Start the process that removes the nannies' semaphores if this one exits at once, as on Ctrl-C.

    That is no leak, so it is not to warn. Started later, it would also unblock the signals.
    """
    with _environment({"PYTHONWARNINGS": "ignore:resource_tracker"}):
        resource_tracker.ensure_running()


@contextmanager
def _environment(variables: Mapping[str, object]) -> Iterator[None]:
    earlier = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update({name: str(value) for name, value in variables.items()})
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(earlier)
