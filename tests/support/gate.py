"""How tests steer solves in other processes: by files in the folder that GATE names."""

import os
from pathlib import Path


def read(name):
    try:
        return Path(os.environ["GATE"], name).read_text()
    except (KeyError, FileNotFoundError):
        return None


def mark(kind):
    """Leave this process's number, and its SLURM node if it has one."""
    if "GATE" in os.environ:
        Path(os.environ["GATE"], f"{kind}-{os.getpid()}-{os.environ.get('SLURMD_NODENAME', '')}").touch()


def holds(model):
    """Whether the file `hold` lists this model's rho."""
    if is_held := str(model.parameters["rho"]) in (read("hold") or "").split():
        mark("held")
    return is_held
