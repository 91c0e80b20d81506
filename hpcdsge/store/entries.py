"""What a store says of each task, without its arrays."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hpcdsge.store import contents
from hpcdsge.store.group import Attributes
from hpcdsge.store.nodes import Node


@dataclass(frozen=True)
class TaskEntry:
    """A task of any kind, as `Store.tasks` gives it.

    Attributes
    ----------
    path : str
        Its group, such as ``/growth/base/vfi``.
    kind : str
        Its table in the job: "methods", "analyses" or "estimation".
    name : str
        The method or the analysis.
    attrs : dict
        The group's attributes.
    groups : dict of str to dict
        The attributes of each group in which it keeps a part of its result, such as "solution". Those
        of "policy" are left out: `Store.policy` has them.
    subtasks : dict of str to TaskEntry
        The tasks that are stored inside it, by label.
    """

    path: str
    kind: str
    name: str
    attrs: Attributes
    groups: dict[str, Attributes]
    subtasks: dict[str, TaskEntry]

    @property
    def key(self) -> str:
        """A digest of all that the result depends on."""
        return self.attrs["key"]

    @property
    def failure(self) -> str | None:
        """Why there is no result, or None."""
        return self.attrs.get("failure")


@dataclass(frozen=True)
class AnalysisEntry:
    """One analysis of one solution.

    Attributes
    ----------
    label : str
        What the job calls it.
    analysis : str
        Its name in the table of analyses.
    options : dict
        Those that the job gave it.
    attrs : dict
        The result's own attributes, with `seconds` and any `warnings`.
    failure : str or None
        Why there is no result.
    """

    label: str
    analysis: str
    options: dict[str, Any]
    attrs: Attributes
    failure: str | None


@dataclass(frozen=True)
class Entry:
    """One method on one case of one model.

    Attributes
    ----------
    model, case, label : str
        What the job calls them.
    method : str
        The method's name. For "global" it is that of the method chosen, unless the solve failed.
    options : dict
        All the method's options, or only the job's if it failed.
    diagnostics : dict
        `seconds`, `workers`, any `warnings` (one a line), and the method's own.
    failure : str or None
        Why there is no solution.
    analyses : dict of str to AnalysisEntry
        By label.
    key : str
        A digest that is the same for the same model, parameters, method and options.
    """

    model: str
    case: str
    label: str
    method: str
    options: dict[str, Any]
    diagnostics: Attributes
    failure: str | None
    analyses: dict[str, AnalysisEntry]
    key: str = ""

    @classmethod
    def of(cls, task: TaskEntry) -> Entry:
        analyses = {}
        for label, each in task.subtasks.items():
            if each.kind == "analyses":
                own = {name: value for name, value in each.attrs.items() if name != "analysis"}
                options = json.loads(own.pop("options"))
                analyses[label] = AnalysisEntry(label, each.name, options, own, each.failure)
        solution = task.groups.get("solution")
        options = json.loads((solution or task.attrs)["options"])
        diagnostics = contents.diagnostics_of(solution) if solution else {}
        _, model, case, label = task.path.split("/")
        method = solution["method"] if solution else task.name
        return cls(model, case, label, method, options, diagnostics, task.failure, analyses, task.key)

    @property
    def path(self) -> str:
        return f"/{self.model}/{self.case}/{self.label}"


@dataclass(frozen=True)
class EstimationEntry:
    """The estimation of one case of one model.

    Attributes
    ----------
    model, case : str
        What the job calls them.
    attrs : dict
        The result's own attributes, with `method`, `options` and any `warnings`.
    failure : str or None
        Why there is no result.
    """

    model: str
    case: str
    attrs: Attributes
    failure: str | None

    @property
    def path(self) -> str:
        return f"/{self.model}/{self.case}/estimation"

    @property
    def remarks(self) -> dict[str, list[str]]:
        """What a reader of the estimates should be told, by kind."""
        warnings, notes = (self.attrs.get(name, "").splitlines() for name in ("warnings", "note"))
        return {"failed": [self.failure] if self.failure else [], "warning": warnings, "note": notes}


def tasks_in(case: Node) -> Iterator[tuple[str, Node]]:
    labels = (name for name in case if name == "estimation" or name not in contents.RESERVED_LABELS)
    return ((label, case[label]) for label in labels)


def read_task(path: str, node: Node) -> TaskEntry:
    """The entry of a group that lies in a case's.

    A policy and an estimation's arrays are not opened, so that damage to one costs only that result.
    """
    attrs = node.attributes()
    kind, name = contents.kind_and_name(path.rpartition("/")[2], attrs, is_subtask=False)
    task = TaskEntry(path, kind, name, attrs, {}, {})
    for label in () if kind == "estimation" else node:
        if kind == "methods" and label == "policy":
            task.groups[label] = {}
        elif child := node.child(label):
            own = child.attributes()
            if "key" in own:
                naming = contents.kind_and_name(label, own, is_subtask=True)
                task.subtasks[label] = TaskEntry(f"{path}/{label}", *naming, own, {}, {})
            else:
                task.groups[label] = own
    return task
