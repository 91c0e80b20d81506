"""Each real backend against work whose answer is known."""

import os
import sys
import threading

import pytest

import hpcdsge as hd
from hpcdsge.errors import InputError
from hpcdsge.parallel import allocation, open_backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.outcome import Call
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


def test_what_is_no_backend_is_refused():
    model = hd.load_model("growth")
    with pytest.raises(InputError, match=r'with hpcdsge\.open_backend\("mpi"\) as backend'):
        hd.solve(model, "perturbation", backend="mpi")
    with pytest.raises(InputError, match="must be an open backend"):
        hd.moments(hd.solve(model, "perturbation"), backend=open_backend("local"))
    for workers in (0, -1, 1.5, "2"):
        with pytest.raises(InputError, match="workers must be a whole number"):
            open_backend("local", workers)
    with pytest.raises(InputError, match="cannot be read"), open_backend("dask", scheduler_file="none.json"):
        pass


def test_one_slot_works_in_the_callers_thread():
    queue = LocalBackend(1).queue()
    queue.put(7, Call(threading.get_ident, ()), ())
    number, outcome = queue.get()
    assert (number, outcome.value, len(queue)) == (7, threading.get_ident(), 0)
