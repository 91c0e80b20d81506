"""Doing what is left of a job in its claimed workspace, and writing its store."""

import logging
import time
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.parallel.interface import Backend
from hpcdsge.runner import assembly, scheduling
from hpcdsge.runner.job import Job
from hpcdsge.runner.monitor import Monitor, Observer, recorder, running_in
from hpcdsge.runner.worker import Worker
from hpcdsge.runner.workspace import Record, stamp_of
from hpcdsge.store.writing import writing_store
from hpcdsge.tasks.task import Family, Task

log = logging.getLogger(__name__)


class Execution:
    def __init__(
        self,
        job: Job,
        out: Path,
        record: Record,
        share: tuple[int, int] | None,
        worker: Worker,
        backend: Backend,
    ) -> None:
        self._job, self._out, self._share, self._worker = job, out, share, worker
        self._record, self._backend = record, backend
        self._workspace, self._parts = worker.workspace, worker.parts
        self._started, self._failures = time.perf_counter(), 0
        present = self._parts.keys()
        keys = {number: task.keys for number, task in self._own()}
        wanted = (key for own in keys.values() for key in own)
        missing = {key for key in wanted if key not in present or not self._parts.is_sound(key, backend)}
        if record.reuses:
            assembly.adopt(out, missing, self._parts, backend)
            missing = {key for key in missing if not self._parts.has(key)}
        self._is_pending = bytearray(len(job))
        for number, own in keys.items():
            self._is_pending[number] = not missing.isdisjoint(own)
            missing.difference_update(own)  # a twin of this task takes its results

    def _own(self) -> Iterator[tuple[int, Task]]:
        return self._job.share(*(self._share or (1, 1)))

    def finish(self, splits: set[Family], warnings: list[str], observers: Sequence[Observer]) -> int:
        """Returns how many of the tasks done now have failed."""
        backend = self._backend
        observers = [*observers, backend.display, recorder(self._workspace, self._share)]
        labels = (task.step.label for _, task in self._own())
        monitor = Monitor(self._job.name, labels, partial(running_in, self._workspace), observers)
        saved = Counter(task.step.label for number, task in self._own() if not self._is_pending[number])
        if saved:
            monitor.skip(saved)
            log.info("Reusing %d finished tasks; %d are left", saved.total(), sum(self._is_pending))
        with monitor, closing(self._in_order(backend, splits, monitor)) as finished:
            if self._share:
                for _ in finished:
                    pass
                return self._failures
            # The store is written while later tasks still run.
            with writing_store(self._out, self._workspace.folder, backend, self._require_place) as writer:
                assembly.assemble(self._job, finished, self._parts, writer)
                writer.attrs.update(
                    seconds=time.perf_counter() - self._started, warnings="\n".join(warnings) or None
                )
        self._workspace.clear()
        return self._failures

    def _require_place(self) -> None:
        """Raise unless this run may still put its store in place."""
        self._worker.claim.require_held(self._out)
        if stamp_of(self._out) not in (None, self._record.replaces):
            raise InputError(
                "was written by something else while the job ran, and is left as it is. Move it "
                "away and run the job again; its tasks are all saved",
                str(self._out),
            )

    def _in_order(
        self, backend: Backend, splits: set[Family], monitor: Monitor
    ) -> Generator[Task, None, None]:
        """Do the pending tasks, and yield all in the job's order as they come to be finished."""
        with closing(self._in_waves(backend, splits)) as finishing:
            for number, task in self._own():
                while self._is_pending[number]:
                    ended, other, report = next(finishing)
                    self._is_pending[ended] = False
                    self._failures += report.failure is not None
                    monitor.finish(str(other), other.step.label, *report)
                yield task

    def _in_waves(self, backend: Backend, splits: set[Family]) -> Generator[scheduling.Finished, None, None]:
        """First the tasks that need no other, then those that need only these, and so on."""
        depths = [0] * len(self._job)
        if any(study.reach for study in self._job.studies):
            for number, task in self._own():
                depths[number] = task.depth

        def pending(depth: int) -> Iterator[scheduling.Numbered]:
            for number, task in self._own():
                if self._is_pending[number] and depths[number] == depth:
                    yield number, task

        for depth in sorted(set(depths)):
            yield from scheduling.execute(partial(pending, depth), splits, self._worker, backend)
