"""Reading a job file. What depends on a calibrated model is left to `checking`."""

import math
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from hpcdsge import library
from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.files import path_from
from hpcdsge.model.language.source import Source
from hpcdsge.model.recipe import Recipe
from hpcdsge.options import Key
from hpcdsge.runner.document import Document
from hpcdsge.runner.file_jobs import commands_job, is_model_file
from hpcdsge.runner.job import Job, Study, combinations, named, spelt
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.store.contents import RESERVED_ANALYSES, RESERVED_LABELS
from hpcdsge.store.exhibits import LAYOUTS, OTHER_SOURCES, TableLayout, layout_of
from hpcdsge.tasks import KINDS
from hpcdsge.tasks.task import Case, Step, Subject

MAX_TASKS = 1_000_000
MAX_LABELS = 10_000

_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")  # as netCDF allows


def model_keys() -> tuple[str, ...]:
    return "model", "seed", "parameters", "cases", "sweep", "defines", "shocks", *KINDS


def read_job(
    path: Path,
    defines: Mapping[str, Any] | None = None,
    methods: Sequence[str] = (),
    settings: Sequence[str] = (),
) -> Job:
    """Read a job file, or make the job of a model file's commands.

    Only that takes `methods`, which answer the commands too, and `settings`, lines of a [parameters] table.
    """
    if is_model_file(path):
        return job_from(Document(commands_job(path, methods, settings), None), path.stem, Path(), defines)
    if methods or settings:
        raise InputError("--method and --set are for a model file; a job file has tables for them", str(path))
    return job_from(Document.read(path), path.stem, path.parent, defines)


def job_from(document: Document, name: str, folder: Path, defines: Mapping[str, Any] | None = None) -> Job:
    """`folder` is where the paths of models start from. `defines` win over the job's own."""
    defines = defines or {}
    top = _Reader(document, None)
    top.require_keys((), document.data, (*model_keys(), "models", "slurm", *LAYOUTS))
    readers = [_Reader(document, model) for model in top.table("models")] or [top]
    studies = tuple(reader.study(folder, defines) for reader in readers)
    top.check_exhibits(studies)
    job = Job(name, document, top.seed(), studies, slurm_from(document), defines)
    if len(job) > MAX_TASKS:
        raise top.error(f"the job has {len(job):,} tasks, and the limit is {MAX_TASKS:,}", ("sweep",))
    return job


def slurm_from(document: Document) -> SlurmSettings:
    try:
        table = SlurmSettings.parse(_Reader(document, None).table("slurm"), "slurm")
        return table.with_pasted(document.comments("#SBATCH"))
    except OptionError as error:
        raise document.error(error.cause, ("slurm", *error.key)) from None


def job_error(document: Document, model: str, cause: str, *keys: Key) -> InputError:
    """An error at one of `keys`, in the model's own table or at the top level."""
    prefixes: list[Key] = [("models", model), ()] if model in document.data.get("models", ()) else [()]
    return document.error(cause, *((*prefix, *key) for key in keys for prefix in prefixes))


