"""One worker of a standing pool, on any node."""

import logging
import os
import signal
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from distributed.comm.core import FatalCommClosedError

from hpcdsge.errors import ComputationError
from hpcdsge.parallel import allocation
from hpcdsge.parallel.dask import access, nannies
from hpcdsge.parallel.dask.cluster import configured
from hpcdsge.parallel.shared_files import first_to_appear

log = logging.getLogger(__name__)


def work(
    scheduler_file: Path, threads: int | None, interface: str | None, name: str | None, timeout: float
) -> None:
    """Be one worker of a pool until it closes. If the worker dies, it is started again."""
    deadline = time.monotonic() + timeout
    # With no interface named, Dask listens on the one that leads to the scheduler.
    host = None if interface is None else allocation.address_of(interface)
    first_to_appear(scheduler_file, patience=timeout)
    pool = access.read(scheduler_file)
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")  # for the worker's own process
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    starting = nannies.running(
        [name],
        pool.address,
        [signal.SIGINT, signal.SIGTERM],  # SLURM sends SIGTERM to every process of a job at its time limit
        nthreads=threads or allocation.threads_per_process(),
        host=host,
        security=pool.security,
        death_timeout=max(deadline - time.monotonic(), 1),
    )
    with suppress(KeyboardInterrupt), configured(), ExitStack() as stack:
        try:
            (nanny,), closed = stack.enter_context(starting)
        except (OSError, RuntimeError, FatalCommClosedError) as error:
            raise ComputationError(
                f"the worker on {socket.gethostname()} cannot reach the scheduler at {pool.address} "
                f"({error.__cause__ or error}). Name a network that all nodes share: "
                "'interface' under [slurm], or --interface for both the cluster and its workers"
            ) from None
        log.info(
            "Worker %s on %s (process %d) has joined", nanny.worker_address, socket.gethostname(), os.getpid()
        )
        closed.wait()
