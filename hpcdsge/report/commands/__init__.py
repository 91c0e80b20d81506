"""The tables and figures of a model file's commands, for the terminal, the report and `plot`.

A command's line in `MAKERS` names a function from its `Answers` to its items. They need only its Dataset.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcdsge.report.items import Cell, Column, Item, Table
from hpcdsge.report.lines import T, draw_lines
from hpcdsge.report.style import Styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from hpcdsge.store import Store, TaskEntry

MAKERS = {
    **dict.fromkeys(("estimation", "calib_smoother", "forecast"), "estimation.items"),
    **dict.fromkeys(("shock_decomposition", "plot_shock_decomposition"), "estimation.decomposition"),
    "identification": "estimation.identification",
    "steady": "checks.steady",
    "resid": "checks.resid",
    "check": "checks.check",
    "model_diagnostics": "checks.model_diagnostics",
    "stoch_simul": "stoch_simul.items",
    "ramsey_policy": "policy.optimal_policy",
    "discretionary_policy": "policy.optimal_policy",
    "evaluate_planner_objective": "policy.objective",
    "osr": "policy.osr",
    **dict.fromkeys(("perfect_foresight_solver", "simul", "extended_path", "occbin_solver"), "paths.items"),
}
OWN = "the file's own"


@dataclass(frozen=True, eq=False)
class Answers:
    """One command's results: the file's own, and those of any methods that answered it too."""

    command: str
    name: str  # the path under which its items are named
    title: str
    read: Callable[[], Mapping[str, Dataset]]
    styles: Styles

    @cached_property
    def by_method(self) -> Mapping[str, Dataset]:
        return self.read()

    @property
    def first(self) -> Dataset:
        return next(iter(self.by_method.values()))

    def draw(self, results: Mapping[str, T], curve: Callable[[T], tuple[Any, Any]], axes: Axes) -> None:
        """A curve for each method. The file's own is dashed, so goes on top. A lone one needs no legend."""
        results = dict(sorted(results.items(), key=lambda item: item[0] == OWN))
        draw_lines(
            {label * (len(results) > 1): each for label, each in results.items()}, self.styles, curve, axes
        )

    def items(self) -> Iterator[Item]:
        if self.command in MAKERS:
            module, _, function = MAKERS[self.command].partition(".")
            yield from getattr(import_module(f"{__name__}.{module}"), function)(self)


def overview(store: Store) -> list[Item]:
    """A row for each command, for the top of the report."""

    def rows() -> Iterator[list[Cell]]:
        for task in (task for task in store.commands if task.name != "file"):
            remark = "failed" if task.failure else "warnings" * ("warnings" in task.attrs)
            yield [*task.path.split("/")[1:], task.attrs.get("line"), task.attrs.get("seconds"), remark]

    columns = [*map(Column, ("model", "case", "command", "line")), Column("seconds", ".3f"), Column("remark")]
    return [Table("commands", "The file's commands", "", columns, rows)] if store.commands else []


def lone(command: str, name: str, result: Dataset) -> Answers:
    """For a result like a command's that no command gave, as a job's own estimation."""
    return Answers(command, name, "", lambda: {OWN: result}, Styles([]))


def answered(store: Store, commands: Sequence[TaskEntry], styles: Styles) -> list[Answers]:
    """Those of one case's commands that have a result."""
    by_number: dict[int, list[TaskEntry]] = {}
    for task in commands:
        if not task.failure and "number" in task.attrs:
            by_number.setdefault(task.attrs["number"], []).append(task)
    lines = [(tasks[0].name, tasks[0].attrs["line"]) for tasks in by_number.values()]
    is_in_loop = len(set(lines)) < len(lines)

    def answers_of(tasks: list[TaskEntry]) -> Answers:
        def read() -> dict[str, Dataset]:
            return {task.attrs.get("answered_by", OWN): store.result(task.path) for task in tasks}

        first = tasks[0]
        title = f"{first.path.rpartition('/')[2] if is_in_loop else first.name}, line {first.attrs['line']}"
        return Answers(first.name, first.path[1:], title, read, styles)

    return [*map(answers_of, by_number.values())]
