"""Each real backend against work whose answer is known."""

import os
import sys

import pytest

from hpcdsge.errors import InputError
from hpcdsge.parallel import allocation, open_backend
from hpcdsge.parallel.local import LocalBackend
from tests.support import blocks
from tests.support.commands import mpiexec


@pytest.mark.parametrize("threads", [1, 3])
def test_threads(threads):
    backend = LocalBackend(threads)
    blocks.check_blocks(backend, processes=1)
    blocks.check_tasks(backend, processes=1)
    blocks.check_errors(backend)


def test_dask():
    with open_backend("dask", workers=2, dashboard_address="0") as backend:
        assert backend.client.scheduler.address.startswith("tls://127.0.0.1:")
        blocks.check_blocks(backend, processes=2)
        blocks.check_tasks(backend, processes=2)
        blocks.check_errors(backend)


@pytest.mark.parametrize(("ranks", "threads"), [(1, 1), (2, 2), (3, 1)])
def test_mpi(shell, ranks, threads):
    process = shell.spawn(*mpiexec(ranks), sys.executable, "-m", "tests.support.blocks", ranks, threads)
    assert process.finish().count("all is well") == 1


def test_map_keeps_a_bounded_number_ahead():
    drawn = []
    results = LocalBackend(2).map(blocks.square, ((drawn.append(n) or n,) for n in range(1000)))
    assert next(results) == (0, os.getpid())
    assert len(drawn) <= 5


def test_threads_follow_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "7")
    assert LocalBackend().slots == 1
    assert allocation.threads_per_process() == 7


def test_an_unknown_interface_is_named():
    assert allocation.address_of("lo") == "127.0.0.1"
    with pytest.raises(InputError, match="unknown network interface 'loo'; did you mean 'lo'"):
        allocation.address_of("loo")


def test_mpi_says_what_to_install(shell):
    shell.environment["MPI4PY_LIBMPI"] = str(shell.folder / "libmpi-absent.so")
    assert "pip install mpich" in shell.run("run", "job.toml", "--backend", "mpi", status=2)
    assert "6 tasks" in shell.run("run", "job.toml")
