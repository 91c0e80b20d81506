"""A store that the first release wrote still gives the numbers that it gave then."""

from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods import METHODS

KEPT = Path(__file__).with_name("format1") / "kept.h5"
with hd.open_store(KEPT) as kept:
    ENTRIES = kept.entries


def test_it_has_every_method():
    assert hd.open_store(KEPT).attrs["format_version"] == 1
    assert {entry.method for entry in ENTRIES} == set(METHODS)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.path)
def test_a_solution_gives_the_policy_and_the_path_that_were_stored_with_it(entry):
    store, place = hd.open_store(KEPT), (entry.label, entry.case, entry.model)
    solution, policy, path = store.solution(*place), store.policy(*place), store.analysis("simulate", *place)
    found = solution.policy(k_lag=policy["k_lag"].values[:, None], z=policy["z"].values)
    again = hd.simulate(solution, shocks=entry.analyses["simulate"].options["shocks"])
    assert {"c", "k"} <= set(policy.data_vars)
    for name, expected in policy.data_vars.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-10, err_msg=name)
        np.testing.assert_allclose(again[name], path[name], rtol=1e-9, atol=1e-10, err_msg=name)


def test_show_and_report_read_it(hpcdsge):
    assert f"{len(ENTRIES)} tasks" in hpcdsge("show", KEPT)
    hpcdsge("report", KEPT, "--out", "kept.html")
    assert "irreversible_investment" in Path("kept.html").read_text()
