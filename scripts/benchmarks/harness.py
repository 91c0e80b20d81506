"""What a benchmark module uses. A module defines `measure()`, which yields Figures.

Each module runs in a process of its own, with BLAS on one thread.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
BASELINES = ROOT / "scripts" / "baselines"


class Figure(NamedTuple):
    what: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""  # the raw measurements behind a ratio

    @property
    def is_met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )


class UnavailableError(Exception):
    """A peer is not installed, so the rest of the module cannot be measured."""


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of `work`, after one run that warms it."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT).stdout


def baseline_seconds(script: str, repeats: int = 3) -> float:
    """The shortest warm time that a hand-written solver reports."""
    return min(float(output_of(sys.executable, BASELINES / script).split()[-1]) for _ in range(repeats))