class _Reader:
    """One model's view of a job: its own keys over the top level's."""

    def __init__(self, document: Document, name: str | None) -> None:
        self._document, self._name, self._data = document, name, document.data
        if name is not None:
            own = self.table("models", name)
            self.require_name("model", name, ("models", name))
            self.require_keys(("models", name), own, model_keys())
            self._data = _inherited(self._data, own)

    def error(self, cause: str, *keys: Key) -> InputError:
        if self._name is None or keys[0][:1] == ("models",):
            return self._document.error(cause, *keys)
        return job_error(self._document, self._name, cause, *keys)

    @contextmanager
    def located(self, *keys: Key, table: Key = ()) -> Iterator[None]:
        """Give a place to errors that have none. An error's own key starts from `table`, or its sweep."""
        try:
            yield
        except InputError as error:
            if error.line is not None:
                raise
            if own := getattr(error, "key", ()):
                keys = ((*table, *own), (*table, "sweep", own[0])) if table else (own,)
            raise self.error(str(error), *keys) from None

    def table(self, *key: str) -> dict[str, Any]:
        value: Any = self._data
        for depth, part in enumerate(key, 1):
            value = value.get(part, {})
            if not isinstance(value, dict):
                path = ".".join(key[:depth])
                raise self.error(f"'{path}' must be a table, as in [{path}], not {value!r}", key[:depth])
        return value

    def require_keys(self, key: Key, table: Mapping[str, Any], known: Iterable[str]) -> None:
        for name in table:
            if name not in known:
                raise self.error(unknown("key", name, known), (*key, name))

    def require_name(self, kind: str, name: str, key: Key, reserved: Iterable[str] = ()) -> None:
        if name in reserved:
            raise self.error(f"the store uses the name '{name}' itself; give the {kind} another", key)
        if not _NAME.fullmatch(name) or len(name.encode()) > 255:
            rule = "start with a letter or a digit, have no slash or final space, and fit 255 bytes"
            raise self.error(f"{name!r} cannot name a {kind} in the store: it must {rule}", key)

    def seed(self, *table: str) -> int:
        seed = self.table(*table).get("seed", self._data.get("seed", 0))
        if type(seed) is not int or not 0 <= seed < 2**63:
            raise self.error(f"the seed must be a whole number, 0 or more, not {seed!r}", (*table, "seed"))
        return seed

    def study(self, folder: Path, defines: Mapping[str, Any]) -> Study:
        name, source = self._model(folder, {**self.table("defines"), **defines})
        cases = {case: self._numbers("cases", case) for case in self.table("cases")} or {"base": {}}
        sweep = self._sweep("sweep")
        for parameter, values in sweep.items():
            for value in values:
                self._require_number(value, ("sweep", parameter))
        longest = {name: max(values, key=lambda value: len(spelt(value))) for name, values in sweep.items()}
        for case in cases:
            self.require_name("case", named(case, longest), ("cases", case))
        first = self._numbers("parameters") | next(iter(cases.values())) | next(combinations(sweep))
        subject = self._subject(Recipe(name, source, shocks=self.table("shocks")), first, folder)
        self._check_needs(subject)
        return Study(subject, self._numbers("parameters"), cases, sweep)

    def _subject(self, recipe: Recipe, first: Mapping[str, float], folder: Path) -> Subject:
        """`first` are the parameters of the first case."""
        everything = []
        for step in [step for section in KINDS for step in self._steps(section, folder)]:
            with self.located(step.table, table=step.table):
                everything += step.kind.steps(step, replace(recipe, overrides=first))
        steps = [step for step in everything if not step.kind.within]
        substeps = [step for step in everything if step.kind.within]
        if not steps or not all(self.table(step.kind.within or "") for step in substeps):
            cause = "the job names no method; add a table such as [methods.perturbation]"
            raise self.error(cause, ("methods",))
        for peers in (steps, substeps):
            if twice := _repeated(step.label for step in peers):
                sections = [*dict.fromkeys(step.table[0] for step in peers if step.label == twice)]
                cause = f"two {'tasks' if sections[1:] else sections[0]} have the label '{twice}'"
                raise self.error(cause, (sections[-1], twice))
        return Subject(recipe, {step.label: step for step in steps}, tuple(substeps))

    def check_exhibits(self, studies: Sequence[Study]) -> None:
        """Their arrays and labels are known only once there are results."""
        steps = (
            step for study in studies for step in (*study.subject.steps.values(), *study.subject.substeps)
        )
        sources = dict.fromkeys(
            [*(name for step in steps for name in (step.label.partition(",")[0], step.label)), *OTHER_SOURCES]
        )
        for key in ((section, name) for section in LAYOUTS for name in self.table(section)):
            self.require_name(key[0][:-1], key[1], key)
            with self.located(key, table=key):
                layout = layout_of(key[0], self.table(*key))
                for numbers in layout.rows if isinstance(layout, TableLayout) else layout.panels:
                    for source in [numbers.source] if isinstance(numbers.source, str) else numbers.source:
                        if source not in sources:
                            raise InputError(unknown("source", source, sources))

    def _check_needs(self, subject: Subject) -> None:
        needs: dict[str, set[str]] = {}
        for task in subject.tasks(Case("", {})):
            labels = needs[task.step.label] = set()
            for each in (task, *task.subtasks):
                with self.located(each.step.table, table=each.step.table):
                    labels.update(need.step.label for need in each.needs if need is not each.parent)
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            cause = f"these tasks wait for each other: {' needs '.join(circle)}"
            raise self.error(cause, subject.steps[circle[0]].table) from None

    def _model(self, folder: Path, defines: Mapping[str, Any]) -> tuple[str, Source]:
        given = self._data.get("model", self._name)
        if given is None:
            raise self.error('the job names no model; add a line such as model = "growth"', ("model",))
        if not isinstance(given, str) or not given or "\0" in given:
            raise self.error(f"'model' must be the name or the path of a model, not {given!r}", ("model",))
        path: str | Path = given  # only a string can name a built-in model
        if given not in library.names():
            path = path_from(folder, given)
            if re.fullmatch(r"\w+", given) and not (os.path.exists(path) or os.path.exists(f"{path}.mod")):
                raise self.error(unknown("model", given, library.names()), ("model",))
        with self.located(("model",)):
            is_whole = any(kind.reads_whole_file for section, kind in KINDS.items() if section in self._data)
            source = library.load_source(path, defines, folder, is_whole=is_whole)
        name = self._name or re.sub(r"^\W|[\x00-\x1f\x7f\udc80-\udcff]| $", "_", Path(path).stem)
        return name, source

    def _numbers(self, *key: str) -> dict[str, float]:
        for name, value in self.table(*key).items():
            self._require_number(value, (*key, name))
        return self.table(*key)

    def _require_number(self, value: Any, key: Key) -> None:
        if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
            advice = "; to try several values, put them under [sweep]" if isinstance(value, list) else ""
            raise self.error(f"parameter '{key[-1]}' must be a finite number, not {value!r}{advice}", key)

    def _sweep(self, *key: str) -> dict[str, list[Any]]:
        for name, values in self.table(*key).items():
            if not isinstance(values, list) or not values:
                raise self.error(f"a sweep needs a list of values for '{name}', not {values!r}", (*key, name))
            if twice := _repeated(map(spelt, values)):
                raise self.error(f"the sweep of '{name}' has {twice} twice", (*key, name))
        return self.table(*key)

    def _steps(self, section: str, folder: Path) -> Iterator[Step]:
        kind = KINDS[section]
        reserved = RESERVED_ANALYSES if kind.within else RESERVED_LABELS
        keys: list[Key] = [(section, label) for label in self.table(section)]
        for key in keys if kind.is_labelled else [(section,)] * (section in self._data):
            options, sweep = dict(self.table(*key)), {}
            if kind.is_labelled:
                sweep = self._sweep(*key, "sweep")
                options.pop("sweep", None)
            name = str(options.pop(kind.noun, kind.default_name or key[-1]))
            with self.located((*key, kind.noun)):
                if kind.takes_seed(name, "seed" in self._data):
                    options["seed"] = self.seed(*key)
            if math.prod(map(len, sweep.values())) > MAX_LABELS:
                raise self.error(f"the sweep has more than {MAX_LABELS:,} combinations", (*key, "sweep"))
            for swept in combinations(sweep):
                label = named(key[-1], swept)
                if kind.is_labelled:
                    self.require_name(kind.noun, label, key, reserved)
                own = {**options, **swept}
                with self.located(key, table=key):
                    inputs = kind.inputs(own, folder)
                yield Step(kind, label, name, own, key, folder.absolute(), inputs)


def _inherited(top: Mapping[str, Any], own: Mapping[str, Any], depth: int = 2) -> dict[str, Any]:
    """Tables are merged down to a case's parameters and a method's options; those are replaced whole."""
    merged = {**top, **own}
    for key in top.keys() & own.keys():
        if depth and isinstance(top[key], dict) and isinstance(own[key], dict):
            merged[key] = _inherited(top[key], own[key], depth - 1)
    return merged


def _repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
