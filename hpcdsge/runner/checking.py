"""Checking a job against its models, before any work starts."""

from collections.abc import Iterator
from itertools import islice

from hpcdsge.errors import ComputationError, InputError, OptionError
from hpcdsge.model.model import Model
from hpcdsge.options import Key
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.job import Job, Study
from hpcdsge.runner.reading import job_error
from hpcdsge.tasks.task import Family, Task

_SWEPT_CASES_CHECKED = 50


class Elsewhere(LocalBackend):
    """Stands for a cluster that is yet to start, of which only the memory may be known."""

    def __init__(self, memory: int | None = None) -> None:
        super().__init__(1)
        self._memory = memory or 2**60

    def memory(self) -> int:
        return self._memory


def check_job(job: Job, backend: Backend) -> set[Family]:
    """Raise InputError for anything wrong in the job, and return which tasks are to have all the workers.

    A case with no steady state fails later, alone.
    """
    splits = set()
    for study in job.studies:
        for model, tasks in _sampled_cases(job, study):
            subtasks = {subtask.step.label: subtask for task in tasks for subtask in task.subtasks}
            for task in [*tasks, *subtasks.values()]:
                try:
                    if task.check(model, backend, study.case_count) and not task.parent:
                        splits.add(task.family)
                except ComputationError:
                    continue
                except InputError as error:
                    raise _located(error, job, model, task) from None
    return splits


def _sampled_cases(job: Job, study: Study) -> Iterator[tuple[Model, list[Task]]]:
    """Every named case, at some of a long sweep's points. The other points differ in numbers only."""
    stride = -(-study.sweep_size // max(_SWEPT_CASES_CHECKED // len(study.cases), 1))
    calibrations = study.calibrations()
    for case in study.cases:
        for calibration in list(islice(islice(calibrations, study.sweep_size), 0, None, stride)):
            tasks = study.subject.tasks(calibration)
            try:
                yield tasks[0].model(), tasks
            except ComputationError:
                continue
            except OptionError as error:
                keys = _keys_of_parameter(error.key, case)
                raise job_error(job.document, study.subject.recipe.name, error.cause, *keys) from None


def _keys_of_parameter(key: Key, case: str) -> list[Key]:
    if key[:1] != ("parameters",):
        return [key]
    return [(*table, *key[1:]) for table in (("sweep",), ("cases", case), ("parameters",))]


def _located(error: InputError, job: Job, model: Model | None, task: Task) -> InputError:
    """The error at the line of its option: in the job, or among the model file's defaults."""
    if error.file:
        return error
    key, step = getattr(error, "key", ()), task.step
    if (
        key
        and model
        and key[0] not in step.options
        and (place := model.default_place((step.table[0], step.name, *key)))
    ):
        return InputError(error.cause, *place)
    keys = [(*step.table, *key), (*step.table, "sweep", *key[:1])] if key else [step.table]
    return job_error(job.document, task.recipe.name, error.cause, *keys)
