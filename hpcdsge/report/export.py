"""Tables and figures as separate files."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from itertools import product
from pathlib import Path

import xarray as xr

from hpcdsge import files
from hpcdsge.errors import InputError, unknown
from hpcdsge.report import cells, estimation
from hpcdsge.report.contents import SECTIONS, opening_items
from hpcdsge.report.drawing import render
from hpcdsge.report.items import Cell, Column, Figure, Item, Table
from hpcdsge.report.results import Scope, models_of
from hpcdsge.report.style import Styles
from hpcdsge.store import Store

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
        After the last item, if one of `patterns` matched nothing.
    """
    names, unmatched = [], list(patterns)
    for item in _arrays(store) if data else _everything(store):
        names.append(item.name)
        matching = [p for p in patterns if f"{item.name}/".startswith(f"{p}/") or fnmatchcase(item.name, p)]
        unmatched = [pattern for pattern in unmatched if pattern not in matching]
        if matching or not patterns:
            yield item
    if unmatched:
        raise InputError(f"{unknown('table or figure', unmatched[0], dict.fromkeys(names))} (see --list)")


def write(items: Sequence[Item], folder: Path, formats: Sequence[str]) -> Iterator[Path]:
    """Write tables and figures as files, each named after its item.

    Parameters
    ----------
    items : sequence of Table or Figure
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
    taken: set[str] = set()
    for item, file_format in product(items, formats):
        if isinstance(item, Table) != (file_format in TABLE_WRITERS):
            continue
        path = folder / _file_name(item.name, file_format, taken)
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.replacing(path) as draft:
            if isinstance(item, Figure):
                draft.write_bytes(render(item, file_format))
            else:
                with draft.open("w", encoding="utf-8", newline="") as file:
                    TABLE_WRITERS[file_format](item, file)
        yield path


def _file_name(name: str, suffix: str, taken: set[str]) -> str:
    """A relative path that stays inside its folder, and is unique even where letter case is ignored."""
    stem = "/".join(re.sub(r"^\.|[^\w.,=+-]+", "_", part)[:60] or "_" for part in name.split("/"))
    while f"{stem}.{suffix}".casefold() in taken:
        stem += "_"
    taken.add(f"{stem}.{suffix}".casefold())
    return f"{stem}.{suffix}"


def _everything(store: Store) -> Iterator[Item]:
    styles = Styles(entry.label for entry in store.entries)
    yield from opening_items(store, styles)
    for entry in store.estimations:
        yield from estimation.details(Scope(store, entry.model, entry.case, [], styles))
    for model in models_of(store, styles):
        for scope, section in product([model, *model.cases()], SECTIONS):
            yield from section.items(scope)


def _arrays(store: Store) -> Iterator[Item]:
    """Each policy and result in long form: one table for each set of dimensions that its arrays have."""
    for entry in store.entries:
        labels = [label for label, result in entry.analyses.items() if not result.failure]
        for label in [] if entry.failure else ["policy", *labels]:
            dataset = store.group(f"{entry.path}/{label}").to_dataset()
            groups: dict[tuple[str, ...], list[str]] = {}
            for name, values in dataset.data_vars.items():
                groups.setdefault(tuple(map(str, values.dims)), []).append(str(name))
            for dims, names in groups.items():
                extra = [str(name) for name in dataset[names].coords if name not in dims]
                part = "" if len(groups) == 1 else "/" + ("-".join(dims) or "scalars")
                columns = [Column(name) for name in (*dims, *extra, *names)]
                rows = partial(_long_rows, dataset, dims, [*dims, *extra, *names])
                yield Table(f"{entry.path[1:]}/{label}{part}", f"{label} of {entry.label}", "", columns, rows)


def _long_rows(dataset: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> Iterator[Sequence[Cell]]:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = [dataset[name].variable.set_dims(sizes).transpose(*dims).values for name in names]
    for first in range(0, columns[0].size, 10_000):
        yield from zip(*(column.flat[first : first + 10_000].tolist() for column in columns), strict=True)
