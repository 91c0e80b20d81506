"""The saved result of one solve or one analysis: some groups in an array file, named by its key."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcdsge.parallel import arrayfile, shared_files
from hpcdsge.store.group import Group, Variable
from hpcdsge.store.policy import PolicyTable


class PartWriter:
    def __init__(self, writer: arrayfile.Writer) -> None:
        self._writer = writer
        self._groups: dict[str, Any] = {}
        writer.notes = self._groups

    def add(self, name: str, group: Group) -> None:
        variables = {
            key: (variable.dims, self._writer.add(variable.data), variable.attrs)
            for key, variable in group.variables.items()
        }
        self._groups[name] = group.attrs, variables

    def add_policy(self, table: PolicyTable) -> None:
        self.add("policy", Group(table.attrs, table.coordinates))
        numbers = [self._writer.reserve(table.shape, float) for _ in table.names]
        for pieces in table.pieces():
            for number, piece in zip(numbers, pieces, strict=True):
                self._writer.extend(number, piece)
        for name, number in zip(table.names, numbers, strict=True):
            self._groups["policy"][1][name] = table.dims, number, {}


class Parts:
    """A solve's part has the groups "case", "solution" and "policy"; an analysis's has "result".

    A failure has "result", with the attribute `failure`, and "case" if there is a steady state.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, key: str, kind: str = "part") -> Path:
        return self.folder / f"{key}.{kind}"

    def has(self, key: str) -> bool:
        return self.path(key).exists()

    def keys(self) -> set[str]:
        """One listing costs a shared file system far less than asking for each of a sweep's parts."""
        return {path.stem for path in self.folder.glob("*.part")}

    def is_sound(self, key: str) -> bool:
        """Whether the part exists and passes its checksums. One that does not pass is removed."""
        try:
            arrayfile.read(self.path(key), verify=True)
        except FileNotFoundError:
            return False
        except arrayfile.DamagedFileError:
            self.path(key).unlink()
            return False
        return True

    @contextmanager
    def writing(self, key: str, kind: str = "part") -> Iterator[PartWriter]:
        with arrayfile.writing(self.path(key, kind)) as writer:
            yield PartWriter(writer)

    def save(self, key: str, groups: dict[str, Group], kind: str = "part") -> None:
        with self.writing(key, kind) as part:
            for name, group in groups.items():
                part.add(name, group)

    def read(self, key: str, access: int = mmap.ACCESS_READ) -> dict[str, Group]:
        """The groups of the part, or else of the failure. One of them has been written, on some node."""
        try:
            groups, arrays = arrayfile.read(part := self.path(key))
        except FileNotFoundError:
            patience = shared_files.LAG if self.folder.exists() else 0
            found = shared_files.first_to_appear(part, self.path(key, "failed"), patience=patience)
            groups, arrays = arrayfile.read(found or part)
        opened = arrayfile.open_all(arrays, access)
        return {
            name: Group(
                attrs,
                {key: Variable(tuple(dims), opened[n], own) for key, (dims, n, own) in variables.items()},
            )
            for name, (attrs, variables) in groups.items()
        }
