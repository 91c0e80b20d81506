"""A hundred runs are killed at seeded moments, and each must resume to the bits of an undisturbed run.

Each replaces an earlier store, which must stay whole until the new one is. Every fifth run is on two MPI
ranks, of which either may be the one killed. All resume on threads.
"""

import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure

from tests.support.kills import PHASES, Trials

KILLS = {"local": 20, "mpi": 5}  # in each phase


def measure() -> Iterator[Figure]:
    chance = random.Random(2026)
    with tempfile.TemporaryDirectory() as folder:
        trials = Trials(Path(folder))
        for phase in PHASES:
            for backend, kills in KILLS.items():
                good = sum(trials.kill_and_resume(backend, phase, chance) for _ in range(kills))
                yield Figure(
                    f"kills while {phase}, {backend}: resumed to the same bits", good, at_least=kills
                )
