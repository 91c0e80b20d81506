"""A store's entries, grouped as a report compares them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from hpcdsge.report.items import Item, Panel, figures
from hpcdsge.report.style import Styles
from hpcdsge.store import Entry, Store, TaskEntry


@dataclass(frozen=True, eq=False)
class Comparison:
    """One analysis of a job, with its result for each method that it succeeded on, within one Scope."""

    store: Store
    entries: Sequence[Entry]
    label: str
    name: str  # the path under which its items are named
    spans_cases: bool
    styles: Styles

    def __iter__(self) -> Iterator[tuple[Entry, xr.Dataset]]:
        # One case's results are kept, since several tables read them. A whole sweep's are too many.
        results = map(self._read, self.entries) if self.spans_cases else self.by_method.values()
        return zip(self.entries, results, strict=True)

    def _read(self, entry: Entry) -> xr.Dataset:
        return self.store.group(f"{entry.path}/{self.label}").to_dataset()

    @cached_property
    def by_method(self) -> dict[str, xr.Dataset]:
        """The results by the method's label. This is meaningful only within a single case."""
        return {entry.label: self._read(entry) for entry in self.entries}

    @cached_property
    def first(self) -> xr.Dataset:
        return next(iter(self))[1]

    def names(self, dimension: str) -> list[Any]:
        return self.first[dimension].values.reshape(-1).tolist()

    def names_with_values(self, variable: str, dimension: str) -> list[Any]:
        """The labels along `dimension` at which some method has a number, so that no panel is empty."""
        arrays = [result[variable] for result in self.by_method.values()]
        return [
            name
            for name in self.names(dimension)
            if any(array.sel({dimension: name}).notnull().any() for array in arrays)
        ]

    def title(self, usual: str) -> str:
        """The usual title, followed by the job's label for the analysis if it gave one."""
        is_labelled = self.label != self.entries[0].analyses[self.label].analysis
        return f"{usual}: {self.label}" if is_labelled else usual

    def figures(self, part: str, title: str, caption: str, panels: Sequence[Panel]) -> list[Item]:
        """Figures that are named `part` under this analysis, or as the analysis if `part` is empty."""
        return figures(f"{self.name}/{part}" if part else self.name, self.title(title), caption, panels)

    @property
    def sample(self) -> str:
        attrs = self.first.attrs
        return f"{attrs['replications']:,} replications of {attrs['periods']:,} periods"

    @property
    def means_note(self) -> str:
        return f"Means over {self.sample}, with standard deviations across them in brackets."


@dataclass(frozen=True, eq=False)
class Scope:
    """The entries of one model, or of one of its cases."""

    store: Store
    model: str
    case: str | None
    entries: Sequence[Entry]
    styles: Styles
    shared: dict[Any, Any] = field(default_factory=dict)  # what is the same for all the cases of the model

    @property
    def name(self) -> str:
        return self.model if self.case is None else f"{self.model}/{self.case}"

    @property
    def solved(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.failure]

    def failed(self, analysis: str | None = None) -> list[Entry]:
        """The entries that have no solution, or no result of the analysis with this label."""
        return [
            entry
            for entry in self.entries
            if entry.failure or (analysis in entry.analyses and entry.analyses[analysis].failure)
        ]

    @property
    def case_names(self) -> list[str]:
        return [*dict.fromkeys(entry.case for entry in self.entries)]

    @cached_property
    def analyses(self) -> dict[str, str]:
        """The kind of each of the model's analyses, by label. A failed solve does not list them."""
        if "analyses" not in self.shared:
            found = next(
                (it.analyses for it in self.store.entries if it.model == self.model and it.analyses), {}
            )
            self.shared["analyses"] = {label: result.analysis for label, result in found.items()}
        return self.shared["analyses"]

    @cached_property
    def comparisons(self) -> dict[str, list[Comparison]]:
        """The analyses that succeeded on some entry, by their kind."""
        found: dict[tuple[str, str], list[Entry]] = {}
        for entry in self.solved:
            for result in entry.analyses.values():
                if not result.failure:
                    found.setdefault((result.analysis, result.label), []).append(entry)
        kinds: dict[str, list[Comparison]] = {}
        for (kind, label), entries in found.items():
            comparison = Comparison(
                self.store, entries, label, f"{self.name}/{label}", self.case is None, self.styles
            )
            kinds.setdefault(kind, []).append(comparison)
        return kinds

    def cases(self) -> list["Scope"]:
        """Those that were solved, estimated or run."""
        found: dict[str, list[Entry]] = {e.case: [] for e in self.store.estimations if e.model == self.model}
        found |= {case: [] for model, case in _other_cases(self.store) if model == self.model}
        for entry in self.entries:
            found.setdefault(entry.case, []).append(entry)
        return [
            Scope(self.store, self.model, case, entries, self.styles, self.shared)
            for case, entries in found.items()
        ]


def models_of(store: Store, styles: Styles) -> list[Scope]:
    """One Scope for each model of the store."""
    found: dict[str, list[Entry]] = {}
    for entry in store.entries:
        found.setdefault(entry.model, []).append(entry)
    found |= {entry.model: [] for entry in store.estimations if entry.model not in found}
    found |= {model: [] for model, _ in _other_cases(store) if model not in found}
    return [Scope(store, model, None, entries, styles) for model, entries in found.items()]


def _other_cases(store: Store) -> list[list[str]]:
    """The model and the case of each command, search for a rule, and path."""
    return [task.path.split("/")[1:3] for task in (*store.commands, *store.rules, *store.paths)]


def commands_by_case(store: Store) -> dict[tuple[str, str], list[TaskEntry]]:
    found: dict[tuple[str, str], list[TaskEntry]] = {}
    for task in store.commands:
        _, model, case, _ = task.path.split("/")
        found.setdefault((model, case), []).append(task)
    return found
