"""Sorting the groups of a job's models into stacks."""

import logging
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdsge.store.contents import RESERVED_ANALYSES
from hpcdsge.store.group import Group
from hpcdsge.store.sweep.spool import Spool
from hpcdsge.store.sweep.stack import Names, Stack, axis_names, is_large
from hpcdsge.store.writing import StoreWriter

log = logging.getLogger(__name__)

Place = tuple[str, ...]  # a path within a case, or within a model's stacks

CASES: Place = ("parameters",)  # the stack of the cases' own groups; no label may have this name
CASE_NAME = "case_name"
# netCDF-C reads every group when it opens a file, which takes seconds at this many, and fails past the next.
MOST_GROUPS, _NETCDF_GROUPS = 4000, 32_767
MOST_LABELS = 100  # with more tasks in a case, labels are a dimension too


@dataclass(frozen=True)
class Plan:
    """What a job does to one model."""

    cases: Sequence[str]
    sweep: Mapping[str, Sequence[float]]  # every combination is crossed with every case, in C order
    tasks: Mapping[
        Place, str
    ]  # those of a case in order, subtasks too, with their methods' or analyses' names

    @property
    def case_count(self) -> int:
        return len(self.cases) * math.prod(map(len, self.sweep.values()))

    @property
    def groups_in_a_case(self) -> int:
        return 1 + sum(1 if place[1:] else 1 + len(RESERVED_ANALYSES) for place in self.tasks)


