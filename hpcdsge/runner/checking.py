"""Checking a job against its models, before any work starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice

from hpcdsge import analysis, methods
from hpcdsge.errors import ComputationError, InputError, OptionError
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.document import Key
from hpcdsge.runner.estimating import CASES_WORTH_SPREADING, Estimation
from hpcdsge.runner.job import Job, Kind, Step, Study
from hpcdsge.runner.reading import job_error

_SWEPT_CASES_CHECKED = 50


class Elsewhere(LocalBackend):
    """Stands for a cluster that is yet to start, of which only the memory may be known."""

    def __init__(self, memory: int | None = None) -> None:
        super().__init__(1)
        self._memory = memory or 2**60

    def memory(self) -> int:
        return self._memory


def check_job(job: Job, backend: Backend) -> set[Kind]:
    """Raise InputError for anything wrong in the job, and return which solves are to be split.

    A case with no steady state fails later, alone.
    """
    splits = set()
    for study in job.studies:
        for model in _sampled_models(job, study):
            for step in study.subject.methods:
                with _checking(job, model, step):
                    if _check_method(study, model, step, backend):
                        splits.add((study.subject.name, step.label))
            for step in study.subject.analyses:
                with _checking(job, model, step):
                    _check_analysis(model, step)
    return splits


@contextmanager
def _checking(job: Job, model: Model, step: Step) -> Iterator[None]:
    try:
        with suppress(ComputationError):
            yield
    except InputError as error:
        raise _located(error, job, model, step) from None


def _sampled_models(job: Job, study: Study) -> Iterator[Model]:
    """Every named case, at some of a long sweep's points. The other points differ in numbers only."""
    stride = -(-study.sweep_size // max(_SWEPT_CASES_CHECKED // len(study.cases), 1))
    calibrations = study.calibrations()
    for case in study.cases:
        for _, parameters in list(islice(islice(calibrations, study.sweep_size), 0, None, stride)):
            try:
                yield study.subject.calibrate(parameters)
            except ComputationError:
                continue
            except OptionError as error:
                keys = _keys_of_parameter(error.key, case)
                raise job_error(job.document, study.subject.name, error.cause, *keys) from None


def _keys_of_parameter(key: Key, case: str) -> list[Key]:
    if key[:1] != ("parameters",):
        return [key]
    return [(*table, *key[1:]) for table in (("sweep",), ("cases", case), ("parameters",))]


def _check_method(study: Study, model: Model, step: Step, backend: Backend) -> bool:
    """Whether the work is worth sharing among all the workers."""
    if isinstance(step, Estimation):
        step.check(model)
        return study.case_count < CASES_WORTH_SPREADING
    options = methods.checked_options(model, step.name, step.options, backend)
    return bool(methods.module_of(step.name).splits(model, options))


def _check_analysis(model: Model, step: Step) -> None:
    options: Mapping[str, object] = {**model.defaults.get("analyses", {}).get(step.name, {}), **step.options}
    seed = options["seed"]
    if type(seed) is not int or seed < 0:
        raise OptionError(f"the seed must be a whole number, 0 or more, not {seed!r}", key=("seed",))
    module = analysis.module_of(step.name)
    module.check(model, module.Options.parse({k: v for k, v in options.items() if k != "seed"}, step.name))


def _located(error: InputError, job: Job, model: Model, step: Step) -> InputError:
    """The error at the line of its option: in the job, or among the model file's defaults."""
    if error.file:
        return error
    key = getattr(error, "key", ())
    if (
        key
        and key[0] not in step.options
        and (place := model.default_place((step.table[0], step.name, *key)))
    ):
        return InputError(error.cause, *place)
    keys = [(*step.table, *key), (*step.table, "sweep", *key[:1])] if key else [step.table]
    return job_error(job.document, model.name, error.cause, *keys)
