"""The cores, memory and network that a batch system or an MPI launcher has given this process."""

import os
import socket
from collections.abc import Iterable

import psutil

from hpcdsge import resources
from hpcdsge.errors import InputError, unknown

LOOPBACK = "127.0.0.1"


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def cores() -> int:
    """The cores for a process that works alone. Not every SLURM site binds a job to its own."""
    return min(resources.cores(), _count("SLURM_CPUS_ON_NODE") or resources.cores())


def threads_per_process() -> int:
    """The threads for each of several processes."""
    return _count("SLURM_CPUS_PER_TASK") or 1


def launched_copies() -> int:
    """How many copies of this command a launcher started. SLURM_NTASKS would count the whole job's."""
    return max(1, *map(_count, ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")))


def use_one_blas_thread() -> None:
    """Leave the cores to tasks and blocks. This affects libraries not yet loaded, and child processes."""
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def node_memory() -> tuple[str, int]:
    return socket.gethostname(), resources.memory()


def total_memory(reports: Iterable[tuple[str, int]]) -> int:
    """The sum over nodes of every process's `node_memory`; processes on one node share its memory."""
    return sum(dict(reports).values())


def address_of(interface: str | None) -> str:
    """This node's address on a network interface, or by default the address of its host name."""
    if interface is None:
        try:
            return socket.gethostbyname(socket.gethostname())
        except OSError:
            raise InputError("this node's name has no address; name a network interface instead") from None
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET
    }
    if interface not in addresses:
        raise InputError(f"on {socket.gethostname()}: {unknown('network interface', interface, addresses)}")
    return addresses[interface]
