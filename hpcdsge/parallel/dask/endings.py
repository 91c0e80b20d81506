"""Counting, on the scheduler, the workers that leave in good order: at a time limit, or when retired."""

from typing import Any

from distributed import SchedulerPlugin

_NAME = "hpcdsge-endings"


class _Endings(SchedulerPlugin):
    count = 0

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == "all" and msg.get("action") == "remove-worker" and msg.get("expected"):
            self.count += 1


def count(dask_scheduler: Any) -> int:
    """The endings since the first call."""
    if _NAME not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(_Endings(), name=_NAME)
    return dask_scheduler.plugins[_NAME].count
