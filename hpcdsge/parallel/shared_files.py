"""Files that several processes use, perhaps on several nodes."""

import os
import secrets
import socket
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

# Seconds to allow for NFS, which may cache for a minute the answer that a file is missing.
LAG = 65.0


class UnsharedError(OSError):
    """A worker does not see a folder of the driver's. The arguments are the worker's host and the folder."""

    def __str__(self) -> str:
        return f"the worker on {self.args[0]} does not see {self.args[1]}"


class ScratchFile:
    """A file of a given size, which is removed with the last reference to it.

    In a `folder` it has a name, so that other nodes can open it. Otherwise it has none, so that even a
    killed process leaves nothing behind, and is in TMPDIR, or else /var/tmp, since /tmp is often in memory.
    """

    def __init__(self, folder: Path | None, size: int) -> None:
        self.name = None if folder is None else folder.absolute() / f"{secrets.token_hex(8)}.draft"
        if self.name:
            self._descriptor = os.open(self.name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        else:
            is_default = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
            with tempfile.TemporaryFile(dir="/var/tmp" if is_default else None) as file:
                self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, _remove, self._descriptor, self.name, os.getpid())
        os.ftruncate(self._descriptor, size)

    def fileno(self) -> int:
        return self._descriptor

    def reopen(self) -> int:
        """A new descriptor. Opening a file makes NFS notice what other nodes have written to it."""
        return os.open(self.name, os.O_RDWR) if self.name else os.dup(self._descriptor)


def _remove(descriptor: int, path: Path | None, owner: int) -> None:
    os.close(descriptor)
    if path and os.getpid() == owner:  # not when a forked child ends
        path.unlink(missing_ok=True)


File = BinaryIO | ScratchFile


class Handle(NamedTuple):
    """How another process opens one of this one's files, and knows that it is the same file.

    A file with no name is reached through Linux's /proc, and so only from the same node.
    """

    path: str
    inode: int
    host: str | None

    @classmethod
    def of(cls, file: File) -> "Handle":
        inode = os.fstat(file.fileno()).st_ino
        if isinstance(file.name, str | Path):
            return cls(os.path.abspath(file.name), inode, None)
        return cls(f"/proc/{os.getpid()}/fd/{file.fileno()}", inode, socket.gethostname())

    @property
    def folder(self) -> str | None:
        return None if self.host else os.path.dirname(self.path)

    def open(self, flags: int) -> int:
        if self.host in (None, socket.gethostname()):
            if os.fstat(descriptor := os.open(self.path, flags)).st_ino == self.inode:
                return descriptor
            os.close(descriptor)
        raise FileNotFoundError(f"{socket.gethostname()} has another file, or none, at {self.path}")

    def is_accessible(self, flags: int = os.O_RDONLY) -> bool:
        with suppress(OSError):
            os.close(self.open(flags))
            return True
        return False


def first_to_appear(*paths: Path, patience: float) -> Path | None:
    """The first of some files in one folder that exists, now or within `patience` seconds."""
    deadline = time.monotonic() + patience
    while True:
        if found := next(filter(os.path.exists, paths), None):
            return found
        if time.monotonic() >= deadline:
            return None
        time.sleep(0.1)
        with suppress(OSError):  # opening the folder makes NFS ask its server again
            os.close(os.open(paths[0].parent, os.O_RDONLY))
