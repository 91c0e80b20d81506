"""A page of our own on Dask's dashboard: each job's progress by method, and its solvers as they converge."""

import getpass
import math
import os
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin
from jinja2 import Template
from tornado.web import RequestHandler

from hpcdsge.errors import InputError
from hpcdsge.parallel.allocation import LOOPBACK

TOPIC = "hpcdsge"
PAGE = "solvers"
_JOBS_SHOWN, _POINTS_SHOWN = 5, 300


def checked_address(address: str | None) -> str:
    """HOST:PORT for the dashboard. Given a port alone, Dask would listen on every interface."""
    host, _, port = (address or "8787").rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"the dashboard's address must be PORT or HOST:PORT, not '{address}'")
    return f"{host or LOOPBACK}:{port}"


def instructions(scheduler: Any) -> str:
    """Where the dashboard is, and how to reach it from another computer."""
    host, port, node = scheduler.http_server.address, scheduler.http_server.port, socket.gethostname()
    host = LOOPBACK if host == "0.0.0.0" else host
    user = ""
    with suppress(KeyError, OSError):  # a container's user may have no name
        user = f"{getpass.getuser()}@"
    login = os.environ.get("SLURM_SUBMIT_HOST", node)
    jump = "" if login == node else f"-J {user}{login} "
    return (
        f"Dashboard: http://{host}:{port}/status (the solvers are at /{PAGE})\n"
        f"From another computer: ssh -N -L {port}:{host}:{port} {jump}{user}{node}"
    )


def install(dask_scheduler: Any) -> None:
    if TOPIC in dask_scheduler.plugins:
        return
    dask_scheduler.add_plugin(history := _History(), name=TOPIC)
    dask_scheduler.http_application.add_handlers(".*", [(f"/{PAGE}", _Page, {"history": history})])
    with suppress(ImportError, KeyError):  # the link in Dask's own menu is optional
        from distributed.dashboard.scheduler import template_variables

        template_variables(dask_scheduler)["pages"].insert(1, PAGE)


class _History(SchedulerPlugin):
    """The latest states of the latest jobs, and the log residuals of their running tasks so far."""

    def __init__(self) -> None:
        self.jobs: dict[str, dict[str, Any]] = {}
        self.residuals: dict[str, dict[str, list[float]]] = {}

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        run = msg["run"]
        self.jobs[run], earlier = msg, self.residuals.get(run, {})
        self.residuals[run] = {task: earlier.get(task, [])[-_POINTS_SHOWN:] for task, *_ in msg["running"]}
        for task, _, _, residual in msg["running"]:
            if residual is not None and 0 < residual < math.inf:
                self.residuals[run][task].append(math.log10(residual))
        if len(self.jobs) > _JOBS_SHOWN:
            ended = [run for run, state in self.jobs.items() if state["done"] == state["total"]]
            oldest = (ended or list(self.jobs))[0]
            del self.jobs[oldest], self.residuals[oldest]


class _Page(RequestHandler):
    def initialize(self, history: _History) -> None:
        self._history = history

    def get(self) -> None:
        curves = {
            (run, task): _polyline(values)
            for run, tasks in self._history.residuals.items()
            for task, values in tasks.items()
            if values
        }
        self.write(_template().render(jobs=list(self._history.jobs.values())[::-1], curves=curves))


def _polyline(values: list[float]) -> str:
    """Points in a box of 100 by 100, with the highest value at the top."""
    high, span, steps = max(values), max(values) - min(values) or 1, len(values) - 1 or 1
    return " ".join(f"{100 * i / steps:.1f},{100 * (high - y) / span:.1f}" for i, y in enumerate(values))


@cache
def _template() -> Template:
    return Template(Path(__file__).with_name("solvers.html").read_text(encoding="utf-8"), autoescape=True)
