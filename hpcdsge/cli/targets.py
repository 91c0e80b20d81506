"""Which stores `status`, `cancel` and `pause` are about."""

import argparse
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.runner.slurm.submission import Submission
from hpcdsge.runner.workspace import store_path


def stores_named(arguments: argparse.Namespace) -> list[Path]:
    target = arguments.target
    if arguments.out is not None or (target and not target.isdecimal()):
        path = Path(target or ".")
        return [store_path(path, arguments.out or (None if path.suffix.lower() == ".toml" else path))]
    marks = [
        path
        for folder in (".", "results")
        for kind in ("slurm", "work")
        for path in Path(folder).glob(f"*.{kind}/")
    ]
    stores = sorted({mark.with_suffix("") for mark in marks})
    if target:
        stores = [out for out in stores if (latest := Submission.latest(out)) and latest.number == target]
    if not stores:
        job = f"SLURM job {target}" if target else "job"
        raise InputError(
            f"no {job} has left its files in this folder or in results/; name its job file or store"
        )
    return stores
