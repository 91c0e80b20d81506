"""Groups in HDF5, by netCDF-4's conventions and in the file format of HDF5 1.8.

Writing uses h5py's low-level interface, which is several times faster on a sweep's many small groups.
Arrays are contiguous, so that a large one can be mapped; a checksum in each group stands in for the
filters that this rules out.
"""

import mmap
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5g, h5p, h5s, h5t
from numpy.typing import NDArray

from hpcdsge.parallel import mapped, regions
from hpcdsge.store.group import Attributes, Group, Variable

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable.%10d"
_OWN_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_Encoding", "checksum"}
_TEXT = h5py.string_dtype()
_TEXT_IN_AN_ARRAY = np.dtype((_TEXT, (1,)))
_IN_ORDER = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED

_LINK = h5p.create(h5p.LINK_CREATE)
_LINK.set_char_encoding(h5t.CSET_UTF8)
_GROUP = h5p.create(h5p.GROUP_CREATE)
_GROUP.set_link_creation_order(_IN_ORDER)
_GROUP.set_attr_creation_order(h5p.CRT_ORDER_TRACKED)
_GROUP.set_attr_phase_change(64, 32)  # a few dozen attributes need no index
_GROUP.set_obj_track_times(False)
_DATASET = h5p.create(h5p.DATASET_CREATE)
_DATASET.set_obj_track_times(False)
_RESERVED = _DATASET.copy()  # has its place in the file at once, and HDF5 writes nothing there
_RESERVED.set_alloc_time(h5d.ALLOC_TIME_EARLY)
_RESERVED.set_fill_time(h5d.FILL_TIME_NEVER)


class ChecksumError(Exception):
    """A group's numbers are not those that were written."""


def create_file(path: Path) -> h5py.File:
    """One process writes a file under a name of its own, so no lock is needed, and NFS may have none."""
    return h5py.File(path, "w", libver=("v108", "v108"), locking=False, track_order=True)


def length_in_use(file: BinaryIO) -> int:
    """The end-of-file address in a closed file's superblock, which is of version 2."""
    file.seek(28)
    return int.from_bytes(file.read(8), "little")


def is_left_to_workers(data: NDArray[Any]) -> bool:
    """Whether an array is large and already in a file, with a known checksum."""
    origin = mapped.origin_of(data)
    return origin is not None and origin.checksum is not None


def create_group(
    parent: h5g.GroupID, name: str, group: Group, leave: Callable[[NDArray[Any], int], int]
) -> h5g.GroupID:
    """An array that `is_left_to_workers` only gets room. `leave(array, offset)` must return its checksum."""
    node = h5g.create(parent, name.encode(), _LINK, _GROUP)
    sizes = {
        dim: size
        for variable in group.variables.values()
        for dim, size in zip(variable.dims, variable.data.shape, strict=True)
    }
    checksum = _text_checksum(group.attrs)
    datasets = {}
    for key, variable in group.variables.items():
        if is_left_to_workers(data := variable.data):
            datasets[key] = _create_dataset(node, key, data.shape, data.dtype, _RESERVED)
            checksum = regions.joined([(checksum, 0), (leave(data, datasets[key].get_offset()), data.nbytes)])
        else:
            datasets[key] = _create_dataset(node, key, data.shape, data.dtype)
            checksum = _fill(datasets[key], data, checksum)
        write_attributes(datasets[key], variable.attrs)
        if variable.data.dtype.kind == "S":
            _mark_as_text(datasets[key])
    for dim, size in sizes.items():
        if dim in datasets:
            h5ds.set_scale(datasets[dim], dim.encode())
        else:
            datasets[dim] = _create_dataset(node, dim, (size,), np.dtype(">f4"))
            h5ds.set_scale(datasets[dim], _BARE_DIMENSION % size)
    for key, variable in group.variables.items():
        if key not in sizes:
            for axis, dim in enumerate(variable.dims):
                h5ds.attach_scale(datasets[key], datasets[dim], axis)
    write_attributes(node, {**group.attrs, "checksum": checksum} if checksum else group.attrs)
    return node


