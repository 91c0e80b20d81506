"""Perfect foresight beside Dynare and econpizza, and its growth with the periods.

econpizza needs an environment of its own: set HPCDSGE_ECONPIZZA_PYTHON to that environment's interpreter.
"""

import json
import os
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from benchmarks.harness import BASELINES, ROOT, Figure, UnavailableError, best_seconds, output_of

import hpcdsge as hd
from hpcdsge.symbolic.expression import substitute, symbol
from hpcdsge.symbolic.printing import as_text

MODELS = ROOT / "scripts" / "benchmarks" / "models"
_SHOCK, _PERIODS = ("e_b", -0.1), 200


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore", hd.HpcdsgeWarning)
    small, large = (hd.load_model(MODELS / f"{name}.mod") for name in ("foresight", "foresight_large"))
    short, long = (partial(hd.perfect_foresight, large, periods) for periods in (200, 2000))
    yield Figure(
        "101 variables, 2000 periods over 200: time", best_seconds(long) / best_seconds(short, 10), 12
    )
    yield Figure("the same: memory", _peak_bytes(long) / _peak_bytes(short), 12)

    bounded = hd.load_model("nk_zlb")
    for simulate, periods in ((hd.extended_path, 1000), (hd.piecewise_linear, 10_000)):
        seconds = best_seconds(partial(simulate, bounded, periods), 1)
        yield Figure(f"{simulate.__name__} of nk_zlb, {periods:,} periods: seconds", seconds)

    for model, limit in ((small, 0.1), (large, 0.05)):
        ours = best_seconds(partial(hd.perfect_foresight, model), 10)
        theirs = float(output_of(BASELINES / "time_dynare_foresight", MODELS / f"{model.name}.mod"))
        yield _ratio(f"{len(model.variables)} variables, 200 periods, over Dynare", ours, theirs, limit)

    medium = hd.load_model(MODELS / "medium_nk.mod")
    solve = partial(hd.perfect_foresight, medium, _PERIODS, {_SHOCK[0]: [_SHOCK[1]]})
    theirs, path = _econpizza(medium)
    yield _ratio("medium New Keynesian model, over econpizza", best_seconds(solve, 10), theirs, 1)
    gap = max(np.abs(solve()[name].values[:100] - path[name][:100]).max() for name in medium.variables)
    yield Figure("the largest gap between the two paths", gap, 1e-5)


def _ratio(what: str, ours: float, theirs: float, limit: float) -> Figure:
    return Figure(what, ours / theirs, limit, detail=f"{1e3 * ours:.2f} ms against {1e3 * theirs:.0f} ms")


def _peak_bytes(work: partial) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _econpizza(model: hd.Model) -> tuple[float, dict[str, list[float]]]:
    """Its time and its path, for the same equations."""
    if not (python := os.environ.get("HPCDSGE_ECONPIZZA_PYTHON")):
        raise UnavailableError("set HPCDSGE_ECONPIZZA_PYTHON to a Python that has econpizza")
    equations = []
    for equation in model.structure.equations:
        names = {leaf: symbol(leaf.name + ("", "Prime", "Lag")[leaf.shift]) for leaf in equation.dated}
        sides = substitute([equation.left, equation.right], names)
        equations.append(" = ".join(map(as_text, sides)).replace("^", "**"))
    written = {
        "variables": list(model.variables),
        "parameters": list(model.parameters),
        "shocks": list(model.shocks.names),
        "definitions": "from jax.numpy import exp, log",
        "equations": equations,
        "steady_state": {"fixed_values": dict(model.parameters), "init_guesses": dict(model.steady_state)},
    }
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump({"model": written, "shock": _SHOCK, "periods": _PERIODS}, file)
        file.flush()
        found = json.loads(output_of(python, BASELINES / "time_econpizza.py", file.name))
    return found["seconds"], found["path"]
