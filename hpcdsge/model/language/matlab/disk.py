"""The current folder and the search path, as a model file sees them. Nothing here touches the real ones."""

import posixpath
from collections.abc import Sequence

from hpcdsge.errors import InputError
from hpcdsge.model.language.folder import Files
from hpcdsge.model.language.matlab.faults import Failure, Fault, MatlabError
from hpcdsge.model.language.matlab.values import Value

# What `pwd` calls the model's folder. No result then depends on where the project lies.
_TOP = "/~"
HOME = _TOP * 8 + "/model"
_MAX_FOLDERS = 200


class Disk:
    def __init__(self, files: Files) -> None:
        self._files, self.current = files, HOME
        self.searched = [HOME]  # those of the current folder and the path that may be read
        self.refusals: dict[str, str] = {}  # and why the others may not
        self._path: list[str] = []
        self._lost: Fault | None = None
        # What the model file believes it has written: variables, or None where they are not kept.
        self._written: dict[str, dict[str, Value] | None] = {}

    def absolute(self, name: str, folder: str | None = None) -> str:
        return posixpath.normpath(posixpath.join(folder or self.current, name[:4096].replace("\\", "/")))

    def relative(self, path: str) -> str:
        return posixpath.relpath(path, HOME) if path.startswith(_TOP) else path

    def read(self, path: str, suffix: str = "") -> bytes | None:
        try:
            return self._files.read(self.relative(path) + suffix)
        except InputError as error:
            raise Failure(error.cause) from None

    def move_to(self, folder: str) -> None:
        self.current = self.absolute(folder)
        self.add([])

    def lose_place(self, fault: Fault) -> None:
        """After a `cd` that could not be followed, no file can be told from another of its name."""
        self.current, self._lost = _TOP, fault
        self.add([])

    def add(self, folders: Sequence[str]) -> None:
        self._path = list(dict.fromkeys([*map(self.absolute, folders), *self._path]))[:_MAX_FOLDERS]
        self.searched = [folder for folder in [self.current, *self._path] if self._may_search(folder)]

    def _may_search(self, folder: str) -> bool:
        try:
            return folder == HOME or self.read(folder, "/") is not None
        except Failure as refusal:
            self.refusals[folder] = str(refusal)
            return False

    def is_folder(self, name: str) -> bool:
        return self.read(self.absolute(name), "/") is not None

    def has(self, name: str) -> bool:
        path = self.absolute(name)
        return self._written.get(path) is not None or self._unwritten(path) is not None

    def tree(self, folder: str) -> list[str]:
        found = [self.absolute(folder)]
        for each in found:
            if len(found) < _MAX_FOLDERS and self._may_search(each):
                found += [f"{each}/{name}" for name in (self.read(each, "/*") or b"").decode().splitlines()]
        return found

    def write(self, name: str, variables: dict[str, Value] | None) -> None:
        self._written[self.absolute(name)] = variables

    @property
    def write_count(self) -> int:
        return len(self._written)

    def data(self, names: Sequence[str]) -> bytes | dict[str, Value]:
        """The first of the names that is in the current folder or on the path."""
        for folder in dict.fromkeys([self.current, *self.searched]):
            for path in (self.absolute(name, folder) for name in names):
                content = self._written.get(path) or self._unwritten(path)
                if content is not None:
                    return content
        raise MatlabError(f"there is no file '{names[0]}'")

    def _unwritten(self, path: str) -> bytes | None:
        if self._lost and not self.current.startswith(_TOP * 2):
            raise Failure(self._lost)
        self.require_unwritten(path)
        return self.read(path)

    def require_unwritten(self, path: str) -> None:
        if path in self._written:
            raise Failure(
                f"an earlier line would have changed '{self.relative(path)}', and hpcdsge writes no file"
            )
