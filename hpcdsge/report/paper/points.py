"""A job's numbers as points, each labelled by its case, method and swept values, and as in its array."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcdsge.errors import InputError, unknown
from hpcdsge.simulation.summary import ERROR
from hpcdsge.store import Store, TaskEntry
from hpcdsge.store.exhibits import Exhibit, Label, Numbers

Where = dict[str, Label]
Key = tuple[tuple[str, Label], ...]  # a number's labels within its result
_MOST_POINTS = 2_000_000


class Point(NamedTuple):
    where: Where
    value: float | None  # None if its task failed
    error: float = np.nan


class Gathered(NamedTuple):
    numbers: Numbers
    points: list[Point]
    in_arrays: set[str]  # the dimensions that are not the job's


def varying(points: Iterable[Point]) -> list[str]:
    """The dimensions along which the points differ."""
    labels: dict[str, set[Label]] = {}
    for point in points:
        for dim, label in point.where.items():
            labels.setdefault(dim, set()).add(label)
    return [dim for dim, found in labels.items() if len(found) > 1]


def _parts(dim: str, name: str) -> Where:
    """From "base,rho=0.9" come the case "base" and the rho of 0.9. A label with swept options is alike."""
    stem, *swept = re.split(r",(?=[\w.]+=)", name)
    where: Where = {dim: stem}
    for key, _, text in (each.partition("=") for each in swept):
        where[key] = text
        with suppress(ValueError):
            where[key] = float(text)
    return where


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class Gatherer:
    def __init__(self, store: Store) -> None:
        self._store = store

    @cached_property
    def _tasks(self) -> list[tuple[Where, TaskEntry]]:
        """Each with its model and its case."""
        places = ((task.path.split("/"), task) for task in self._store.tasks())
        return [({"model": path[1], **_parts("case", path[2])}, task) for path, task in places]

    def points(self, exhibit: Exhibit, wanted: Sequence[Numbers]) -> list[Gathered]:
        known: dict[str, dict[Label, None]] = {}
        found = [self._gathered(numbers, exhibit.select | numbers.select, known) for numbers in wanted]
        selections = [exhibit.select, *(numbers.select for numbers in wanted)]
        for dim, labels in (pair for select in selections for pair in select.items()):
            if dim not in known and any(point.value is not None for each in found for point in each.points):
                raise InputError(unknown("dimension", dim, known))
            for label in _listed(labels) if dim in known else ():
                if label not in known[dim]:
                    raise InputError(unknown(dim, str(label), map(str, known[dim])))
        for each in found:
            if not each.points:
                raise InputError(f"what is selected leaves nothing of {each.numbers.source!r}")
        return found

    def _gathered(
        self, numbers: Numbers, select: Mapping[str, Any], known: dict[str, dict[Label, None]]
    ) -> Gathered:
        def is_selected(where: Where) -> bool:
            for dim, label in where.items():
                known.setdefault(dim, {})[label] = None
            return all(label in _listed(select.get(dim, label)) for dim, label in where.items())

        results, inner, count = [], dict[Label, dict[Key, None]](), 0
        for source in dict.fromkeys(_listed(numbers.source)):
            for where, path in self._places(source):
                if is_selected(where):
                    values = None
                    if path:
                        values = dict(self._values(self._read(source, path), numbers, select, known))
                        inner.setdefault(where["source"], {}).update(dict.fromkeys(values))
                    results.append((where, values))
                    if (count := count + len(values or ())) > _MOST_POINTS:
                        raise InputError(f"it has more than {_MOST_POINTS:,} numbers; select fewer")

        # A failure gets the labels that its source's other results have, or any others', or those asked for.
        outer = {dim for where, _ in results for dim in where}
        asked = {"array": numbers.array or ""} | {d: x for d, x in numbers.select.items() if d not in outer}
        every = [*dict.fromkeys(key for keys in inner.values() for key in keys)] or [
            tuple(zip(asked, labels, strict=True)) for labels in product(*map(_listed, asked.values()))
        ]
        points = [
            Point(where | dict(key), *(own[key] if own else (None,)))
            for where, own in results
            for key in (inner.get(where["source"], every) if own is None else own)
        ]
        if len({tuple(point.where.items()) for point in points}) < len(points):
            raise InputError(
                f"some numbers of {numbers.source!r} have the same labels, because a swept parameter or "
                "option is named like another dimension; rename the parameter, or write cases in its place"
            )
        in_arrays = {dim for key in every for dim, _ in key}
        orders = {dim: _listed(labels) for dim, labels in select.items() if dim not in in_arrays}
        points.sort(
            key=lambda point: [order.index(point.where.get(dim, order[0])) for dim, order in orders.items()]
        )
        return Gathered(numbers, points, in_arrays)

    def _places(self, source: str) -> Iterator[tuple[Where, str | None]]:
        """Each result's labels and path. One that failed has no path."""
        seen = set()
        is_own = any(
            source in (label := task.path.rpartition("/")[2], _parts("", label)[""])
            for _, task in self._tasks
        )
        for where, task in self._tasks:
            case, _, label = task.path.rpartition("/")
            if source in ("parameters", "steady_state"):
                if case not in seen:
                    seen.add(case)
                    yield where | {"source": source}, case if self._store.group(case).variables else None
            elif is_own:
                if source in (label, _parts("", label)[""]):
                    yield where | _parts("source", label), None if task.failure else task.path
            elif task.kind == "methods":
                where = where | _parts("method", label)
                if source == "solver":
                    yield where | {"source": source}, None if task.failure else f"{task.path}/solution"
                    continue
                for name in (name for name in self._analyses if source in (name, _parts("", name)[""])):
                    seen.add(name)
                    own = task.subtasks.get(name)
                    yield where | _parts("source", name), own.path if own and not own.failure else None
                if not seen and task.failure:
                    yield where | {"source": source}, None

    @cached_property
    def _analyses(self) -> list[str]:
        return [*dict.fromkeys(name for _, task in self._tasks for name in task.subtasks)]

    def _read(self, source: str, path: str) -> xr.Dataset:
        """With its numerical attributes as arrays."""
        group = self._store.group(path)
        if source in ("parameters", "steady_state"):
            return xr.Dataset(group.labelled(source))
        result = xr.Dataset() if source == "solver" else group.to_dataset()
        return result.assign(
            {key: x for key, x in group.attrs.items() if isinstance(x, Real) and key not in result}
        )

    def _values(
        self,
        result: xr.Dataset,
        numbers: Numbers,
        select: Mapping[str, Any],
        known: dict[str, dict[Label, None]],
    ) -> Iterator[tuple[Key, tuple[float, float]]]:
        # A lone label, such as a response's only shock, is selected and named like any other.
        lone = [dim for dim, label in result.coords.items() if not label.ndim]
        result = result.expand_dims(
            [dim for dim in lone if dim in select or f"{{{dim}}}" in str(numbers.label)]
        )
        names = [str(name) for name, array in result.data_vars.items() if array.dtype.kind in "fiub"]
        for name in _listed(numbers.array or ""):
            if name not in names:
                raise InputError(
                    unknown("array", name, names) if name else f"give 'array', one of {', '.join(names)}"
                )
            array, rows = result[name], []
            labels = [array[dim].values.tolist() for dim in array.dims]
            for dim, own in zip(map(str, array.dims), labels, strict=True):
                known.setdefault(dim, {}).update(dict.fromkeys(own))
                rows.append(
                    [own.index(each) for each in _listed(select[dim]) if each in own]
                    if dim in select
                    else range(len(own))
                )
            values = numbers.scale * array.values
            errors = (
                abs(numbers.scale) * result[name + ERROR].values
                if name + ERROR in result
                else np.nan * values
            )
            for at in product(*rows):
                key = ((str(dim), own[row]) for dim, own, row in zip(array.dims, labels, at, strict=True))
                yield (("array", name), *key), (float(values[at]), float(errors[at]))
