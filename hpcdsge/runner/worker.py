"""Doing tasks, in whichever process: each result is saved as soon as it exists."""

import mmap
import socket
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hpcdsge import interrupts, progress
from hpcdsge.errors import ComputationError, HpcdsgeError, collecting_warnings
from hpcdsge.model.model import Model
from hpcdsge.parallel import arrayfile, checkpoint, mapped
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.parallel.shared_files import UnsharedError
from hpcdsge.runner import stages
from hpcdsge.runner.claims import Claim
from hpcdsge.runner.monitor import ProgressFile
from hpcdsge.runner.parts import Parts, failure_in
from hpcdsge.runner.workspace import Workspace
from hpcdsge.store import contents
from hpcdsge.store.group import Attributes, Group, plain
from hpcdsge.store.policy import PolicyTable
from hpcdsge.tasks.task import Task

# These say nothing about a task, so they end the run or are retried, and are not recorded as its failure.
_NOT_THE_TASKS_FAULT = (OSError, WorkerLostError, checkpoint.PausedError)


class _Held(NamedTuple):
    model: Model
    result: Any


class Report(NamedTuple):
    seconds: float
    failure: str | None


@dataclass(frozen=True)
class Worker:
    """What a process needs to know about the run in order to do its tasks."""

    workspace: Workspace
    claim: Claim
    checkpoint_interval: float

    @property
    def parts(self) -> Parts:
        return Parts(self.workspace.parts)

    def progress_of(self, task: Task) -> ProgressFile:
        return ProgressFile(self.workspace, task.key, str(task))

    def perform_batch(self, tasks: Sequence[Task], with_subtasks: bool) -> list[Report]:
        if not self.workspace.folder.exists():
            raise UnsharedError(socket.gethostname(), self.workspace.folder)
        backend = LocalBackend(1)
        backend.scratch = self.workspace.folder
        return [self.perform(task, backend, with_subtasks, len(tasks) > 1) for task in tasks]

    def perform(
        self, task: Task, backend: Backend, with_subtasks: bool = True, is_quick: bool = False
    ) -> Report:
        """Do whatever is not yet saved of a task. A quick one shows its progress only if it lingers."""
        started, failure = time.perf_counter(), None
        held: dict[str, _Held] = {}  # the task's result, and any that was read back, by key
        with self.progress_of(task) as shown, stages.following(shown.report):
            if not is_quick:
                shown.show(stages.SOLVING)
            if not self.parts.has(task.key):
                failure = self._attempt(task, backend, held)
            for subtask in task.subtasks if with_subtasks and not failure else ():
                if not self.parts.has(subtask.key):
                    progress.report(subtask.step.label)
                    if cause := self._attempt(subtask, backend, held):
                        failure = failure or f"{subtask.step.label}: {cause}"
        return Report(time.perf_counter() - started, failure)

    def record_failure(self, key: str, error: Exception, case: Group | None = None) -> str:
        interrupts.raise_if_received()
        attrs = {"failure": str(error)}
        if isinstance(error, MemoryError):
            attrs = {"failure": f"out of memory. {error}".strip()}
        elif not isinstance(error, HpcdsgeError):
            attrs["failure"] = (
                f"a fault in hpcdsge, which the store has in full: {type(error).__name__}: {error}"
            )
            attrs["traceback"] = "".join(traceback.format_exception(error))
        self.parts.save(key, {"result": Group(plain(attrs)), **({"case": case} if case else {})}, "failed")
        return attrs["failure"]

    def _attempt(self, task: Task, backend: Backend, held: dict[str, _Held]) -> str | None:
        """Run a task and save its result. If it fails, save the reason and return that."""
        if self.claim.must_pause():
            raise checkpoint.PausedError
        case, saved = None, self.parts.path(task.key, "checkpoint")
        try:
            with collecting_warnings() as warnings:
                model = self._held(task.parent, held).model if task.parent else task.model()
                case = contents.case_group(model) if model and not task.parent else None
                needed = [self._needed(task, need, held) for need in task.needs]
                started = time.perf_counter()
                with checkpoint.saving_to(saved, self.checkpoint_interval, self.claim.must_pause):
                    result = task.run(model, needed, backend)
            seconds = time.perf_counter() - started
            mapped.drop_pages()
            progress.report("saving")
            groups = task.stored(result, {"warnings": "\n".join(warnings)} if warnings else {})
            attrs: Attributes = next(iter(groups.values())).attrs
            attrs.setdefault("seconds", seconds)
            if case:
                groups["case"], attrs["host"] = case, socket.gethostname()
            self.parts.save(task.key, groups, backend=backend)
            # A large result is mapped from its part instead, and so goes to workers by reference.
            if case and not any(map(_is_large, groups.values())):
                held[task.key] = _Held(model, result)
        except _NOT_THE_TASKS_FAULT:
            raise
        except Exception as error:
            return self.record_failure(task.key, error, case)
        arrayfile.remove(saved)
        return None

    def _needed(self, task: Task, need: Task, held: dict[str, _Held]) -> Any:
        try:
            return self._held(need, held).result
        except ComputationError:
            if task.can_do_without(need):
                return None
            raise

    def _held(self, task: Task, held: dict[str, _Held]) -> _Held:
        """A finished task's model and result, from memory or else from its part."""
        if task.key not in held:
            groups = self.parts.read(task.key, mmap.ACCESS_COPY)
            if cause := failure_in(groups):
                raise ComputationError(f"it needs {task.step.label}, which failed: {cause}")
            with collecting_warnings():  # the task has recorded what its model warns of
                model = task.model(groups.get("case"))
                held[task.key] = _Held(model, task.restored(model, groups))
        return held[task.key]


def _is_large(group: Group | PolicyTable) -> bool:
    arrays = group.variables.values() if isinstance(group, Group) else ()
    return any(array.data.nbytes > mapped.PIECE_BYTES for array in arrays)
