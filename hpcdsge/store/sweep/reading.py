"""The rows of a model's stacks, given back as the groups that they were. `stack` describes what is read."""

from __future__ import annotations

import json
import math
import mmap
import os
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdsge.store import netcdf
from hpcdsge.store.group import Attributes, Group, Variable
from hpcdsge.store.nodes import FileNode, Node
from hpcdsge.store.sweep.stack import unpacked
from hpcdsge.store.sweep.writing import CASE_NAME, CASES, Place


class _Stack:
    def __init__(self, node: FileNode, rows_name: str) -> None:
        self._node, self._rows = node, node.at(rows_name).read(mmap.ACCESS_READ)
        self.index = json.loads(self._rows.variables["index"].data.tobytes())
        self.forms = self._rows.variables["form"].data
        self._columns = self.index["columns"]
        self._arrays: dict[str, tuple[int, np.dtype]] = {}  # offsets in the file, and types

    def attributes(self, row: int) -> Attributes:
        attrs = {}
        for number in self.index["forms"][self.forms.item(row)]["attributes"]:
            column = self._columns[number]
            if column["in"] == "index":
                value = column["value"]
                attrs[column["name"]] = list(value) if isinstance(value, list) else value
            elif column["in"] == "attribute":
                values = self._rows.attrs[column["as"]]
                attrs[column["name"]] = values[row if len(values) > 1 else 0]
            else:
                attrs[column["name"]] = unpacked(
                    self._rows.variables[column["as"]].data.item(row), column["kind"]
                )
        return attrs

    def variables(self, row: int) -> dict[str, Variable] | None:
        """None if the row has large arrays, which are at the group's own path."""
        form, variables, checksum = self.index["forms"][self.forms.item(row)], {}, 0
        if not form["is_whole"]:
            return None
        for number, dims, shape, dtype, attrs in form["arrays"]:
            column = self._columns[number]
            own: Any = *map(slice, shape), ...
            data = self._padded(column, row)[own].astype(dtype, order="C")
            checksum = zlib.crc32(data.tobytes(), checksum)
            variables[column["name"]] = Variable(tuple(dims), data, dict(attrs))
        if checksum != self._rows.variables["crc"].data[row]:
            raise netcdf.ChecksumError(f"row {row} of the group {self._node.group.name} fails its checksum")
        return variables

    def _padded(self, column: Attributes, row: int) -> NDArray[Any]:
        name, shape, size = column["as"], column["shape"], math.prod(column["shape"])
        if column["in"] == "rows":
            return self._rows.variables[name].data[row * size : (row + 1) * size].reshape(shape)
        if name not in self._arrays:
            dataset = self._node.group[name]
            self._arrays[name] = dataset.id.get_offset() or 0, dataset.dtype
        offset, dtype = self._arrays[name]
        offset += row * size * dtype.itemsize * (column["in"] == "stack")
        return np.ndarray(shape, dtype, os.pread(self._node.file.fileno(), size * dtype.itemsize, offset))


class StackedModel(Node):
    """`own` is the model's own group, and `stacks` the one that holds its stacks."""

    def __init__(self, own: FileNode, stacks: FileNode, index: str) -> None:
        self.own, self._node, self._rows_name = own, stacks, index.rpartition("/")[2]
        self._stacks: dict[Place, _Stack] = {}
        self._homes: dict[Place, tuple[Place, int]] = {}
        self.children: dict[Place, list[str]] = {}
        for place, home, position in self._stack(CASES).index["places"]:
            self._homes[tuple(place)] = tuple(home), position
            if place:
                self.children.setdefault(tuple(place[:-1]), []).append(place[-1])

    def _stack(self, home: Place) -> _Stack:
        if home not in self._stacks:
            self._stacks[home] = _Stack(self._node.at(*home), self._rows_name)
        return self._stacks[home]

    def row(self, case: int, place: Place) -> tuple[_Stack, int] | None:
        if place not in self._homes:
            return None
        home, position = self._homes[place]
        stack = self._stack(home)
        row = case * stack.index["width"] + position
        return (stack, row) if stack.forms.item(row) >= 0 else None

    @cached_property
    def _cases(self) -> dict[str, int]:
        stack = self._stack(CASES)
        return {stack.attributes(row)[CASE_NAME]: row for row in range(len(stack.forms))}

    def __iter__(self) -> Iterator[str]:
        return iter(self._cases)

    def __contains__(self, name: str) -> bool:
        return name in self._cases

    def child(self, name: str) -> Node:
        return _Row(self, name, self._cases[name], ())

    def attributes(self) -> Attributes:
        return self.own.attributes()

    def read(self, access: int) -> Group:
        return self.own.read(access)


class _Row(Node):
    def __init__(self, model: StackedModel, case: str, number: int, place: Place) -> None:
        self._model, self._case, self._number, self._place = model, case, number, place
        if (found := model.row(number, place)) is None:
            raise KeyError("/".join([case, *place]))
        self._stack, self._row = found

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._model.children.get(self._place, ()) if name in self)

    def __contains__(self, name: str) -> bool:
        return self._model.row(self._number, (*self._place, name)) is not None

    def child(self, name: str) -> Node:
        return _Row(self._model, self._case, self._number, (*self._place, name))

    def attributes(self) -> Attributes:
        attrs = self._stack.attributes(self._row)
        if not self._place:
            del attrs[CASE_NAME]
        return attrs

    def read(self, access: int) -> Group:
        if (variables := self._stack.variables(self._row)) is None:
            return self._model.own.at(self._case, *self._place).read(access)
        return Group(self.attributes(), variables)


class Root(FileNode):
    """The root of a store, whose children are its models, however each is stored."""

    @cached_property
    def sweep(self) -> str | None:
        """The name of the group that holds the stacks."""
        return self.group.attrs.get("sweep")

    @cached_property
    def _models(self) -> dict[str, Node | None]:
        return {}

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.group if name != self.sweep)

    def child(self, name: str) -> Node | None:
        if name not in self._models:
            stacks = self.at(self.sweep, name) if self.sweep and name in self.at(self.sweep) else None
            if stacks and (index := stacks.attributes().get("index")):
                self._models[name] = StackedModel(self.at(name), stacks, index)
            else:
                self._models[name] = super().child(name)
        return self._models[name]
