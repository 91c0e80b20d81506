"""What a benchmark module uses. A module defines `measure()`, which yields Figures.

Each module runs in a process of its own, with BLAS on one thread.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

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
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    if run.returncode:
        sys.stderr.write(run.stderr)
    run.check_returncode()
    return run.stdout


def called_elsewhere(function: Callable[..., Any], *args: object, ranks: int | None = None) -> Any:
    """What a function returns in a new process, which has its own peak of memory; or in `ranks` of them."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks else []
    program = f"import json, sys; sys.path[0] = {str(ROOT / 'scripts')!r}; "
    # Not by an import statement, since a topic's name may be a keyword.
    program += f"from importlib import import_module; module = import_module({function.__module__!r}); "
    program += f"print(json.dumps(module.{function.__name__}(*{args!r})))"
    return json.loads(output_of(*launcher, sys.executable, "-c", program))


def baseline_seconds(script: str, repeats: int = 3) -> float:
    """The shortest warm time that a hand-written solver reports."""
    return min(float(output_of(sys.executable, BASELINES / script).split()[-1]) for _ in range(repeats))
