"""Writing a store from top to bottom.

One process writes HDF5's structures and the small arrays. A large array only gets a contiguous place, into
which workers copy it once HDF5 has closed the file. So no parallel HDF5 is needed, and no lock.
"""

import errno
import json
import logging
import os
import platform
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from numpy.typing import NDArray

from hpcdsge import __version__, files
from hpcdsge.parallel import mapped
from hpcdsge.parallel.arrayfile import DamagedFileError
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.parallel.regions import Copy
from hpcdsge.store import netcdf
from hpcdsge.store.group import Attributes, Group, plain

log = logging.getLogger(__name__)

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "xarray", "distributed", "mpi4py")
_MARGIN, _OVERHEAD = 1 << 18, 1 << 12  # bytes for HDF5's own structures: in all, and for each array
_ARRAYS_AT_ONCE = 16


class StoreWriter:
    def __init__(self, file: h5py.File, room: BinaryIO) -> None:
        self.attrs: Attributes = {}  # the root's, which are written last
        self._file, self._room, self._reserved = file, room, 0
        self._open = [file["/"].id]  # the groups from the root down to the one last added
        # The arrays left to workers, by size: where each is, and its offset in the store.
        self._left: dict[int, list[tuple[mapped.Origin, int]]] = defaultdict(list)

    def add(self, path: Sequence[str], group: Group) -> None:
        """Add a group. Its parent must be the group added last, or an ancestor of that."""
        self._reserve(group)
        del self._open[len(path) :]
        self._open.append(netcdf.create_group(self._open[-1], path[-1], group, partial(self._leave, group)))

    def _leave(self, group: Group, data: NDArray[Any], offset: int) -> int:
        origin = mapped.origin_of(data)
        assert origin is not None
        self._left[data.nbytes].append((origin, offset))
        # Some file systems reserve space by writing to it. A worker can bear to find the disk full.
        self._reserved = max(self._reserved, offset + data.nbytes)
        self._reserve(group)
        return origin.checksum or 0

    def fill(self, backend: Backend) -> None:
        """Copy the large arrays into the closed file, and check each against its own checksum."""
        for size, arrays in self._left.items():
            for first in range(0, len(arrays), _ARRAYS_AT_ONCE):
                origins, offsets = zip(*arrays[first : first + _ARRAYS_AT_ONCE], strict=True)
                copy = Copy([mapped.from_handle(at.handle, at.offset, (size,), "u1") for at in origins])
                place = self._room, copy.to(offsets, is_durable=True)
                try:
                    checksums = backend.write(copy, *place)
                except WorkerLostError as error:
                    log.info("Writing part of the store in this process: %s", error)
                    checksums = LocalBackend(1).write(copy, *place)
                for origin, checksum in zip(origins, checksums, strict=True):
                    if checksum != origin.checksum:
                        raise DamagedFileError(origin.handle.path)

    def finish(self) -> None:
        root = Group(plain({**_provenance(), **self.attrs}))
        self._reserve(root)
        netcdf.write_attributes(self._open[0], root.attrs)

    def _reserve(self, group: Group) -> None:
        """Take the disk space first. HDF5 does not recover from a failed write, and may crash the process."""
        needed = self._file.id.get_filesize() + _MARGIN
        for _, data, _ in group.variables.values():
            needed += _OVERHEAD + (0 if netcdf.is_left_to_workers(data) else data.nbytes)
        needed += sum(map(_room_for, group.attrs.values()))
        if needed > self._reserved:
            _allocate(self._room, self._reserved, needed + _MARGIN)
            self._reserved = needed + _MARGIN


@contextmanager
def writing_store(
    path: Path,
    folder: Path | None = None,
    backend: Backend | None = None,
    check: Callable[[], None] = lambda: None,
) -> Iterator[StoreWriter]:
    """Build a store in `folder`, which must share a file system with `path`, and then rename it.

    The workers of `backend` write its large arrays. `check` comes last, and may raise to keep the old store.
    """
    with files.replacing(path, folder, is_durable=True) as draft, draft.open("x+b", buffering=0) as room:
        _allocate(room, 0, _MARGIN)
        with netcdf.create_file(draft) as file:  # this empties the file, so the space is taken again
            _allocate(room, 0, _MARGIN)
            writer = StoreWriter(file, room)
            yield writer
            writer.finish()
        room.truncate(netcdf.length_in_use(room))
        writer.fill(backend or LocalBackend(1))
        check()


def _room_for(attribute: object) -> int:
    if isinstance(attribute, list):
        return sum(map(_room_for, attribute))
    return 64 + 4 * len(attribute) if isinstance(attribute, str) else 8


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
        "format_version": 1,
        "versions": json.dumps(versions | {name: version(name) for name in _PACKAGES}),
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": platform.node(),
    }
