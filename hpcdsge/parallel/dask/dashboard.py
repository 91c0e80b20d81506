"""A page of our own on Dask's dashboard: each job's progress by method, and its solvers as they converge."""

import getpass
import math
import os
import socket
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Template
from tornado.web import RequestHandler

from hpcdsge.errors import InputError
from hpcdsge.parallel.allocation import LOOPBACK

TOPIC = "hpcdsge"
PAGE = "solvers"
_JOBS_SHOWN = 5


def checked_address(address: str | None) -> str:
    """HOST:PORT for the dashboard. Given a port alone, Dask would listen on every interface."""
    host, _, port = (address or "8787").rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"the dashboard's address must be PORT or HOST:PORT, not '{address}'")
    return f"{host or LOOPBACK}:{port}"


def directions(scheduler: Any) -> str:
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
    if PAGE in dask_scheduler.extensions:
        return
    dask_scheduler.extensions[PAGE] = True
    dask_scheduler.http_application.add_handlers(".*", [(f"/{PAGE}", _Page, {"scheduler": dask_scheduler})])
    with suppress(ImportError, KeyError):  # the link in Dask's own menu is a nicety
        from distributed.dashboard.scheduler import template_variables

        template_variables(dask_scheduler)["pages"].insert(1, PAGE)


class _Page(RequestHandler):
    def initialize(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        latest: dict[str, Any] = {}
        residuals = defaultdict(list)
        for _, state in self._scheduler.get_events(TOPIC):
            latest.pop(state["run"], None)
            latest[state["run"]] = state
            for task, _, _, residual in state["running"]:
                if residual is not None and 0 < residual < math.inf:
                    residuals[state["run"], task].append(math.log10(residual))
        curves = {key: _polyline(values) for key, values in residuals.items()}
        self.write(_template().render(jobs=list(latest.values())[::-1][:_JOBS_SHOWN], curves=curves))


def _polyline(values: list[float]) -> str:
    """Points in a box of 100 by 100, with the highest value at the top."""
    high, span, steps = max(values), max(values) - min(values) or 1, len(values) - 1 or 1
    return " ".join(f"{100 * i / steps:.1f},{100 * (high - y) / span:.1f}" for i, y in enumerate(values))


@cache
def _template() -> Template:
    return Template(Path(__file__).with_name("solvers.html").read_text(encoding="utf-8"), autoescape=True)
