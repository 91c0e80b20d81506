"""Reading a store."""

from __future__ import annotations

import mmap
import os
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from hpcdsge.errors import ComputationError, InputError, listed, unknown
from hpcdsge.numerics import Dataset
from hpcdsge.store import contents, netcdf
from hpcdsge.store.commands import label_of
from hpcdsge.store.entries import Entry, EstimationEntry, TaskEntry, read_task, tasks_in
from hpcdsge.store.group import Group
from hpcdsge.store.nodes import Node
from hpcdsge.store.sweep.reading import Root

if TYPE_CHECKING:
    from hpcdsge.model.model import Model
    from hpcdsge.solution import Solution


def open_store(path: str | os.PathLike[str]) -> Store:
    """Open the results of a job.

    On a local disk they stay readable even if another run replaces the file.

    Parameters
    ----------
    path : str or path
        The HDF5 file that `run_job` or ``hpcdsge run`` wrote.

    Returns
    -------
    Store

    Raises
    ------
    InputError
        If the file is not a store, is damaged, or has a newer format than this release reads.
    """
    return Store(Path(path))


class Store(AbstractContextManager["Store"]):
    """The results of a job, read from the disk as they are asked for. Get one from `open_store`.

    A result is named by its model, its case and the label of its method. Any of these that is unique may be
    left out. Asking for the result of a task that failed raises `ComputationError` with the reason. To
    iterate over a store gives its `entries` one at a time, and a ``with`` block closes it.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    attrs : dict
        The root's attributes, among them the counts `tasks`, `failures` and `warned`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            # HDF5 reads through this file object, and so takes no lock.
            self._file = path.expanduser().open("rb")
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
        held = ExitStack()
        held.enter_context(self._file)
        self._close = weakref.finalize(self, held.close)
        if self._file.read(4) != b"\x89HDF":
            raise InputError("is not a store: it is not an HDF5 file", str(path))
        with self._reading():
            self._root = Root(held.enter_context(h5py.File(self._file, "r")), self._file)
            self.attrs = self._root.attributes()
        found = self.attrs.get("format_version")
        if self.attrs.get("format") != "hpcdsge" or not isinstance(found, int):
            raise InputError("is an HDF5 file, but not a store that hpcdsge wrote", str(path))
        if found > contents.FORMAT_VERSION:
            cause = f"has format {found}, and this hpcdsge reads up to format {contents.FORMAT_VERSION}"
            raise InputError(f"{cause}; a newer hpcdsge wrote it, so upgrade", str(path))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        self._require_open()
        try:
            yield
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, netcdf.ChecksumError) as error:
            cause = f"is damaged ({error}); copy it again, or run its job again with --force"
            raise InputError(cause, str(self.path)) from None

    def _require_open(self) -> None:
        if self._file.closed:
            raise InputError("has been closed", str(self.path))

    def close(self) -> None:
        """Let go of the file."""
        self._close()

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Store {str(self.path)!r}: {self.attrs['tasks']} tasks, {self.attrs['failures']} failed>"

    @property
    def job(self) -> str:
        """The text of the job file."""
        return str(self.attrs["job"])

    def tasks(self) -> Iterator[TaskEntry]:
        """The tasks of every kind in the job's order, read one at a time."""
        with self._reading():
            for model in self._root:
                for case in (cases := self._root[model]):
                    for label, node in tasks_in(cases[case]):
                        yield read_task(f"/{model}/{case}/{label}", node)
                        self._require_open()

    def result(self, path: str) -> Dataset:
        """The arrays and attributes of any task.

        Parameters
        ----------
        path : str
            The `path` of one of `tasks` or of their `subtasks`, of a group inside one, or of a sweep's
            arrays, such as ``/sweep/growth/perturbation/moments``.
        """
        with self._reading():
            if not (isinstance(path, str) and path and self._find(path)):
                raise InputError(f"holds no group {path!r}", str(self.path))
        group = self.group(path)
        if failure := group.attrs.get("failure"):
            raise ComputationError(f"{path} failed: {failure}")
        return group.to_dataset()

    def __iter__(self) -> Iterator[Entry]:
        return (Entry.of(task) for task in self.tasks() if task.kind == "methods")

    @cached_property
    def entries(self) -> list[Entry]:
        """An `Entry` for each method on each case, in the job's order."""
        return list(self)

    def entry(self, label: str | None = None, case: str | None = None, model: str | None = None) -> Entry:
        """The options, diagnostics and analyses of one method on one case.

        Parameters
        ----------
        label : str, optional
            The method's label in the job, or the name of a method that only one label uses.
        case, model : str, optional
            Their names in the job.
        """
        model, case = self._case(case, model)
        with self._reading():
            node = self._root[model][case]
            if not (_holds(node, label) and _method_of(node, str(label))):  # labels too may be thousands
                methods = {name: method for name in node if (method := _method_of(node, name))}
                users = [name for name, method in methods.items() if method == label]
                label = users[0] if len(users) == 1 else self._choose("label", label, list(methods))
            return Entry.of(read_task(f"/{model}/{case}/{label}", node[str(label)]))

    def group(self, path: str, access: int = mmap.ACCESS_COPY) -> Group:
        """Any group as it was given. This is for the package itself, and no part of the public interface."""
        with self._reading():
            if (node := self._find(path)) is None:
                raise KeyError(path)
            return node.read(access)

    def _find(self, path: str) -> Node | None:
        node: Node | None = self._root
        for name in filter(None, path.split("/")):
            node = node.child(name) if node and name in node else None
        return node

    def parameters(self, case: str | None = None, model: str | None = None) -> dict[str, float]:
        """Every parameter's value in one case.

        Parameters
        ----------
        case, model : str, optional
            Their names in the job.
        """
        return self._solved_case(case, model)[1].labelled("parameters")

    def steady_state(self, case: str | None = None, model: str | None = None) -> dict[str, float]:
        """Every variable's steady state in one case.

        Parameters
        ----------
        case, model : str, optional
            Their names in the job.
        """
        return self._solved_case(case, model)[1].labelled("steady_state")

    def model(self, case: str | None = None, model: str | None = None) -> Model:
        """The model at a case's parameters, from the recipe in the store.

        Parameters
        ----------
        case, model : str, optional
            Their names in the job.
        """
        model, group = self._solved_case(case, model)
        recipe = contents.recipe_from(self.group(model).attrs, model, group.attrs)
        return contents.model_from(recipe, group)

    def solution(
        self, label: str | None = None, case: str | None = None, model: str | None = None
    ) -> Solution:
        """A method's solution, rebuilt without the model file.

        Parameters
        ----------
        label, case, model : str, optional
            The solution, named as for `entry`.
        """
        entry = self._solved(label, case, model)
        return contents.solution_from(
            self.model(entry.case, entry.model), self.group(f"{entry.path}/solution")
        )

    def policy(self, label: str | None = None, case: str | None = None, model: str | None = None) -> Dataset:
        """Every variable of a solution, in levels, on a grid of the states.

        Parameters
        ----------
        label, case, model : str, optional
            The solution, named as for `entry`.
        """
        return self.result(f"{self._solved(label, case, model).path}/policy")

    def analysis(
        self, analysis: str, label: str | None = None, case: str | None = None, model: str | None = None
    ) -> Dataset:
        """The result of one analysis of one solution.

        Parameters
        ----------
        analysis : str
            The analysis's label in the job.
        label, case, model : str, optional
            The solution, named as for `entry`.
        """
        entry = self._solved(label, case, model)
        return self.result(f"{entry.path}/{self._choose('analysis', analysis, list(entry.analyses))}")

    @cached_property
    def estimations(self) -> list[EstimationEntry]:
        """An `EstimationEntry` for each case that the job estimated."""
        found = []
        with self._reading():
            for model in self._root:
                for case in (cases := self._root[model]):
                    if "estimation" not in cases[case]:  # a model's cases all have one, or none has
                        break
                    attrs = cases[case]["estimation"].attributes()
                    found.append(EstimationEntry(model, case, attrs, attrs.get("failure")))
        return found

    def estimation(self, case: str | None = None, model: str | None = None) -> Dataset:
        """The result of the job's [estimation] table, as `estimate` returns it.

        Parameters
        ----------
        case, model : str, optional
            Their names in the job.
        """
        model, case = self._case(case, model)
        with self._reading():
            if "estimation" not in self._root[model][case]:
                raise InputError(f"holds no estimation of {model}", str(self.path))
        return self.result(f"/{model}/{case}/estimation")

    @cached_property
    def commands(self) -> list[TaskEntry]:
        """A `TaskEntry` for each of the model files' commands that the job ran, in order."""
        return self._of_kind("commands")

    @cached_property
    def rules(self) -> list[TaskEntry]:
        """A `TaskEntry` for each search for the best simple rule. `result` reads it by its `path`."""
        return self._of_kind("rules")

    def _of_kind(self, kind: str) -> list[TaskEntry]:
        found = []
        with self._reading():
            for model in self._root:
                for case in (cases := self._root[model]):
                    nodes = dict(tasks_in(cases[case]))
                    own = [x for x in nodes if nodes[x].attributes().get("task", "").startswith(f"{kind}.")]
                    if not own:  # a model's cases all have them, or none has
                        break
                    found += [read_task(f"/{model}/{case}/{label}", nodes[label]) for label in own]
        return found

    @cached_property
    def paths(self) -> list[TaskEntry]:
        """A `TaskEntry` for each of the job's [paths.*] tables in each case."""
        return self._of_kind("paths")

    def command(
        self,
        name: str,
        number: int | None = None,
        case: str | None = None,
        model: str | None = None,
        method: str | None = None,
    ) -> Dataset:
        """The result of one of the model file's own commands.

        Parameters
        ----------
        name : str
            Such as "stoch_simul".
        number : int, optional
            Which of the commands of that name, from 1. Each pass of a loop counts. By default, the last.
        case, model : str, optional
            Needed only where the job has more than one.
        method : str, optional
            The label of a method that answered the command too, such as "global".

        Returns
        -------
        xarray.Dataset
            The manual's page on Dynare's commands lists the arrays.

        Raises
        ------
        InputError
            If there is no such command.
        ComputationError
            If it failed.
        """
        model, case = self._case(case, model)
        with self._reading():
            label = label_of(self._root[model][case], name, number, method, self._choose)
        return self.result(f"/{model}/{case}/{label}")

    def _solved(self, label: str | None, case: str | None, model: str | None) -> Entry:
        entry = self.entry(label, case, model)
        if entry.failure:
            raise ComputationError(f"{entry.path} has no solution: {entry.failure}")
        return entry

    def _solved_case(self, case: str | None, model: str | None) -> tuple[str, Group]:
        model, case = self._case(case, model)
        group = self.group(f"{model}/{case}")
        if not group.variables:
            raise ComputationError(f"/{model}/{case} failed: {group.attrs['failure']}")
        return model, group

    def _case(self, case: str | None, model: str | None) -> tuple[str, str]:
        with self._reading():
            models = list(root := self._root)
            if model is None and case and len(holders := [m for m in models if _holds(root[m], case)]) == 1:
                model = holders[0]
            model = self._choose("model", model, models)
            if case and _holds(root[model], case):  # a sweep's cases are too many to list each time
                return model, case
            return model, self._choose("case", case, list(root[model]))

    def _choose(self, kind: str, name: str | None, known: list[str]) -> str:
        if not known:
            raise InputError(f"holds no {'solution' if kind == 'label' else kind} there", str(self.path))
        if name is None and len(known) > 1:
            raise InputError(f"give {kind}=, as there is more than one: {listed(known)}", str(self.path))
        if name is not None and name not in known:
            raise InputError(unknown(kind, str(name), known), str(self.path))
        return name or known[0]


def _holds(node: Node, name: object) -> bool:
    return isinstance(name, str) and name in node


def _method_of(case: Node, label: str) -> str | None:
    """None unless the label is a solve's."""
    attrs = {} if label in contents.RESERVED_LABELS else case[label].attributes()
    return None if "task" in attrs else attrs.get("method")
