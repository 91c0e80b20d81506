"""A Dataset in the plain types that every HDF5 reader understands, and without the cost of xarray."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcdsge.numerics import Dataset
from hpcdsge.parallel import mapped

Attributes = dict[str, Any]  # text, numbers, and flat lists of either

_COMPLEX = "real_imaginary"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    data: NDArray[Any]  # real numbers, or UTF-8 text of a fixed length
    attrs: Attributes

    @classmethod
    def encode(
        cls, dims: tuple[str, ...], values: ArrayLike, attrs: Mapping[Any, Any] | None = None
    ) -> Variable:
        data, attrs = np.asarray(values), plain(attrs or {})
        if data.dtype.kind in "UOT":
            text = np.array([str(item).encode(errors="replace") for item in data.flat], bytes)
            # netCDF would take strings of one byte for the letters of a word.
            data = text.astype(f"S{max(text.itemsize, 2)}").reshape(data.shape)
        elif data.dtype.kind == "b":
            data, attrs["dtype"] = data.astype(np.int8), "bool"
        elif data.dtype.kind == "c":
            dims, data = (*dims, _COMPLEX), np.stack([data.real, data.imag], axis=-1)
        elif data.dtype.kind not in "iuf":
            raise TypeError(f"a store cannot hold an array of {data.dtype}")
        return cls(dims, data, attrs)

    def decode(self) -> tuple[tuple[str, ...], NDArray[Any], Attributes]:
        dims, data, attrs = self.dims, self.data, dict(self.attrs)
        if data.dtype.kind == "S":
            data = np.array([item.decode() for item in data.flat], str).reshape(data.shape)
        elif attrs.pop("dtype", None) == "bool":
            data = data.astype(bool)
        elif data.dtype.kind in "iu" and "_FillValue" in attrs:  # a stack's gaps, as xarray shows them
            data = np.where(data == attrs.pop("_FillValue"), np.nan, data)
        elif dims[-1:] == (_COMPLEX,):
            dims, data = dims[:-1], np.ascontiguousarray(data, float).view(complex)[..., 0]
        return dims, data, attrs


@dataclass
class Group:
    attrs: Attributes = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)

    @classmethod
    def from_dataset(cls, dataset: Dataset) -> Group:
        attrs = plain(dataset.attrs)
        if labels := [str(name) for name in dataset.coords if name not in dataset.dims]:
            attrs["coordinates"] = " ".join(labels)
        variables = {
            str(name): Variable.encode(tuple(map(str, variable.dims)), variable.values, variable.attrs)
            for name, variable in dataset.variables.items()
        }
        return cls(attrs, variables)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, tuple[Any, ArrayLike]], attrs: Mapping[str, Any]) -> Group:
        """Each array comes with its dimensions, or with the name of its only one."""
        variables = {
            name: Variable.encode((dims,) if isinstance(dims, str) else dims, values)
            for name, (dims, values) in arrays.items()
        }
        return cls(plain(attrs), variables)

    def to_dataset(self, is_indexed: bool = True) -> Dataset:
        """Unless it `is_indexed`, an axis that is mapped from a file stays there."""
        import xarray as xr

        attrs = dict(self.attrs)
        labels = attrs.pop("coordinates", "").split()
        variables = {name: variable.decode() for name, variable in self.variables.items()}
        mapped_axes = [
            name
            for name, (dims, data, _) in variables.items()
            if not is_indexed and dims == (name,) and mapped.origin_of(data)
        ]
        axes = {name: variables.pop(name)[1] for name in mapped_axes}
        return mapped.with_axes(xr.Dataset(variables, attrs=attrs).set_coords(labels), axes)

    def labelled(self, name: str) -> dict[str, float]:
        """A vector's values by the labels along its dimension."""
        vector = self.variables[name]
        labels = self.variables[vector.dims[0]].decode()[1]
        return dict(zip(labels.tolist(), vector.data.tolist(), strict=True))


def plain(attrs: Mapping[Any, Any]) -> Attributes:
    """Booleans become 0 and 1, None is left out, and whatever else no attribute can hold becomes JSON."""
    return {str(name): _plain(value) for name, value in attrs.items() if value is not None}


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, str):
        return value.replace("\0", "").encode(errors="replace").decode()
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)
    if isinstance(value, float):
        return value
    if isinstance(value, list | tuple) and any(
        all(isinstance(item, kind) for item in value) for kind in (str, int | float)
    ):
        return [_plain(item) for item in value]
    return json.dumps(value, default=str)
