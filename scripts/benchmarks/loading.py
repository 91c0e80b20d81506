"""Calibrating a loaded model again, which estimation does in a loop, and checking a large one."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, best_seconds, output_of

import hpcdsge as hd

REPEATS = 200
CHAIN = """varexo e; var x0; model(linear); x0 = 0.5*x0(-1) + e; end; shocks; var e = 1; end;
@#for i in 1:250
var x@{i} y@{i};
model(linear); x@{i} = 0.9*x@{i-1} + 0.1*x0; y@{i} = 0.5*y@{i}(+1) + x@{i}; end;
@#endfor
"""


def _milliseconds(model: hd.Model) -> float:
    def work() -> None:
        for count in range(REPEATS):
            model.with_parameters({"beta": 0.99 + 1e-6 * count})

    return 1e3 * best_seconds(work) / REPEATS


def _check_over_solve() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.mod")
        path.write_text(CHAIN)
        program = f"import hpcdsge as hd; hd.solve(hd.load_model({str(path)!r}), 'perturbation')"
        solve = best_seconds(lambda: output_of(sys.executable, "-c", program), 2)
        check = best_seconds(lambda: output_of(sys.executable, "-m", "hpcdsge", "check", path), 2)
    what = "check of 501 linear equations, over loading and solving them"
    return Figure(what, check / solve, at_most=4, detail=f"{check:.1f} s against {solve:.1f} s")


def measure() -> Iterator[Figure]:
    for name, limit in (("growth", 0.25), ("nk_rotemberg", 1.0), ("nk_calvo", 2.0)):
        yield Figure(f"{name} at new parameters, ms", _milliseconds(hd.load_model(name)), at_most=limit)
    yield _check_over_solve()
