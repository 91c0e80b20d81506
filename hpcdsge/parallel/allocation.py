"""The cores, memory and network that a batch system or an MPI launcher has given this process."""

import ipaddress
import os
import socket
from collections.abc import Iterable

import psutil

from hpcdsge import resources
from hpcdsge.errors import InputError, listed, unknown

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
    counts = ["OMPI_COMM_WORLD_SIZE"]
    # A command typed in the shell of `srun --pty` sees the shell's own step, and is none of its tasks.
    if "SLURM_PTY_PORT" not in os.environ or _count("SLURM_TASK_PID") == os.getpid():
        counts += ["SLURM_STEP_NUM_TASKS", "PMI_SIZE"]
    elif "MPI_LOCALNRANKS" in os.environ:  # so it is MPICH's mpiexec that set PMI_SIZE, and not srun
        counts += ["PMI_SIZE"]
    return max(1, *map(_count, counts))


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
    """This node's address on a network, or by default the address of its host name.

    Nodes may have different names for one network. So `interface` lists names or subnets, as in
    "ib0,10.1.0.0/16", and the first that this node has is taken.
    """
    if interface is None:
        try:
            return socket.gethostbyname(socket.gethostname())
        except OSError:
            raise InputError("this node's name has no address; name a network interface instead") from None
    addresses = [
        (name, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    ]
    for wanted in map(str.strip, interface.split(",")):
        try:
            subnet = ipaddress.IPv4Network(wanted, strict=False) if "/" in wanted else None
        except ValueError:
            raise InputError(f"'{wanted}' is no subnet; write one as in 10.1.0.0/16") from None
        for name, address in addresses:
            if name == wanted or (subnet and ipaddress.IPv4Address(address) in subnet):
                return address
    raise InputError(
        f"{unknown('network interface', interface, dict(addresses))} (on {socket.gethostname()}, this node "
        f"has {listed(f'{name} ({address})' for name, address in addresses)}). Where nodes differ, give "
        "a subnet or several names, as in ib0,eth1"
    )
