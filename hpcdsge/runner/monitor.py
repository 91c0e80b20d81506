"""Following a run. Long tasks leave word in the workspace, so this is the same on every backend and node."""

import json
import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import islice
from typing import Any, Self

from hpcdsge import files, progress
from hpcdsge.runner.workspace import Workspace, read_json

log = logging.getLogger(__name__)

# name, run, seconds, done, failed, total; groups of (label, done, failed, total); and running, which has
# (task, stage, iteration, residual) for some of the tasks now at work. It is plain data, for it travels.
State = dict[str, Any]
Observer = Callable[[State], None]

_TICK = 0.25
_MOST_SHOWN = 20
_MOST_LINES = 200  # a larger job logs its count now and then, not each task


class ProgressFile(AbstractContextManager["ProgressFile"]):
    """Keeps a task's latest step in a small file, less often as the task goes on."""

    def __init__(self, workspace: Workspace, key: str, name: str) -> None:
        self._path, self._name = workspace.progress / f"{key}.step", name
        self._started = time.monotonic()
        self._due, self._is_shown, self._stage = self._started + 0.1, False, ""

    def report(self, step: progress.Step) -> None:
        if time.monotonic() >= self._due or (self._is_shown and step.stage != self._stage):
            self.show(step)

    def show(self, step: progress.Step) -> None:
        now, self._is_shown, self._stage = time.monotonic(), True, step.stage
        self._due = now + min(max((now - self._started) / 100, _TICK), 5)
        with suppress(OSError):  # showing progress must not end the work
            files.write_text(self._path, json.dumps(running_entry(self._name, step)))

    def clear(self) -> bool:
        """Remove the file, and say whether there was one: a task leaves it if its process dies."""
        try:
            self._path.unlink()
        except FileNotFoundError:
            return False
        return True

    def __exit__(self, *exception: object) -> None:
        if self._is_shown:
            self.clear()


def running_entry(task: str, step: progress.Step) -> list[Any]:
    stage, iteration, residual = step
    return [
        task,
        stage,
        None if iteration is None else int(iteration),
        None if residual is None else float(residual),
    ]


def running_in(workspace: Workspace) -> list[list[Any]]:
    return sorted(filter(None, map(read_json, islice(workspace.progress.glob("*.step"), _MOST_SHOWN))))


def recorder(workspace: Workspace, share: tuple[int, int] | None) -> Observer:
    """An observer that keeps the state where `counts_in` finds it."""
    path = workspace.progress / (f"part-{share[0]}.json" if share else "whole.json")
    return lambda state: files.write_text(path, json.dumps(state))


def counts_in(workspace: Workspace) -> tuple[int, int]:
    """How many tasks are done, and how many of those failed: by a whole run, or by the parts together."""
    counts = []
    for pattern in ("whole.json", "part-*.json"):
        states = list(filter(None, map(read_json, workspace.progress.glob(pattern))))
        counts.append((sum(state["done"] for state in states), sum(state["failed"] for state in states)))
    return max(counts)


def describe(running: Sequence[Any]) -> str:
    task, stage, iteration, residual = running
    counts = ("" if iteration is None else f", iteration {iteration}") + (
        "" if residual is None else f", residual {residual:.1e}"
    )
    return f"{task}: {stage}{counts}"


class Monitor:
    """Counts tasks by label, and shows observers the state a few times a second."""

    def __init__(
        self,
        name: str,
        labels: Iterable[str],
        running: Callable[[], list[list[Any]]],
        observers: Sequence[Observer],
    ) -> None:
        self._name, self._run, self._running, self._observers = name, secrets.token_hex(4), running, observers
        self._totals = Counter(labels)
        self._done, self._failed = Counter[str](), Counter[str]()
        self._ended, self._failures, self._total = 0, 0, self._totals.total()  # labels may be thousands
        self._started, self._is_over = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def skip(self, saved: Counter[str]) -> None:
        self._done.update(saved)
        self._ended += saved.total()

    def finish(self, task: str, label: str, seconds: float, failure: str | None) -> None:
        self._done[label] += 1
        self._failed[label] += failure is not None
        self._ended, self._failures = self._ended + 1, self._failures + (failure is not None)
        count = f"[{self._ended}/{self._total}]"
        if failure is not None and self._failures <= _MOST_LINES:
            log.info("%s %s failed: %s", count, task, failure.partition("\n")[0])
        elif self._total <= _MOST_LINES:
            log.info("%s %s done in %.2f s", count, task, seconds)

    def _show(self, running: list[list[Any]]) -> None:
        groups = [[label, self._done[label], self._failed[label], n] for label, n in self._totals.items()]
        state = {
            "name": self._name,
            "run": self._run,
            "seconds": time.monotonic() - self._started,
            "done": self._ended,
            "failed": self._failures,
            "total": self._total,
            "groups": groups[:_MOST_LINES],
            "running": running,
        }
        for observer in self._observers:
            with suppress(OSError):
                observer(state)

    def _watch(self) -> None:
        while not self._is_over.wait(min(_TICK + (time.monotonic() - self._started) / 100, 1)):
            self._show(self._running())

    def __enter__(self) -> Self:
        self._show([])
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._is_over.set()
        self._thread.join()
        self._show([])
