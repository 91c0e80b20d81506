"""Starting and joining clusters. Those started here use TLS, and serve their pages on loopback."""

import logging
import os
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from hpcdsge.errors import ComputationError, InputError, warn
from hpcdsge.parallel import allocation
from hpcdsge.parallel.allocation import LOOPBACK
from hpcdsge.parallel.dask import access, dashboard, forking, nannies
from hpcdsge.parallel.dask.backend import DaskBackend
from hpcdsge.parallel.shared_files import first_to_appear

log = logging.getLogger(__name__)

_SETTINGS = {
    # Kernels and the compiler may keep a worker's event loop waiting, and that is no fault.
    "distributed.admin.tick.limit": "1h",
    # Checking that loop 50 times a second takes 2% of a core for each worker.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.large-graph-warning-threshold": "1 TB",
    # Dask's profiler and its GIL monitor would both take the GIL from the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.low-level-log-length": 0,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in forking.MALLOC.items()},
    # A site's settings for other uses of Dask must not close, move or fork a cluster that was asked for.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.worker.lifetime.duration": None,
}


@contextmanager
def configured() -> Iterator[None]:
    settings = {**_SETTINGS, "distributed.worker.multiprocessing-method": forking.start_method.get()}
    try:  # the site's scratch folder may exist on other nodes only
        if scratch := dask.config.get("temporary-directory", None):
            os.makedirs(scratch, exist_ok=True)
            tempfile.TemporaryFile(dir=scratch).close()
    except OSError:
        settings["temporary-directory"] = None
    with dask.config.set(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")  # the address in use is printed
        yield


@contextmanager
def local_cluster(
    workers: int | None, threads: int | None, dashboard_address: str | None, host: str = LOOPBACK
) -> Iterator[LocalCluster]:
    threads = threads or 1
    count = max(allocation.cores() // threads, 1) if workers is None else workers
    with (
        configured(),
        LocalCluster(
            n_workers=0,
            threads_per_worker=threads,
            host=host,
            protocol="tls://",
            security=(keys := access.new_keys()),
            dashboard_address=dashboard.checked_address(dashboard_address),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        nannies.running(
            range(count),
            cluster.scheduler_address,
            [signal.SIGINT],
            nthreads=threads,
            host=host,
            security=keys,
        ),
    ):
        yield cluster


@contextmanager
def local_backend(
    workers: int | None, threads: int | None, dashboard_address: str | None
) -> Iterator[DaskBackend]:
    with local_cluster(workers, threads, dashboard_address) as cluster:
        log.info("%s", dashboard.instructions(cluster.scheduler))
        with Client(cluster, set_as_default=False) as client:
            yield DaskBackend(client)


@contextmanager
def joined_backend(scheduler_file: Path, workers: int | None) -> Iterator[DaskBackend]:
    """Connect to a standing pool. With `workers`, wait for the pool to start and for that many to join."""
    first_to_appear(scheduler_file, patience=60 if workers else 0)
    pool = access.read(scheduler_file)
    with configured(), silence_logging_cmgr(logging.CRITICAL):  # it would log a lost scheduler at length
        try:
            client = Client(pool.address, security=pool.security, timeout=15, set_as_default=False)
        except (OSError, TypeError, RuntimeError) as error:
            cause = f"the Dask scheduler at {pool.address} does not answer, or not to these keys ({error})"
            raise InputError(cause, str(scheduler_file)) from None
        with client:
            log.info("%s", pool.dashboard or f"Dashboard: {client.dashboard_link}")
            backend = DaskBackend(client)
            if workers and (present := len(backend.await_workers(workers, patience=90))) < workers:
                cause = f"only {present} of {workers} Dask workers joined within 90 s"
                if not present:
                    raise ComputationError(f"{cause}; their own messages say why")
                warn(f"{cause}; going on with those")
            yield backend


def serve(cluster: Any, scheduler_file: Path, tend: Callable[[], None] = lambda: None) -> None:
    """Offer a cluster to jobs, and `tend` it twice a second, until this process is told to stop."""
    cluster.scheduler.loop.add_callback(dashboard.install, cluster.scheduler)
    instructions = dashboard.instructions(cluster.scheduler)
    with access.published(
        scheduler_file, access.Access(cluster.scheduler_address, cluster.security, instructions)
    ):
        log.info("%s", instructions)
        log.info(
            "The pool is at %s. Give jobs --scheduler-file %s", cluster.scheduler_address, scheduler_file
        )
        try:
            while True:
                tend()
                time.sleep(0.5)
        except KeyboardInterrupt:
            log.info("Closing the pool")
