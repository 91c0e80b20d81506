"""Waiting for a file that another node writes."""

import os
import time
from contextlib import suppress
from pathlib import Path

# Seconds to allow for NFS, which may cache for a minute the answer that a file is missing.
LAG = 65.0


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
