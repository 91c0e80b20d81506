"""Warm seconds that econpizza needs for a perfect-foresight path: python time_econpizza.py PROBLEM.json

The problem holds `model`, as econpizza's YAML would, `shock` and `periods`. It prints the time and the path.
"""

import json
import os
import sys
import time
from contextlib import redirect_stdout

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # JAX has no setting for one thread

import econpizza  # noqa: E402

with open(sys.argv[1], encoding="utf-8") as file:
    problem = json.load(file)

with redirect_stdout(sys.stderr):
    model = econpizza.load(problem["model"], verbose=False)
    model.solve_stst(verbose=False)
    times = []
    for _ in range(6):
        started = time.process_time()
        path, _ = model.find_path(
            shock=tuple(problem["shock"]), horizon=problem["periods"] + 1, verbose=False
        )
        path.block_until_ready()
        times.append(time.process_time() - started)
print(
    json.dumps(
        {"seconds": min(times[1:]), "path": dict(zip(model["variables"], path[1:-1].T.tolist(), strict=True))}
    )
)
