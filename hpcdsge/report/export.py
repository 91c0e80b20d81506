"""Tables and figures as separate files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import xarray as xr

from hpcdsge import files
from hpcdsge.errors import InputError, unknown
from hpcdsge.report import cells, estimation, paper
from hpcdsge.report.commands import answered
from hpcdsge.report.contents import OPENING, SECTIONS
from hpcdsge.report.drawing import render
from hpcdsge.report.failures import in_place_of
from hpcdsge.report.items import Cell, Column, Figure, Item, Table
from hpcdsge.report.paths import distinct_paths, placed
from hpcdsge.report.results import Scope, commands_by_case, models_of
from hpcdsge.report.style import Styles
from hpcdsge.store import EstimationEntry, Store, TaskEntry

TABLE_WRITERS = {"csv": cells.write_csv, "tex": cells.write_latex}


def items_of(store: Store, patterns: Sequence[str] = (), data: bool = False) -> Iterator[Item]:
    """Find a store's tables and figures by name.

    Parameters
    ----------
    store : Store
        The results of a job.
    patterns : sequence of str, optional
        Each is an item's name, the start of its path such as "growth/extreme", or a pattern such as "*/rmse".
        By default, every item is taken.
    data : bool, optional
        Give the stored arrays as tables with one row for each point, in place of the report's items.

    Yields
    ------
    Table or Figure
        The items, which `write` turns into files.

    Raises
    ------
    InputError
        Before the first item, if one of `patterns` matches nothing.
    """
    names, unmatched, held = [], list(patterns), []
    for item in _candidates(store, patterns, data):
        matching = [pattern for pattern in patterns if _matches(item.name, pattern)]
        if matching or not patterns:
            held.append(item)
        if unmatched := [pattern for pattern in unmatched if pattern not in matching]:
            names.append(item.name)
        else:
            yield from held
            held.clear()
    if unmatched:
        names += [*OPENING, *(f"{entry.model}/{entry.case}" for entry in store.entries)]
        nearest = unknown("table or figure", unmatched[0], dict.fromkeys(names))
        raise InputError(f"{nearest} (see --list)")


def write(items: Iterable[Item], folder: Path, formats: Sequence[str]) -> Iterator[Path]:
    """Write tables and figures as files, each named after its item.

    Parameters
    ----------
    items : iterable of Table or Figure
        As `items_of` gives them.
    folder : Path
        Where the files go. Folders are created as needed, and existing files are replaced.
    formats : sequence of str
        Tables are written in those of "csv" and "tex" that are listed, and figures in the others: "pdf",
        "png" or "svg".

    Yields
    ------
    Path
        Each file, once it is written. Nothing is written until the generator is consumed.
    """
    for item, file_format in ((item, file_format) for item in items for file_format in formats):
        if isinstance(item, Table) != (file_format in TABLE_WRITERS):
            continue
        path = folder / f"{item.path}.{file_format}"
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.replacing(path) as draft:
            if isinstance(item, Figure):
                draft.write_bytes(render(item, file_format))
            else:
                with draft.open("w", encoding="utf-8", newline="") as file:
                    TABLE_WRITERS[file_format](item, file)
        yield path


def _matches(name: str, pattern: str) -> bool:
    return f"{name}/".startswith(f"{pattern}/") or fnmatchcase(name, pattern)


def _candidates(store: Store, patterns: Sequence[str], data: bool) -> Iterator[Item]:
    """The items, with their paths, of each model and case in which one of the patterns could match."""
    # What the name of a match, with a slash added, must begin with.
    starts = [re.split(r"[*?[]", f"{pattern}/")[0] for pattern in patterns] or [""]

    def is_wanted(name: str) -> bool:
        return any(f"{name}/".startswith(start) or start.startswith(f"{name}/") for start in starts)

    styles = Styles(entry.label for entry in store.entries)
    for name, make in () if data else OPENING.items():
        if not patterns or any(_matches(name, pattern) for pattern in patterns):
            yield from (replace(item, path=item.name) for item in make(store, styles))
    if not data and is_wanted(paper.FOLDER) and "exhibits" in store.attrs:
        # A figure of many panels is split, and its parts' names go on from its own.
        laid_out = paper.exhibits(
            store, lambda name: is_wanted(name) or any(s.startswith(f"{name}-") for s in starts)
        )
        yield from placed(laid_out, paper.FOLDER, paper.FOLDER)
    estimations = {(entry.model, entry.case): entry for entry in store.estimations}
    models, commands = models_of(store, styles), commands_by_case(store)
    for model, folder in zip(models, distinct_paths([model.model for model in models]), strict=True):
        cases = {str(case.case): case for case in model.cases()}
        folders = dict(zip(cases, distinct_paths(list(cases)), strict=True))
        # The model's own tables read every case, so they are not made for a pattern within one case.
        within = {f"{model.name}/{case}" for case in cases} - {
            comparison.name for kind in model.comparisons.values() for comparison in kind
        }
        if (
            not data
            and is_wanted(model.name)
            and any("/".join(s.split("/")[:-1][:2]) not in within for s in starts)
        ):
            yield from placed(_sections(model), model.name, folder, folders.values())
        for name, case in cases.items():
            if is_wanted(case.name):
                ran = commands.get((case.model, name), [])
                items = (
                    _arrays(case, ran) if data else _sections(case, estimations.get((case.model, name)), ran)
                )
                yield from placed(items, case.name, f"{folder}/{folders[name]}")


def _sections(
    scope: Scope, estimated: EstimationEntry | None = None, commands: Sequence[TaskEntry] = ()
) -> Iterator[Item]:
    yield from estimation.details(scope.store, estimated) if estimated else ()
    for answers in answered(scope.store, commands, scope.styles):
        yield from answers.items()
    for section in SECTIONS:
        yield from section.items(scope)


def _arrays(case: Scope, commands: Sequence[TaskEntry]) -> Iterator[Item]:
    """Each policy and result in long form: one table for each set of dimensions that its arrays have."""
    titles = {task.path: task.name for task in commands if not task.failure}
    for entry in case.solved:
        labels = [label for label, result in entry.analyses.items() if not result.failure]
        titles |= {f"{entry.path}/{label}": f"{label} of {entry.label}" for label in ["policy", *labels]}
    failures = [(task.path, task.failure) for task in commands]
    for entry in case.entries:
        failures += [
            (entry.path, entry.failure),
            *((f"{entry.path}/{r.label}", r.failure) for r in entry.analyses.values()),
        ]
    for path, failure in failures:
        yield from [in_place_of(path[1:], "Failed", [(path.split("/")[3], failure)])] if failure else ()
    for path, title in titles.items():
        dataset = case.store.group(path).to_dataset()
        groups: dict[tuple[str, ...], list[str]] = {}
        for name, values in dataset.data_vars.items():
            groups.setdefault(tuple(map(str, values.dims)), []).append(str(name))
        for dims, names in groups.items():
            extra = [str(name) for name in dataset[names].coords if name not in dims]
            part = "" if len(groups) == 1 else "/" + ("-".join(dims) or "scalars")
            columns = [Column(name) for name in (*dims, *extra, *names)]
            rows = partial(_long_rows, dataset, dims, [*dims, *extra, *names])
            yield Table(f"{path[1:]}{part}", title, "", columns, rows)


def _long_rows(dataset: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> Iterator[Sequence[Cell]]:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = [dataset[name].variable.set_dims(sizes).transpose(*dims).values for name in names]
    for first in range(0, columns[0].size, 10_000):
        yield from zip(*(column.flat[first : first + 10_000].tolist() for column in columns), strict=True)
