"""Run by each worker of a cluster that this process starts."""

import signal

from distributed import Worker


def dask_setup(worker: Worker) -> None:
    """Ctrl-C reaches the whole process group. The driver closes its workers, with no traceback from each."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
