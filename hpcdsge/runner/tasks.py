"""Doing tasks, in whichever process: each result is saved as soon as it exists."""

import mmap
import socket
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from hpcdsge import analysis, interrupts, methods, progress
from hpcdsge.errors import HpcdsgeError, collecting_warnings
from hpcdsge.parallel import checkpoint, mapped
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.runner import stages
from hpcdsge.runner.claims import Claim
from hpcdsge.runner.estimating import Estimation
from hpcdsge.runner.job import Step, Task
from hpcdsge.runner.monitor import Beacon
from hpcdsge.runner.parts import Parts
from hpcdsge.runner.shipping import ByReference
from hpcdsge.runner.workspace import Workspace
from hpcdsge.solution import Solution
from hpcdsge.store import contents
from hpcdsge.store.group import Group, plain
from hpcdsge.store.policy import PolicyTable

# These say nothing about a task, so they end the run or are retried, and are not recorded as its failure.
_NOT_THE_TASKS_FAULT = (OSError, WorkerLostError, checkpoint.PausedError)
# Up to this size of its part, a copy of a solution in each of an analysis's tasks is the quicker way.
_MOST_BYTES_SHIPPED = 1 << 23


class Report(NamedTuple):
    seconds: float
    failure: str | None


@dataclass(frozen=True)
class Performer:
    """What a worker needs to know about the run."""

    workspace: Workspace
    claim: Claim
    checkpoint_interval: float

    @property
    def parts(self) -> Parts:
        return Parts(self.workspace.parts)

    def beacon_of(self, task: Task) -> Beacon:
        return Beacon(self.workspace, task.key, str(task))

    def perform_batch(self, tasks: Sequence[Task], with_analyses: bool) -> list[Report]:
        if not self.workspace.folder.exists():
            raise OSError(
                f"the worker on {socket.gethostname()} does not see {self.workspace.folder}; workers "
                "must share that file system"
            )
        return [self.perform(task, LocalBackend(1), with_analyses, len(tasks) > 1) for task in tasks]

    def perform(
        self, task: Task, backend: Backend, with_analyses: bool = True, is_quick: bool = False
    ) -> Report:
        """Do whatever is not yet saved of a task. A quick one shows its progress only if it lingers."""
        started, solution, failure = time.perf_counter(), None, None
        with self.beacon_of(task) as beacon, stages.following(beacon.report):
            if not is_quick:
                beacon.show(stages.SOLVING)
            if not self.parts.has(task.key):
                self._heed_pause()
                solution, failure = self._solve(task, backend)
            for step in task.analyses if with_analyses and not failure else ():
                if not self.parts.has(task.key_of(step)):
                    self._heed_pause()
                    progress.report(step.label)
                    try:
                        solution = solution or self._restore(task)
                        self._analyse(task, step, solution, backend)
                    except _NOT_THE_TASKS_FAULT:
                        raise
                    except Exception as error:
                        cause = self.record_failure(task.key_of(step), error)
                        failure = failure or f"{step.label}: {cause}"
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

    def _heed_pause(self) -> None:
        if self.claim.must_pause():
            raise checkpoint.PausedError

    def _solve(self, task: Task, backend: Backend) -> tuple[Solution | None, str | None]:
        case, saved = None, self.parts.path(task.key, "checkpoint")
        try:
            with collecting_warnings() as warnings:
                model = task.subject.calibrate(task.parameters)
                case = contents.case_group(model)
                with checkpoint.saving_to(saved, self.checkpoint_interval, self.claim.must_pause):
                    if isinstance(step := task.method, Estimation):
                        solution, group = None, step.run(model, backend)
                    else:
                        solution = methods.solve(model, step.name, backend=backend, **step.options)
            if warnings:
                (solution.diagnostics if solution else group.attrs)["warnings"] = "\n".join(warnings)
            mapped.drop_pages()
            progress.report("saving")
            with self.parts.writing(task.key) as part:
                part.add("case", case)
                if solution is None:
                    part.add("result", group)
                else:
                    part.add("solution", group := contents.solution_group(solution))
                    part.add_policy(PolicyTable(solution))
                group.attrs["host"] = socket.gethostname()
        except _NOT_THE_TASKS_FAULT:
            raise
        except Exception as error:
            return None, self.record_failure(task.key, error, case)
        saved.unlink(missing_ok=True)
        return solution, None

    def _restore(self, task: Task) -> Solution:
        groups = self.parts.read(task.key, mmap.ACCESS_COPY)
        with collecting_warnings():  # the solve has recorded what the model warns of
            model = contents.model_from(task.subject.source.text, task.subject.name, groups["case"])
        return contents.solution_from(model, groups["solution"])

    def _analyse(self, task: Task, step: Step, solution: Solution, backend: Backend) -> None:
        if (
            not isinstance(backend, LocalBackend)
            and self.parts.path(task.key).stat().st_size > _MOST_BYTES_SHIPPED
        ):
            backend = ByReference(backend, solution, partial(self._restore, task))
        started = time.perf_counter()
        with collecting_warnings() as warnings:
            group = Group.from_dataset(analysis.analyse(solution, step.name, backend=backend, **step.options))
        group.attrs["seconds"] = time.perf_counter() - started
        if warnings:
            group.attrs["warnings"] = "\n".join(warnings)
        self.parts.save(task.key_of(step), {"result": group})
        mapped.drop_pages()
