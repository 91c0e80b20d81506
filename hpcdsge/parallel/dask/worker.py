"""One worker of a standing pool, on any node."""

import asyncio
import logging
import os
import signal
import socket
import time
from pathlib import Path
from typing import Any

from distributed import Nanny
from distributed.comm.core import FatalCommClosedError

from hpcdsge.errors import ComputationError
from hpcdsge.parallel import allocation
from hpcdsge.parallel.dask import access
from hpcdsge.parallel.dask.cluster import WORKER_PAGE, configured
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

    async def serve() -> None:
        options: dict[str, Any] = {"name": name, "host": host, "security": pool.security, "protocol": "tls"}
        try:
            nanny = await Nanny(
                pool.address,
                nthreads=threads or allocation.threads_per_process(),
                dashboard_address=WORKER_PAGE,
                memory_limit=0,
                silence_logs=logging.CRITICAL,  # a closing pool would leave tracebacks of missed heartbeats
                death_timeout=max(deadline - time.monotonic(), 1),
                **options,
            )
        except (OSError, RuntimeError, FatalCommClosedError) as error:
            raise ComputationError(
                f"the worker on {socket.gethostname()} cannot reach the scheduler at {pool.address} "
                f"({error.__cause__ or error}). Name a network interface that all nodes share: "
                "'interface' under [slurm], or --interface for both the cluster and its workers"
            ) from None
        log.info(
            "Worker %s on %s (process %d) has joined", nanny.worker_address, socket.gethostname(), os.getpid()
        )
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, nanny.loop.add_callback, nanny.close)
        await nanny.finished()

    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")  # for the worker's own process
    with configured():
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        asyncio.run(serve())
