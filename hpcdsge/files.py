"""The cache folder, and atomic writes: a reader never sees a file half written."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def cache_folder() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("HPCDSGE_CACHE") or user_cache_dir("hpcdsge"))


@contextmanager
def replacing(path: Path, folder: Path | None = None, is_durable: bool = False) -> Iterator[Path]:
    """Yield a temporary path, in `folder` or beside `path`, and rename it to `path` on success.

    With `is_durable`, the file is flushed to disk before it is renamed, so that it survives a power cut.
    """
    draft = (folder or path.parent) / f"{secrets.token_hex(8)}.draft"
    try:
        yield draft
        if is_durable:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        draft.replace(path)
        if is_durable:
            _flush_folder(path.parent)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str, mode: int = 0o666) -> None:
    with (
        replacing(path) as draft,
        open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file,
    ):
        file.write(text.encode(errors="surrogateescape"))


def path_from(folder: Path, given: str) -> Path:
    """A path as a file in `folder` gives it, perhaps typed on Windows."""
    path = folder / os.path.expanduser(given)
    return path if os.path.exists(path) else folder / given.replace("\\", "/")
