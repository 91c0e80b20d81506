"""Writing a store from top to bottom."""

import errno
import json
import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

import h5py

from hpcdsge import __version__, files
from hpcdsge.store import netcdf
from hpcdsge.store.contents import FORMAT_VERSION
from hpcdsge.store.group import Attributes, Group, plain

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "xarray", "distributed", "mpi4py")
_MARGIN, _OVERHEAD = 1 << 18, 1 << 12  # bytes for HDF5's own structures: in all, and for each array


class StoreWriter:
    def __init__(self, file: h5py.File, room: BinaryIO) -> None:
        self.attrs: Attributes = {}  # the root's, which are written last
        self._file, self._room, self._reserved = file, room, 0
        self._open = [file["/"].id]  # the groups from the root down to the one last added

    def add(self, path: Sequence[str], group: Group) -> None:
        """Add a group. Its parent must be the group added last, or an ancestor of that."""
        self._reserve(group)
        del self._open[len(path) :]
        self._open.append(netcdf.create_group(self._open[-1], path[-1], group))

    def finish(self) -> None:
        root = Group(plain({**_provenance(), **self.attrs}))
        self._reserve(root)
        netcdf.write_attributes(self._open[0], root.attrs)

    def _reserve(self, group: Group) -> None:
        """Take the disk space first. HDF5 does not recover from a failed write, and may crash the process."""
        needed = self._file.id.get_filesize() + _MARGIN
        needed += sum(variable.data.nbytes + _OVERHEAD for variable in group.variables.values())
        needed += sum(4 * len(value) for value in group.attrs.values() if isinstance(value, str))
        if needed > self._reserved:
            _allocate(self._room, self._reserved, needed + _MARGIN)
            self._reserved = needed + _MARGIN


@contextmanager
def writing_store(path: Path, folder: Path | None = None) -> Iterator[StoreWriter]:
    """Build a store in `folder`, which must share a file system with `path`, and then rename it."""
    with files.replacing(path, folder, is_durable=True) as draft, draft.open("x+b", buffering=0) as room:
        _allocate(room, 0, _MARGIN)
        with netcdf.create_file(draft) as file:  # this empties the file, so the space is taken again
            _allocate(room, 0, _MARGIN)
            writer = StoreWriter(file, room)
            yield writer
            writer.finish()
        room.truncate(netcdf.length_in_use(room))


def _allocate(file: BinaryIO, start: int, stop: int) -> None:
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), start, stop - start)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # the file system cannot reserve
                raise


def _provenance() -> Attributes:
    versions = {"hpcdsge": __version__, "python": platform.python_version()}
    return {
        "format": "hpcdsge",
        "format_version": FORMAT_VERSION,
        "versions": json.dumps(versions | {name: version(name) for name in _PACKAGES}),
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": platform.node(),
    }
