"""The files that a model may read: those of its project's folder, or those that its recipe carries."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from hpcdsge.errors import InputError
from hpcdsge.model.language.source import Companions

MAX_BYTES = 100_000_000  # of all companions together
REFUSED = "!"  # before a name in a recipe, it marks the reason why that file could not be read
_NAME = "?"

_WIDEN = "to allow it, name its folder in load_model(..., folders=[...]) or in HPCDSGE_FOLDERS"


class Files(Protocol):
    name: str  # the model file's, without its ending

    def read(self, name: str) -> bytes | None:
        """A file by its path from the model's folder, or None if there is none.

        `folder/` gives no bytes if that folder exists, and `folder/*` its subfolders, one to a line.
        InputError says that reading is not allowed.
        """


class Carried:
    """A recipe's companions."""

    def __init__(self, companions: Companions, name: str) -> None:
        self._files = dict(companions)
        self.name = self._files.get(_NAME, name.encode()).decode()  # a job may call the model something else

    def read(self, name: str) -> bytes | None:
        if reason := self._files.get(REFUSED + name):
            raise InputError(reason.decode())
        return self._files.get(name)


class Project:
    """The disk, as far as a model may see it. It keeps what was read."""

    def __init__(self, model: Path, start: Path, folders: Iterable[str | os.PathLike[str]] = ()) -> None:
        self.name, self._home = model.stem, Path(os.path.realpath(model.parent))
        given = [*folders, *filter(None, os.environ.get("HPCDSGE_FOLDERS", "").split(os.pathsep))]
        self._roots = [self._home, project_folder(self._home, start)]
        self._roots += [Path(os.path.realpath(os.path.expanduser(folder))) for folder in given]
        self._read: dict[str, bytes] = {}

    @property
    def companions(self) -> Companions:
        named = {_NAME: self.name.encode(errors="replace")} if self._read else {}
        return tuple(sorted((self._read | named).items()))

    @property
    def has_read_a_file(self) -> bool:
        return any(not name.startswith(REFUSED) and name[-1] not in "/*" for name in self._read)

    def require_within(self, path: Path, name: str) -> None:
        """Links and `..` are followed first, so neither leads outside."""
        real = Path(os.path.realpath(path))
        inside = [real.relative_to(root).parts for root in self._roots if real.is_relative_to(root)]
        if not inside:
            raise InputError(f"'{name}' lies outside the project's folder; {_WIDEN}")
        if all(any(part.startswith(".") for part in parts) for parts in inside):
            raise InputError(f"'{name}' is hidden, and a model file cannot read hidden files or folders")

    def read(self, name: str) -> bytes | None:
        try:
            content = self._read[name] if name in self._read else self._content(name)
        except InputError as error:
            self._read[REFUSED + name] = error.cause.encode(errors="replace")
            raise
        except ValueError:  # no file can have such a name
            return None
        if content is not None:
            self._read[name] = content
        return content

    def _content(self, name: str) -> bytes | None:
        path = self._home / name.removesuffix("*")
        self.require_within(path, name)
        try:
            if name.endswith(("/", "/*")):
                if not os.path.isdir(path):
                    return None
                entries = list(os.scandir(path)) if name.endswith("*") else []
                found = [each.name for each in entries if each.is_dir(follow_symlinks=False)]
                return "\n".join(sorted(each for each in found if each[0] not in ".@+")).encode()
            if not os.path.isfile(path):  # nor is a device or a pipe ever opened
                return None
            room = MAX_BYTES - sum(map(len, self._read.values()))
            if path.stat().st_size > room:
                raise InputError(f"'{name}' takes the files read beyond the limit of {MAX_BYTES:,} bytes")
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"'{name}' cannot be read: {error.strerror}") from None


def project_folder(home: Path, start: Path) -> Path:
    """The Git repository around a model's folder; else `start`, if the folder is in it; else the folder.

    The user's home and the folders above it hold too much else to be a project.
    """
    user = Path(os.path.realpath(os.path.expanduser("~")))
    around = [folder for folder in (home, *home.parents) if not user.is_relative_to(folder)]
    repositories = [folder for folder in around if os.path.lexists(folder / ".git")]
    started = [folder for folder in around if os.path.isdir(start) and os.path.samefile(folder, start)]
    return (*repositories, *started, home)[0]