def write_attributes(node: Any, attrs: Attributes) -> None:
    for name, value in attrs.items():
        is_text = isinstance(value[0] if isinstance(value, list) and value else value, str)
        array = np.array(value, _TEXT if is_text else None)
        in_file, in_memory = _types(array.dtype)
        h5a.create(node, name.encode(), in_file, _space(array.shape)).write(array, in_memory)


def _mark_as_text(dataset: h5d.DatasetID) -> None:
    """Have xarray decode the text once, whichever library it reads with.

    h5netcdf gives it bytes, which it decodes only if it sees `_Encoding`. netCDF-C gives it text, on which
    it fails if it does. So the attribute has an array type, which the first reads and the second passes over.
    """
    in_file, in_memory = _types(_TEXT_IN_AN_ARRAY)
    h5a.create(dataset, b"_Encoding", in_file, _space(())).write(np.array(["utf-8"], _TEXT), in_memory)


def read_attributes(node: h5py.HLObject) -> Attributes:
    attrs = node.attrs
    values = {name: attrs[name] for name in attrs if name not in _OWN_ATTRIBUTES}
    return {name: value if isinstance(value, str) else value.tolist() for name, value in values.items()}


def read_group(node: h5py.Group, file: BinaryIO, access: int) -> Group:
    """Read and check a group's own arrays. `file` is the open file, from which large arrays are mapped."""
    group = Group(read_attributes(node))
    datasets = {name: node[name] for name in node if node.get(name, getclass=True) is h5py.Dataset}
    # Asking a dimension for its name would search the whole file.
    names = {dataset.id: name for name, dataset in datasets.items()}
    checksum = _text_checksum(group.attrs)
    for name, dataset in datasets.items():
        if not dataset.is_scale:
            dims = tuple(names[dimension[0].id] for dimension in dataset.dims)
        elif dataset.attrs["NAME"] == _BARE_DIMENSION % len(dataset):
            continue
        else:
            dims = (name,)
        if dataset.nbytes > mapped.PIECE_BYTES and (offset := dataset.id.get_offset()) is not None:
            layout = file, offset, dataset.shape, dataset.dtype
            data, to_check = mapped.from_file(*layout, access), mapped.from_file(*layout, mmap.ACCESS_READ)
        else:
            data = to_check = dataset[...]
        for _, piece in mapped.pieces(to_check):
            checksum = zlib.crc32(piece.data, checksum)
        group.variables[name] = Variable(dims, data, read_attributes(dataset))
    if checksum != node.attrs.get("checksum", 0):
        raise ChecksumError(f"the group {node.name} fails its checksum")
    return group


def _text_checksum(attrs: Attributes) -> int:
    """HDF5 checks its own structures and numeric attributes, but not text. This text decides results."""
    names = "text", "companions", "command", "overrides", "shocks", "transforms", "options"
    return zlib.crc32("".join(str(attrs.get(name, "")) for name in names).encode())


@lru_cache(maxsize=64)
def _types(dtype: np.dtype) -> tuple[h5t.TypeID, h5t.TypeID]:
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


@lru_cache(maxsize=256)
def _space(shape: tuple[int, ...]) -> h5s.SpaceID:
    return h5s.create_simple(shape)


def _create_dataset(
    node: h5g.GroupID, name: str, shape: tuple[int, ...], dtype: np.dtype, how: h5p.PropDCID = _DATASET
) -> h5d.DatasetID:
    return h5d.create(node, name.encode(), _types(dtype)[0], _space(shape), how, _LINK)


def _fill(dataset: h5d.DatasetID, data: NDArray[Any], checksum: int) -> int:
    for corner, piece in mapped.pieces(data):
        in_file = in_memory = h5s.ALL
        if piece.shape != data.shape:
            in_file, in_memory = dataset.get_space(), _space(piece.shape)
            in_file.select_hyperslab(corner, piece.shape)
        dataset.write(in_memory, in_file, piece, _types(piece.dtype)[1])
        checksum = zlib.crc32(piece.data, checksum)
    return checksum
