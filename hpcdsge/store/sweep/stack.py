"""One stack: the same group of every case, as arrays whose leading dimensions are the sweep's.

The stack's own group is for the user. A group inside it, `rows`, has the rows' attributes and text along one
dimension, since Octave cannot load a file that has text along two. It also has what `reading` needs:

- `index`, as JSON: the `columns`, each an array or an attribute with its place, and the `forms`, each a list
  of the columns that some rows have, with the shapes that they had.
- `form`, the number of each row's form, or -1 if there is no such group.
- `crc`, the CRC-32 of each row's arrays, so that a row is checked without reading the others.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdsge.parallel import mapped
from hpcdsge.store.group import Attributes, Group, Variable
from hpcdsge.store.sweep.spool import Field, Records, Spool, Spooled

# These differ between two runs of a job, whose arrays are to be equal. So they stay attributes, as lists.
_OF_THE_RUN = ("seconds", "host", "workers", "bytes_exchanged", "resumed")
_BOOKKEEPING = ("failed", "too_large", "row", "index", "index_byte", "form", "crc")


class Names:
    """The names in use in a group. A new one that would clash gets a trailing underscore."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def new(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def axis_names(groups: Iterable[str]) -> Names:
    return Names([*groups, *_BOOKKEEPING])


@dataclass
class _Column:
    """An array or an attribute, in all the rows that have it with the same dimensions and type."""

    number: int
    name: str
    dims: tuple[str, ...] | None  # None for an attribute
    kind: str  # a type of number, "text" or "json"
    attrs: Attributes
    sources: list[tuple[Records, int]] = field(default_factory=list)

    @property
    def fields(self) -> list[Field]:
        return [records.fields[index] for records, index in self.sources]

    @property
    def dtype(self) -> np.dtype:
        return max((field.dtype for field in self.fields), key=lambda dtype: dtype.itemsize)

    def spooled(self, leading: tuple[int, ...], shape: tuple[int, ...] = ()) -> Any:
        kind = self.dtype.kind
        ends = np.iinfo(self.dtype) if kind in "iu" else None
        fill = (ends.min or ends.max) if ends else np.nan if kind == "f" else b""
        return Spooled(self.sources, Field(shape, self.dtype), fill, leading)

    def variable(self, dims: tuple[str, ...], data: Spooled) -> Variable:
        attrs = dict(self.attrs)
        held = sum(len(records.rows) * records.fields[index].nbytes for records, index in self.sources)
        if self.dtype.kind in "iu" and held < data.nbytes:  # xarray then shows the gaps as NaN
            attrs.pop("dtype", None)
            attrs["_FillValue"] = self.dtype.type(data.fill)
        return Variable(dims, data, attrs)  # type: ignore[arg-type]

    def common(self, count: int) -> NDArray[Any] | None:
        """The longest row, if every other is its beginning."""
        longest, dtype = b"", self.dtype
        for records, index in self.sources:
            for _, values in records.read(index, 0, count):
                first, content = values[:1].astype(dtype).tobytes(), values.astype(dtype).tobytes()
                shorter, longest = sorted((first, longest), key=len)
                if content != first * len(values) or not longest.startswith(shorter):
                    return None
        return np.frombuffer(longest, dtype)


class _Form(NamedTuple):
    records: Records
    description: str  # as JSON


