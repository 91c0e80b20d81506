"""A store that the first release wrote still gives the numbers that it gave then."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.analysis import ANALYSES
from hpcdsge.methods import METHODS

KEPT = Path(__file__).with_name("format1") / "kept.h5"
with hd.open_store(KEPT) as kept:
    SOLVED = [entry for entry in kept.entries if not entry.failure]
    ANALYSED = list(kept.entry(case="base", model="analysed").analyses)
ERGODIC = KEPT.with_name("ergodic.h5")
with hd.open_store(ERGODIC) as kept:
    LATER = kept.entries
    ASKED = {task.name for task in kept.tasks() if task.kind == "methods" and not task.failure}


@pytest.fixture
def store():
    with hd.open_store(KEPT) as opened:
        yield opened


def layout(result):
    return {(name, array.dims) for name, array in result.variables.items()}


def test_it_has_every_method_and_analysis(store):
    assert store.attrs["format_version"] == 1
    assert {entry.method for entry in SOLVED} | ASKED == set(METHODS)
    assert len(set(ANALYSED) & set(ANALYSES)) == 14  # all that the first release had


@pytest.mark.parametrize("entry", [*SOLVED, *LATER], ids=lambda entry: entry.path)
def test_a_solution_gives_the_policy_and_the_path_that_were_stored_with_it(entry):
    store = hd.open_store(ERGODIC if entry in LATER else KEPT)
    place = entry.label, entry.case, entry.model
    solution, policy, path = store.solution(*place), store.policy(*place), store.analysis("simulate", *place)
    table = policy.to_dataframe().reset_index()
    found = solution.policy(**{state: table[state] for state in solution.model.states})
    for name in solution.model.variables:
        np.testing.assert_allclose(found[name], table[name], rtol=1e-9, atol=1e-10, err_msg=name)
    again = hd.simulate(solution, periods=4, seed=1)
    for name, expected in path.data_vars.items():
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(again[name], expected, rtol=1e-9, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("analysis", ANALYSED)
def test_an_analysis_still_takes_its_options_and_gives_its_results(store, analysis):
    place = "chebyshev", "base", "analysed"
    options = store.entry(*place).analyses[analysis].options
    again = hd.analyse(store.solution(*place), analysis, **{"seed": 1, **options})
    assert set() < layout(store.analysis(analysis, *place)) <= layout(again)


def test_an_estimation_still_gives_its_results(store):
    stored, asked = store.estimation(model="estimated"), tomllib.loads(store.job)["models"]["estimated"]
    again = hd.estimate(store.model(model="estimated"), **asked["estimation"])
    assert layout(stored) <= layout(again)
    np.testing.assert_allclose(again["estimate"], stored["estimate"], rtol=1e-4)


def test_a_failure_keeps_its_reason(store):
    with pytest.raises(hd.ComputationError, match="no stable solution"):
        store.solution(case="explosive")


def test_show_and_report_read_it(hpcdsge):
    assert "23 tasks, 1 failed" in hpcdsge("show", KEPT)
    hpcdsge("report", KEPT, "--out", "kept.html")
    assert "irreversible_investment" in Path("kept.html").read_text()
