"""Which stores `status`, `cancel` and `pause` are about."""

import argparse
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.runner.slurm.submission import Submission
from hpcdsge.runner.workspace import store_path

# The files that a job leaves beside its store.
_TRACES = ("*.slurm/submission.json", "*.work/record.json", "*.work/claims")


def stores_named(arguments: argparse.Namespace) -> list[Path]:
    target = arguments.target
    if arguments.out is not None or (target and not target.isdecimal()):
        path = Path(target or ".")
        return [
            store_path(path, arguments.out or (None if path.suffix.lower() in (".toml", ".mod") else path))
        ]
    found = [path for folder in (".", "results") for trace in _TRACES for path in Path(folder).glob(trace)]
    stores = sorted({path.parent.with_suffix("") for path in found} or Path("results").glob("*.h5"))
    if target:
        stores = [out for out in stores if (latest := Submission.latest(out)) and latest.number == target]
    if not stores:
        job = f"SLURM job {target}" if target else "job"
        raise InputError(
            f"no {job} has left its files in this folder or in results/; name its job file or store"
        )
    return stores
