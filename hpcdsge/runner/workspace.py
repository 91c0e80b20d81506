"""The folder beside a store that holds work in progress."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hpcdsge import files
from hpcdsge.errors import InputError

_REMOVERS = 16


def store_path(job: Path, out: Path | None) -> Path:
    """Where a job's store goes, with links followed so that all runs agree on it."""
    given = Path("results", f"{job.stem}.h5") if out is None else out.expanduser()
    path = Path(os.path.realpath(given))
    if (os.path.exists(path) and not path.is_file()) or path.suffix.lower() in (".toml", ".mod"):
        raise InputError("cannot be a store; name a file such as results/growth.h5", str(given))
    return given if path == given.absolute() else path


def stamp_of(store: Path) -> list[int] | None:
    """A file's size and time, by which to tell whether it is still the same; None if there is none."""
    try:
        status = store.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(store)) from None
    return [status.st_size, status.st_mtime_ns]


def read_json(path: Path) -> Any:
    """The contents of a small file that another process may have removed, or None."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


@dataclass(frozen=True)
class Record:
    """Whose work this is, and what it was allowed to do."""

    fingerprint: str
    tasks: int
    replaces: list[int] | None  # the stamp of the file that it may replace
    reuses: bool  # whether it may take results from that file


@dataclass(frozen=True)
class Workspace:
    folder: Path

    @classmethod
    def of(cls, store: Path) -> "Workspace":
        return cls(store.absolute().with_name(f"{store.name}.work"))

    @property
    def parts(self) -> Path:
        """Finished results, failures and checkpoints, each named by its key."""
        return self.folder / "parts"

    @property
    def claims(self) -> Path:
        return self.folder / "claims"

    @property
    def progress(self) -> Path:
        """Where each run stands, and each long task."""
        return self.folder / "progress"

    def record(self) -> Record | None:
        try:
            return Record(**read_json(self.folder / "record.json"))
        except TypeError:
            return None

    def prepare(self, record: Record, force: bool, is_alone: bool = True) -> None:
        """Make a claimed workspace a job's."""
        if force:
            self.clear()
        elif is_alone:
            self._tidy()
        if (earlier := self.record()) and earlier.fingerprint != record.fingerprint:
            shutil.rmtree(self.progress, ignore_errors=True)
        for folder in (self.parts, self.progress):
            folder.mkdir(exist_ok=True)
        files.write_text(self.folder / "record.json", json.dumps(asdict(record)))

    def holds_work(self) -> bool:
        return any(path.suffix in (".part", ".checkpoint") for path in self.parts.glob("*"))

    def _tidy(self) -> None:
        """Remove what only a living run has use for. Failures go too, to be tried again."""
        for pattern in ("*.draft", "parts/*.draft", "parts/*.failed", "progress/*.step"):
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def clear(self) -> None:
        # A sweep leaves thousands of parts, and to remove one is mostly to wait for the disk or the network.
        with suppress(OSError), ThreadPoolExecutor(_REMOVERS) as pool:
            paths = [entry.path for entry in os.scandir(self.parts) if entry.is_file()]
            pool.map(_remove, (paths[first::_REMOVERS] for first in range(min(_REMOVERS, len(paths)))))
        for folder in (self.parts, self.progress):
            shutil.rmtree(folder, ignore_errors=True)
        self._tidy()
        (self.folder / "record.json").unlink(missing_ok=True)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.claims.rmdir()
            self.folder.rmdir()


def _remove(paths: list[str]) -> None:
    for path in paths:
        os.unlink(path)