class Stack:
    def __init__(self, count: int, spool: Spool) -> None:
        self._count, self._spool = count, spool
        self._columns: dict[tuple[Any, ...], _Column] = {}
        self._forms: dict[tuple[Any, ...], _Form] = {}
        self._crc, self._has_failed = np.zeros(count, np.uint32), np.ones(count, bool)

    def add(self, row: int, group: Group) -> None:
        """Rows come in rising order. A large array is left out, since its group is also written whole."""
        arrays = {name: variable for name, variable in group.variables.items() if not is_large(variable)}
        packed = {name: _packed(value) for name, value in group.attrs.items()}
        key = (
            len(arrays) == len(group.variables),
            tuple(
                (name, dims, data.shape, data.dtype, repr(own)) for name, (dims, data, own) in arrays.items()
            ),
            tuple((name, kind, len(content)) for name, (kind, content) in packed.items()),
        )
        if key not in self._forms:
            self._forms[key] = self._new_form(arrays, packed, is_whole=key[0])
        numbers = b"".join(variable.data.tobytes() for variable in arrays.values())
        self._crc[row], self._has_failed[row] = zlib.crc32(numbers), "failure" in group.attrs
        self._spool.add(
            self._forms[key].records, row, numbers + b"".join(each for _, each in packed.values())
        )

    def _new_form(
        self, arrays: Mapping[str, Variable], packed: Mapping[str, tuple[str, bytes]], is_whole: bool
    ) -> _Form:
        fields: list[Field] = []
        columns: list[_Column] = []
        description: dict[str, Any] = {"is_whole": is_whole, "arrays": [], "attributes": []}
        for name, (dims, data, own) in arrays.items():
            columns.append(
                self._column(name, dims, "text" if data.dtype.kind == "S" else data.dtype.str, own)
            )
            fields.append(Field(data.shape, data.dtype))
            description["arrays"].append([columns[-1].number, dims, data.shape, data.dtype.str, own])
        for name, (kind, content) in packed.items():
            columns.append(self._column(name, None, kind, {}))
            fields.append(Field((), np.dtype(f"S{len(content)}" if kind in ("text", "json") else kind)))
            description["attributes"].append(columns[-1].number)
        records = Records(fields, self._spool.file)
        for index, column in enumerate(columns):
            column.sources.append((records, index))
        return _Form(records, json.dumps(description))

    def _column(self, name: str, dims: tuple[str, ...] | None, kind: str, attrs: Attributes) -> _Column:
        new = _Column(len(self._columns), name, dims, kind, attrs)
        column = self._columns.setdefault((name, dims, kind), new)
        column.attrs = {key: value for key, value in column.attrs.items() if attrs.get(key) == value}
        return column

    def groups(
        self, axes: Mapping[str, NDArray[Any]], taken: Iterable[str], notes: Mapping[str, Any]
    ) -> tuple[Group, Group]:
        """The stack and its `rows`. No array is given a name in `taken`. The `notes` join the index."""
        leading, names = tuple(map(len, axes.values())), axis_names([*taken, *axes])
        stack = Group({}, {name: Variable.encode((name,), values) for name, values in axes.items()})
        stack.variables["failed"] = Variable.encode(tuple(axes), self._has_failed.reshape(leading))
        if large := [row for key, form in self._forms.items() if not key[0] for row in form.records.rows]:
            is_large_row = np.isin(np.arange(self._count), large).reshape(leading)
            stack.variables["too_large"] = Variable.encode(tuple(axes), is_large_row)
        rows = Group()
        places = self._place_arrays(axes, stack, rows, names) | self._place_attributes(
            axes, stack, rows, names
        )

        forms: dict[str, int] = {}
        numbers = np.full(self._count, -1, np.int32)
        for records, description in self._forms.values():
            numbers[records.rows] = forms.setdefault(description, len(forms))
        columns = [
            {"name": each.name, "kind": each.kind, **places[each.number]} for each in self._columns.values()
        ]
        index = json.dumps({**notes, "columns": columns, "forms": [*map(json.loads, forms)]})
        rows.variables["index"] = Variable(("index_byte",), np.frombuffer(index.encode(), np.uint8), {})
        rows.variables["form"] = Variable(("row",), numbers, {})
        rows.variables["crc"] = Variable(("row",), self._crc, {})
        return stack, rows

    def _place_arrays(
        self, axes: Mapping[str, NDArray[Any]], stack: Group, rows: Group, names: Names
    ) -> dict[int, Attributes]:
        """Each dimension is as long as it is in any row. Axes and text that the rows share are kept once."""
        columns = [column for column in self._columns.values() if column.dims is not None]
        sizes: dict[str, int] = {}
        for column in columns:
            for each in column.fields:
                for dim, size in zip(column.dims or (), each.shape, strict=True):
                    sizes[dim] = max(size, sizes.get(dim, 0))
        renamed = {dim: names.new(dim) for dim in sizes}
        labels = {name for text in self._texts("coordinates") for name in text.split()}
        places, coordinates = {}, []
        for column in columns:
            dims, shape = (
                tuple(renamed[dim] for dim in column.dims or ()),
                tuple(map(sizes.__getitem__, column.dims or ())),
            )
            is_axis = column.dims == (column.name,)
            is_alone = is_axis and sum(other.dims == (other.name,) == column.dims for other in columns) == 1
            is_list = column.kind == "text" and len(dims) == 1 and not is_axis  # such as each equation's unit
            common = column.common(self._count) if is_alone or is_list else None
            if common is not None and common.shape == shape:
                name = names.new(column.name) if is_list else dims[0]
                stack.variables[name] = Variable(dims, common, column.attrs)
                places[column.number] = {"in": "common", "as": name, "shape": shape}
                coordinates += [name] * (column.name in labels)
                continue
            name = names.new(f"{column.name}_values" if is_axis else column.name)
            if column.kind == "text":
                text = np.asarray(column.spooled((self._count,), shape)).ravel()
                rows.variables[name] = Variable((names.new(f"{name}_item") if shape else "row",), text, {})
            else:
                data = column.spooled(tuple(map(len, axes.values())), shape)
                stack.variables[name] = column.variable((*axes, *dims), data)
                coordinates += [name] * (is_axis or column.name in labels)
            places[column.number] = {
                "in": "rows" if column.kind == "text" else "stack",
                "as": name,
                "shape": shape,
            }
        if coordinates:
            stack.attrs["coordinates"] = " ".join(coordinates)
        return places

    def _texts(self, name: str) -> set[str]:
        """The distinct values of an attribute."""
        column = self._columns.get((name, None, "text"))
        blocks = (
            records.read(index, 0, self._count) for records, index in (column.sources if column else ())
        )
        return {text.decode() for block in blocks for _, values in block for text in set(values.tolist())}

    def _place_attributes(
        self, axes: Mapping[str, NDArray[Any]], stack: Group, rows: Group, names: Names
    ) -> dict[int, Attributes]:
        """One that all the results share stays an attribute. Any other becomes an array."""
        places: dict[int, Attributes] = {}
        results = np.count_nonzero(~self._has_failed)
        for column in (column for column in self._columns.values() if column.dims is None):
            common, flat = column.common(self._count), column.spooled((self._count,))
            having = sum(np.count_nonzero(~self._has_failed[records.rows]) for records, _ in column.sources)
            if column.name in _OF_THE_RUN and column.kind != "json":
                name = names.new(column.name)
                values = (np.asarray(flat) if common is None else common).tolist()
                rows.attrs[name] = [each.decode() for each in values] if column.kind == "text" else values
                places[column.number] = {"in": "attribute", "as": name}
            elif common is not None and having == results > 0:
                value = unpacked(common.item(), column.kind)
                if column.name != "coordinates":
                    stack.attrs[column.name] = value
                places[column.number] = {"in": "index", "value": value}
            else:
                name = names.new(column.name)
                rows.variables[name] = column.variable(("row",), flat)
                if flat.dtype.kind != "S":
                    data = column.spooled(tuple(map(len, axes.values())))
                    stack.variables[name] = column.variable(tuple(axes), data)
                places[column.number] = {"in": "rows", "as": name}
        return places


def is_large(variable: Variable) -> bool:
    return variable.data.nbytes > mapped.PIECE_BYTES


def _packed(value: Any) -> tuple[str, bytes]:
    """An attribute's kind and bytes. Text is padded to a power of two, so that the rows have few forms."""
    if isinstance(value, float):
        return "<f8", struct.pack("<d", value)
    if isinstance(value, int):
        return "<i8", struct.pack("<q", value)
    kind, text = ("text", value.encode()) if isinstance(value, str) else ("json", json.dumps(value).encode())
    return kind, text.ljust(1 << math.ceil(math.log2(max(len(text), 8))), b"\0")


def unpacked(value: Any, kind: str) -> Any:
    return value.decode() if kind == "text" else json.loads(value) if kind == "json" else value
