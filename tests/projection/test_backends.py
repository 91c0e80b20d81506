"""Blocks on threads, Dask and MPI give the answer of one thread."""

import sys

from hpcdsge.parallel import open_backend
from hpcdsge.parallel.local import LocalBackend
from tests.support.commands import mpiexec
from tests.support.projection import check_agreement


def test_threads():
    check_agreement(LocalBackend(2), processes=1)


def test_dask():
    with open_backend("dask", workers=2, dashboard_address="0") as backend:
        check_agreement(backend, processes=2)


def test_mpi(shell):
    process = shell.spawn(*mpiexec(2), sys.executable, "-m", "tests.support.projection", 2)
    assert process.finish().count("all agree") == 1
