"""Calibrating a loaded model again, which estimation does in a loop."""

from collections.abc import Iterator

from benchmarks.harness import Figure, best_seconds

import hpcdsge as hd

REPEATS = 200


def _milliseconds(model: hd.Model) -> float:
    def work() -> None:
        for count in range(REPEATS):
            model.with_parameters({"beta": 0.99 + 1e-6 * count})

    return 1e3 * best_seconds(work) / REPEATS


def measure() -> Iterator[Figure]:
    for name, limit in (("growth", 0.25), ("nk_rotemberg", 1.0), ("nk_calvo", 2.0)):
        yield Figure(f"{name} at new parameters, ms", _milliseconds(hd.load_model(name)), at_most=limit)
