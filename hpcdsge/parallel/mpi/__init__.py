"""The MPI backend. Rank 0 drives and works; the other ranks serve it."""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpcdsge.errors import InputError
from hpcdsge.parallel import allocation
from hpcdsge.parallel.interface import Backend


@contextmanager
def mpi_backend(ranks: int | None = None, threads: int | None = None) -> Iterator[Backend]:
    """Every rank enters this. Only rank 0 runs the body; the others exit when it ends."""
    world = _world()
    if ranks not in (None, world.size):
        raise InputError(
            f"{ranks} workers were asked for, but MPI has {world.size}; it is the launcher that sets their "
            f"number: mpiexec -n {ranks} hpcdsge ..."
        )
    from hpcdsge.parallel.mpi.driver import MpiBackend
    from hpcdsge.parallel.mpi.rank import Rank

    rank = Rank(world.Dup(), threads or allocation.threads_per_process())
    if world.rank > 0:
        for number in (signal.SIGINT, signal.SIGUSR1):  # rank 0 acts on these
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        try:
            rank.serve()
        except BaseException:  # the others would wait for this rank for ever
            traceback.print_exc()
            world.Abort(1)
        sys.exit(0)
    backend = MpiBackend(rank)
    try:
        yield backend
        while backend.dispatcher.is_busy:  # tasks whose results nobody wants any more
            backend.dispatcher.await_any()
    finally:
        backend.close()


def _world() -> Any:
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "the mpi backend needs an MPI library: load your site's MPI module, or run "
            f"'pip install mpich' (mpi4py said: {str(error).splitlines()[0]})"
        ) from None
    copies = allocation.launched_copies()
    if MPI.COMM_WORLD.size == 1 and copies > 1:
        library = " ".join(MPI.Get_library_version().split()[:3])
        raise InputError(
            f"the launcher started {copies} lone copies that cannot see each other, because it does not "
            f"speak to this MPI library ({library}). Use that library's own mpiexec, or 'srun --mpi=pmi2'. "
            "If the copies are meant to work alone, give them --backend local"
        )
    return MPI.COMM_WORLD