class SweepWriter:
    """Takes a store's groups as `StoreWriter` does, and writes each at its own path, in a stack, or both."""

    def __init__(self, writer: StoreWriter, plans: Mapping[str, Plan], spool: Spool) -> None:
        self._writer, self._spool, self._name = writer, spool, Names(plans).new("sweep")
        self._stacks: dict[str, _Stacks] = {}
        self._only_stacked: set[str] = set()
        for model, plan in plans.items():
            has_many_labels = len(plan.tasks) > max(min(MOST_LABELS, MOST_GROUPS // len(plans)), 1)
            is_shorter = plan.case_count > 2 or has_many_labels  # a stack takes two groups
            if is_shorter and plan.case_count * plan.groups_in_a_case > MOST_GROUPS / len(plans):
                self._only_stacked.add(model)
            if plan.sweep or model in self._only_stacked:
                self._stacks[model] = _Stacks(plan, has_many_labels, spool)
        self._unwritten: list[tuple[Sequence[str], Group]] = []  # the latest group and its ancestors
        self._written = 0

    def add(self, path: Sequence[str], group: Group) -> None:
        stacks, is_only_stacked = self._stacks.get(path[0]), path[0] in self._only_stacked
        is_bulk = len(path) > 3 and path[3] in RESERVED_ANALYSES  # which is not worth keeping twice
        if stacks and path[1:] and (is_only_stacked or not is_bulk):
            stacks.add(path[1], tuple(path[2:]), group)
        self._unwritten = [*(each for each in self._unwritten if len(each[0]) < len(path)), (path, group)]
        if not (is_only_stacked and path[1:]) or any(map(is_large, group.variables.values())):
            while self._unwritten:
                self._write(*self._unwritten.pop(0))

    def _write(self, path: Sequence[str], group: Group) -> None:
        self._writer.add(path, group)
        self._written += 1

    def finish(self) -> None:
        if self._stacks:
            self._spool.flush()
            self._writer.attrs.update(format_version=2, sweep=self._name)
            self._write([self._name], Group())
        for model, stacks in self._stacks.items():
            has_rows = model in self._only_stacked  # otherwise hpcdsge reads each case at its own path
            self._write([self._name, model], Group({"index": stacks.index} if has_rows else {}))
            for place, group in stacks.groups(has_rows):
                self._write([self._name, model, *place], group)
        if self._written >= _NETCDF_GROUPS:
            log.warning(
                "The store has %d groups, more than netCDF-C can open. HDF5 readers can, as can xarray with "
                'engine="h5netcdf"',
                self._written,
            )


@contextmanager
def sorting(writer: StoreWriter, plans: Mapping[str, Plan], folder: Path) -> Iterator[SweepWriter]:
    """`plans` are by model. The rows wait in `folder`."""
    with tempfile.TemporaryFile(dir=folder) as file:
        sweeps = SweepWriter(writer, plans, Spool(file))
        yield sweeps
        sweeps.finish()


class _Stacks:
    """One model's. A stack holds one place of every case, or if `by_name`, all places with the same names."""

    def __init__(self, plan: Plan, by_name: bool, spool: Spool) -> None:
        self._plan, self._by_name, self._spool = plan, by_name, spool
        self._case = -1
        self._members: dict[Place, list[Place]] = {}  # the places in each stack
        self._homes: dict[Place, tuple[Place, int]] = {}  # each place's stack, and its position there
        self._stacks: dict[Place, Stack] = {}
        together: dict[Place, list[Place]] = {CASES: [()]}
        for place in plan.tasks:
            names = tuple(plan.tasks[place[: depth + 1]] for depth in range(len(place)))
            together.setdefault(names if by_name else place, []).append(place)
        for home, members in together.items():
            self._open(home, members)
        self._rows = Names(home[-1] for home in together).new("rows")

    @property
    def index(self) -> str:
        """The group from which a reader finds the others."""
        return "/".join([*CASES, self._rows])

    def _open(self, home: Place, members: list[Place]) -> None:
        self._members[home] = members
        self._homes.update((place, (home, position)) for position, place in enumerate(members))
        self._stacks[home] = Stack(self._plan.case_count * len(members), self._spool)

    def add(self, case: str, place: Place, group: Group) -> None:
        if not place:
            self._case += 1
            group = Group({**group.attrs, CASE_NAME: case}, group.variables)
        elif place not in self._homes:  # a part of a task's result, such as "solution"
            parent, name = self._homes[place[:-1]][0], place[-1]
            self._open((*parent, name), [(*member, name) for member in self._members[parent]])
        home, position = self._homes[place]
        self._stacks[home].add(self._case * len(self._members[home]) + position, group)

    def groups(self, has_rows: bool) -> Iterator[tuple[Place, Group]]:
        """Each stack and its rows, with a parent before its children."""
        taken = {self._rows, *(home[-1] for home in self._stacks)}
        order = {home: number for number, home in enumerate(self._stacks)}
        # As in a task's own group, the parts of its result come before its subtasks.
        places = [*(place for place in self._homes if place not in self._plan.tasks), *self._plan.tasks]
        for home in sorted(self._stacks, key=lambda home: (order[home[:1]], len(home))):
            notes: dict[str, Any] = {"width": len(self._members[home])}
            if home == CASES:
                notes["places"] = [(place, *self._homes[place]) for place in places]
            children = {self._rows, *(other[-1] for other in self._stacks if other[:-1] == home)}
            stack, rows = self._stacks[home].groups(self._axes(home, axis_names(taken)), children, notes)
            yield home, stack
            if has_rows:
                yield (*home, self._rows), rows

    def _axes(self, home: Place, names: Names) -> dict[str, NDArray[Any]]:
        """A sweep's only case is no dimension, nor is a parameter that it gives one value."""
        sweep = self._plan.sweep
        axes = {names.new(name): np.array(values, float) for name, values in sweep.items() if len(values) > 1}
        if len(self._plan.cases) > 1 or not axes:
            axes = {names.new("case"): np.array(self._plan.cases), **axes}
        members = self._members[home]
        if self._by_name and home != CASES:
            for depth, name in enumerate(
                ("label", "analysis")[: len(home) if members[0] in self._plan.tasks else 1]
            ):
                axes[names.new(name)] = np.array([*dict.fromkeys(member[depth] for member in members)])
        return axes
