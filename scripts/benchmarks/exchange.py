"""What a sweep of a split value iteration sends between MPI ranks, and what a message costs.

Bytes do not depend on the machine, so ranks may outnumber its cores. They are the mean over the sweeps on
the finest grid, for all ranks together.
"""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarks.harness import Figure, output_of

import hpcdsge as hd
from hpcdsge.numerics import Floats
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.interface import Backend, Transfer

CASES = {"benchmark": {}, "full depreciation": {"delta": 1}}
COLUMNS, ROUNDS = 40, 500
ROWS_BY_RANKS = {2: (25_000, 250_000), 4: (25_000, 250_000), 8: (25_000,), 16: (25_000,)}


class Idle:
    def give(self, count: int) -> Floats:
        return np.zeros(count)

    def take(self, count: int, values: Floats) -> None:
        pass

    def rest(self) -> None:
        pass


def solves(backend: Backend) -> Iterator[Figure]:
    for rows in ROWS_BY_RANKS[backend.slots]:
        for case, parameters in CASES.items():
            grid, model = {"k_lag": rows, "z": COLUMNS}, hd.load_model("growth", parameters)
            found = hd.solve(model, "vfi", grid=grid, blocks=backend.slots, backend=backend).diagnostics
            each = found["bytes_exchanged"] / found["sweeps"]
            yield Figure(
                f"bytes a sweep: {case}, {rows:,} × {COLUMNS}, {found['workers']} ranks",
                each,
                detail=f"{each / (8 * rows * COLUMNS):.1%} of the values, in {found['sweeps']} sweeps",
            )


def messages(backend: Backend) -> Iterator[Figure]:
    with backend.blocks(Idle, [()] * 2) as blocks:
        for what, work in {
            "an empty call of both blocks": lambda: blocks.call("rest"),
            "an exchange of 8 bytes each way": lambda: blocks.exchange(
                [Transfer(0, 1, 1), Transfer(1, 0, 1)]
            ),
            "an exchange of 1 MB each way": lambda: blocks.exchange(
                [Transfer(0, 1, 125_000), Transfer(1, 0, 125_000)]
            ),
        }.items():
            times = []
            for _ in range(ROUNDS):
                started = time.perf_counter()
                work()
                times.append(time.perf_counter() - started)
            yield Figure(f"µs for {what}, two ranks on one node", 1e6 * float(np.median(times)))


def measure() -> Iterator[Figure]:
    launcher, path = Path(sys.executable).with_name("mpiexec"), f"PYTHONPATH={Path(__file__).parents[1]}"
    for ranks in ROWS_BY_RANKS:
        lines = output_of("env", path, launcher, "-n", str(ranks), sys.executable, __file__)
        yield from (Figure(*json.loads(line)) for line in lines.splitlines())


if __name__ == "__main__":
    with open_backend("mpi") as ranks:
        for figure in (*(messages(ranks) if ranks.slots == 2 else ()), *solves(ranks)):
            print(json.dumps(figure))
