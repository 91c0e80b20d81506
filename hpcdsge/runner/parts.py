"""The saved result of one task: some groups in an array file, named by its key."""

import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.parallel import arrayfile, shared_files
from hpcdsge.store.group import Group, Variable
from hpcdsge.store.policy import PolicyTable


class _PartWriter:
    def __init__(self, writer: arrayfile.Writer) -> None:
        self._writer = writer
        self._groups: dict[str, Any] = {}
        writer.notes = self._groups

    def add(self, name: str, group: Group | PolicyTable) -> None:
        if isinstance(group, PolicyTable):
            return self._add_table(name, group)
        variables = {
            key: (variable.dims, self._writer.add(variable.data), variable.attrs)
            for key, variable in group.variables.items()
        }
        self._groups[name] = group.attrs, variables

    def _add_table(self, name: str, table: PolicyTable) -> None:
        self.add(name, Group(table.attrs, table.coordinates))
        numbers = [self._writer.reserve(table.shape, float) for _ in table.names]
        for pieces in table.pieces():
            for number, piece in zip(numbers, pieces, strict=True):
                self._writer.extend(number, piece)
        for variable, number in zip(table.names, numbers, strict=True):
            self._groups[name][1][variable] = table.dims, number, {}


class Parts:
    """A part has the groups of `Task.stored`, and "case" unless it is a subtask's.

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

    def save(self, key: str, groups: Mapping[str, Group | PolicyTable], kind: str = "part") -> None:
        with arrayfile.writing(self.path(key, kind)) as writer:
            part = _PartWriter(writer)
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


def failure_in(groups: Mapping[str, Group]) -> str | None:
    return groups["result"].attrs.get("failure") if "result" in groups else None
