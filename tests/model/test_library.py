import json
import pickle
from pathlib import Path

import pytest

from hpcdsge.library import load_model

REFERENCE = Path(__file__).parents[1] / "reference"


def test_steady_state_matches_dynare():
    expected = json.loads((REFERENCE / "nk_rotemberg.json").read_text())["steady_state"]
    found = load_model("nk_rotemberg").steady_state
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_pickled_model_shares_its_structure():
    model = load_model("growth").with_parameters({"tau": 50})
    copy = pickle.loads(pickle.dumps(model))
    assert copy.structure is model.structure
    assert copy.steady_values == model.steady_values
    assert copy.states == ("k_lag", "z")


def test_yield_curve_has_the_length_asked_for():
    assert (
        len(load_model("nk_calvo").variables) - len(load_model("nk_calvo", defines={"N": 4}).variables) == 72
    )
