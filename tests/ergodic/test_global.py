"""Which method "global" picks, what it warns of, and its place in jobs and commands."""

import json
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods import automatic, selection
from tests.support.closed_forms import brock_mirman
from tests.support.ergodic import assert_same_policy, visited

JOB = """model = "cooley_hansen"
[methods.global]
tolerance = 1e-6
[analyses.euler_errors]
points = 100
"""


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("growth", {}, "chebyshev"),
        ("cooley_hansen", {}, "chebyshev"),
        ("nk_zlb", {}, "fem"),
        ("growth", {"tolerance": 1e-6}, "ergodic"),
        ("medium_nk", {}, "ergodic"),
        ("nominal_levels", {}, "ergodic"),
        ("yield_curve", {}, "ergodic"),
    ],
)
def test_the_method_follows_from_the_structure(load, name, options, expected):
    assert automatic.candidates(load(name), automatic.Options(**options))[0] == expected


@pytest.mark.parametrize(("name", "low", "high"), [("nk_calvo", 6, 60), ("nominal_levels", 0, 2)])
def test_check_says_what_it_would_pick(load, name, low, high):
    model = load(name)
    found = selection.assess_methods(model)
    seconds = {each.method: each.seconds for each in found}
    assert low < seconds["global"] == seconds["ergodic"] < high
    method, reason = selection.recommendation(model, found)
    assert method == "global"
    assert "picks ergodic" in reason


def test_the_solution_is_that_of_the_method_that_it_names(load):
    solution = hd.solve(load("growth"), "global")
    assert solution.method == "chebyshev"
    assert_same_policy(solution, hd.solve(load("growth"), "chebyshev"), visited(solution), rtol=0)
    assert solution.diagnostics["euler_error_mean"] < solution.diagnostics["third_order_error_mean"] < -5


def test_it_warns_if_third_order_is_more_accurate():
    """Saving 1% too little gives an Euler error of 0.01 everywhere."""
    poor = brock_mirman(share=0.99, sigma=0.01)
    poor.diagnostics["euler_error_mean"] = np.log10(0.01)
    with pytest.warns(hd.HpcdsgeWarning, match=r"third-order perturbation is more accurate.*against -2\.0"):
        automatic._compare_with_third_order(poor)
    assert poor.diagnostics["third_order_error_mean"] < -5


def test_a_job_and_its_report(hpcdsge):
    Path("auto.toml").write_text(JOB)
    hpcdsge("run", "auto.toml", "--workers", 1)
    (entry,) = json.loads(hpcdsge("show", "results/auto.h5", "--json"))["entries"]
    assert (entry["label"], entry["method"]) == ("global", "ergodic")
    assert entry["euler_error_mean"] < -6
    with hd.open_store("results/auto.h5") as store:
        solution = store.solution("global")
    assert_same_policy(solution, hd.solve(solution.model, "chebyshev"), visited(solution), rtol=1e-6)
    assert "already holds" in hpcdsge("run", "auto.toml")
    hpcdsge("report", "results/auto.h5")
    page = Path("results/auto.html").read_text(encoding="utf-8")
    assert "solved by ergodic" in page
    assert f"{-entry['euler_error_mean']:.2f}" in page


@pytest.mark.parametrize("flags", [[], ["--method", "global"]])
def test_the_command_solves_globally(hpcdsge, load, flags):
    model = load("growth")
    expected = hd.solve(model, "chebyshev").policy(k_lag=model.steady_state["k"], z=0)["c"]
    output = hpcdsge("solve", "growth", *flags)
    assert f"{expected:.8g}" in output
    assert "global (chebyshev)" in output
