"""The saved result of one task: some groups in an array file, named by its key."""

import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.parallel import arrayfile, shared_files
from hpcdsge.parallel.interface import Backend
from hpcdsge.store.group import Attributes, Group, Variable
from hpcdsge.store.policy import PolicyTable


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

    def is_sound(self, key: str, backend: Backend | None = None) -> bool:
        """Whether the part exists and passes its checksums. One that does not pass is removed."""
        try:
            arrayfile.read(self.path(key), verify=True, backend=backend)
        except FileNotFoundError:
            return False
        except arrayfile.DamagedFileError:
            arrayfile.remove(self.path(key))
            return False
        return True

    def save(
        self,
        key: str,
        groups: Mapping[str, Group | PolicyTable],
        kind: str = "part",
        backend: Backend | None = None,
    ) -> None:
        with arrayfile.writing(self.path(key, kind), backend) as writer:
            writer.notes = {name: _write(group, writer) for name, group in groups.items()}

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


def _write(group: Group | PolicyTable, writer: arrayfile.Writer) -> tuple[Attributes, dict[str, Any]]:
    """Write a group's arrays. Return its attributes, and each variable with its array's number for data."""
    held = group.variables if isinstance(group, Group) else group.coordinates
    variables = {name: (dims, writer.add(data), attrs) for name, (dims, data, attrs) in held.items()}
    if isinstance(group, PolicyTable):  # it is computed as it is written, a piece at a time
        numbers = writer.tabulate(group.fill, group.shape, len(group.names), group.step)
        variables |= {name: (group.dims, n, {}) for name, n in zip(group.names, numbers, strict=True)}
    return group.attrs, variables


def failure_in(groups: Mapping[str, Group]) -> str | None:
    return groups["result"].attrs.get("failure") if "result" in groups else None
