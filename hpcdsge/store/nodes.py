"""A store as a tree of models, cases and tasks, whether a group lies at its own path or in a stack."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import BinaryIO

import h5py

from hpcdsge.store import netcdf
from hpcdsge.store.group import Attributes, Group


class Node(ABC):
    @abstractmethod
    def __iter__(self) -> Iterator[str]:
        """The names in it, in the job's order. Some may be those of arrays."""

    @abstractmethod
    def __contains__(self, name: str) -> bool: ...

    @abstractmethod
    def child(self, name: str) -> Node | None:
        """None for an array."""

    @abstractmethod
    def attributes(self) -> Attributes: ...

    @abstractmethod
    def read(self, access: int) -> Group:
        """Its attributes and its own arrays, checked. Large ones are mapped with `access`."""

    def __getitem__(self, name: str) -> Node:
        if (child := self.child(name)) is None:
            raise KeyError(name)
        return child


class FileNode(Node):
    def __init__(self, group: h5py.Group, file: BinaryIO) -> None:
        self.group, self.file = group, file

    def __iter__(self) -> Iterator[str]:
        return iter(self.group)  # not by `items`, which would pass over a damaged group without a word

    def __contains__(self, name: str) -> bool:
        return "/" not in name and name != "." and name in self.group

    def child(self, name: str) -> Node | None:
        return FileNode(child, self.file) if isinstance(child := self.group[name], h5py.Group) else None

    def at(self, *path: str) -> FileNode:
        return FileNode(self.group["/".join(path)], self.file)

    def attributes(self) -> Attributes:
        return netcdf.read_attributes(self.group)

    def read(self, access: int) -> Group:
        return netcdf.read_group(self.group, self.file, access)
