"""The papers' jobs, run afresh."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.harness import ROOT

import hpcdsge as hd
from hpcdsge.store import Store


@contextmanager
def store_of(job: str) -> Iterator[Store]:
    """Warnings are silenced, because the papers' poor methods are meant to lose paths."""
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=hd.HpcdsgeWarning),
        hd.run_job(ROOT / "jobs" / f"{job}.toml", Path(folder, "store.h5")) as store,
    ):
        yield store
