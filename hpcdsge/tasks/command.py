"""A job's [commands] table, which stands for all the commands of the model file."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpcdsge import methods
from hpcdsge import options as base
from hpcdsge.commands import module_of
from hpcdsge.commands.session import Session
from hpcdsge.commands.whole_file import description
from hpcdsge.errors import ComputationError, HpcdsgeError, OptionError, collecting_warnings, unknown
from hpcdsge.model.language.keywords import OPTIMISERS
from hpcdsge.model.model import Model
from hpcdsge.model.recipe import Recipe
from hpcdsge.parallel.interface import Backend
from hpcdsge.solution import Solution
from hpcdsge.store.group import Group
from hpcdsge.tasks.task import Step, Task, digest

FILE = "file"  # the first step, which describes the file

_sessions: dict[Hashable, Session] = {}  # the latest few, since each of a file's tasks needs the whole run
_lock = threading.Lock()


class Options(base.Options):
    methods: list[str] = []  # noqa: RUF012  # labels of the job's methods, which answer the commands too
    seed: int = 0


def _session_of(recipe: Recipe, seed: int, given: Mapping[int, Any]) -> Session:
    known = [(number, result is None) for number, result in given.items()]
    key = (
        recipe.source,
        digest(
            recipe.name, {name: float(x) for name, x in recipe.overrides.items()}, recipe.shocks, seed, known
        ),
    )
    with _lock:
        _sessions[key] = session = _sessions.pop(key) if key in _sessions else Session(recipe, seed, given)
        if len(_sessions) > 4:
            del _sessions[next(iter(_sessions))]
    return session


class FileCommand(Task):
    """Its options are the command's `number`, the labels of the estimations `after` which it comes, the
    `seed`, and perhaps the label of a `method`."""

    noun, is_labelled, reads_whole_file = "command", False, True

    @classmethod
    def steps(cls, step: Step, recipe: Recipe) -> list[Step]:
        options = Options.parse(step.options, "commands")
        commands, seen = _session_of(recipe, options.seed, {}).commands, Counter[str]()
        common: dict[str, Any] = {"seed": options.seed, "after": []}
        steps = [replace(step, label=FILE, name=FILE, options={**common, "number": len(commands)})]
        for command in commands:
            seen[command.name] += 1
            label, own = f"{command.name}_{seen[command.name]}", {**common, "number": command.number}
            steps.append(replace(step, label=label, name=command.name, options=own))
            for method in options.methods if getattr(module_of(command.name), "TAKES_METHOD", False) else ():
                steps.append(replace(steps[-1], label=f"{label}_{method}", options={**own, "method": method}))
            if command.name in OPTIMISERS:
                common = {**common, "after": [*common["after"], label]}
        return steps

    @property
    def _optimisers(self) -> list[Task]:
        return [self.sibling(label) for label in self.options["after"]]

    @property
    def _method(self) -> list[Task]:
        if (label := self.options.get("method")) is None:
            return []
        labels = [name for name, step in self.subject.steps.items() if step.table[0] == "methods"]
        if label not in labels:
            raise OptionError(f"{unknown('method', label, labels)} (it needs a table [methods.{label}])")
        return [self.sibling(label)]

    @property
    def needs(self) -> Sequence[Task]:
        return [*self._optimisers, *self._method]

    def can_do_without(self, need: Task) -> bool:
        return isinstance(need, FileCommand)  # the command fails if it reads that result

    @cached_property
    def key(self) -> str:
        """The file fixes the commands before this one, so their keys would add nothing."""
        others = [task.key for task in self._method]
        return digest(self.subject.key, self.parameters, f"commands.{self.step.name}", self.options, *others)

    @property
    def depth(self) -> int:
        return max([len(self.options["after"]), *(task.depth + 1 for task in self._method)])

    def model(self, case: Group | None = None) -> Model | None:
        """Each command makes its own. The store's is the one that `load_model` gives, if it gives one."""
        with suppress(HpcdsgeError), collecting_warnings():
            return super().model(case) if self.step.name == FILE else None
        return None

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        if (module := module_of(self.step.name)) is None:
            return False
        session = self._session({})
        call = session.call(session.commands[: self.options["number"]])
        if not call.command.after and self.step.name != "resid":
            call.file.require_values(call.command.calibration.raw)
        return bool(hasattr(module, "check") and module.check(call))

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        numbers = [task.options["number"] for task in self._optimisers]
        session = self._session(dict(zip(numbers, needed, strict=False)))
        if self.step.name == FILE:
            return description(self.recipe, session)
        solve = partial(self._solved, needed[-1], backend) if self._method else None
        result = session.result(self.options["number"], backend, solve)
        return result.assign_attrs(answered_by=self.options["method"]) if solve else result

    def _session(self, given: Mapping[int, Any]) -> Session:
        session = _session_of(self.recipe, self.options["seed"], given)
        number, reached = self.options["number"], [command.name for command in session.commands]
        if (
            len(reached) != number
            if self.step.name == FILE
            else reached[number - 1 : number] != [self.step.name]
        ):
            raise ComputationError(
                "at these parameters the file reaches other commands than in the job's first case; give this "
                "case a job of its own"
            )
        return session

    def _solved(self, solution: Solution, backend: Backend, model: Model) -> Solution:
        """The method's solution of the job's model, or else a new one at the command's calibration."""

        def numbers(each: Model) -> list[float]:
            shocks = each.shocks
            return [
                *each.parameters.values(),
                *each.steady_values.values(),
                *shocks.mean,
                *shocks.covariance.flat,
            ]

        if np.allclose(numbers(model), numbers(solution.model), 1e-12, 0, equal_nan=True):
            return solution
        (task,) = self._method
        start = solution if methods.takes_start(task.step.name) else None
        return methods.solve(model, task.step.name, backend=backend, start=start, **task.options)
