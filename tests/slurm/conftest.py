"""A real two-node SLURM on loopback."""

import random
import socket
import subprocess
import tempfile
from contextlib import ExitStack, suppress

import pytest

from tests.support.commands import ROOT, wait_for

SANDBOX = ROOT / "scripts/slurm-sandbox"


def free_ports(count):
    """The first of `count` free ports in a row, below those that the system hands out."""
    while True:
        first = random.SystemRandom().randrange(15_000, 30_000)
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


@pytest.fixture(scope="session")
def configuration():
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("SLURM would listen beyond loopback, because this host's name stands for another address")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # its sockets need a short path
        subprocess.run(["env", f"SANDBOX_PORT={free_ports(3)}", SANDBOX, "up", folder], check=True)
        yield f"{folder}/slurm.conf"
        subprocess.run([SANDBOX, "down", folder], check=True)


@pytest.fixture
def slurm(configuration, shell, monkeypatch):
    """Runs one of SLURM's commands from the shell. Jobs that this process submits get its environment too."""
    shell.environment["SLURM_CONF"] = configuration
    for name, value in shell.environment.items():
        monkeypatch.setenv(name, value)

    def run(*command):
        return shell.spawn(*command).finish().strip()

    yield run
    run("scancel", "--partition=debug")
    wait_for(lambda: not run("squeue", "--noheader"), "an empty queue")
