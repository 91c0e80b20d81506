import json
import pickle
import subprocess
import sys
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from hpcdsge.errors import HpcdsgeWarning
from hpcdsge.library import load_model, names
from hpcdsge.model.reading import read_model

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


def test_a_model_with_replaced_shocks_is_pickled_with_them():
    model = load_model("growth")
    milder = replace(model, shocks=replace(model.shocks, covariance=model.shocks.covariance / 4))
    assert pickle.loads(pickle.dumps(milder)).shocks.std.tolist() == [0.5]


def test_a_model_cannot_be_changed_in_place_but_a_copy_of_its_numbers_can():
    model = load_model("growth")
    assert repr(model) == "<Model growth: 6 variables, 2 states, 1 shock>"
    for numbers in (model.parameters, model.steady_state):
        with pytest.raises(TypeError, match="with_parameters"):
            numbers["beta"] = 0.9
        with pytest.raises(TypeError, match="with_parameters"):
            numbers.update(beta=0.9)
    for array in (model.shocks.std, model.shocks.covariance):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2
    for own in (model.parameters.copy(), deepcopy(model.parameters)):
        own["beta"] = 0.9
        assert model.with_parameters(pd.Series(own)).parameters == own


def test_yield_curve_has_the_length_asked_for():
    assert (
        len(load_model("nk_calvo").variables) - len(load_model("nk_calvo", defines={"N": 4}).variables) == 72
    )


@pytest.mark.parametrize("name", names())
def test_every_model_reads_back_from_its_text(name):
    model = load_model(name)
    assert load_model(name).structure is model.structure
    assert read_model(model.text, name).structure is read_model(model.text, name).structure
    again = read_model(model.text + "\n", name)
    assert (again.steady_values, again.defaults) == (model.steady_values, model.defaults)


def test_a_new_process_unpickles_the_same_numbers(load, rbc):
    shocks = {"e": {"distribution": "nig", "skew": 0.2, "tail": 1.5}}
    model = load(rbc, shocks=shocks).with_parameters({"beta": 0.98})
    program = "import pickle, sys; m = pickle.load(sys.stdin.buffer); "
    program += "print(m.steady_values, m.parameters, m.shocks.is_gaussian)"
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(model))
    assert printed.decode().strip() == f"{model.steady_values} {model.parameters} False"


def test_derived_parameters_and_shock_sizes_are_derived_again(calibrated):
    model = calibrated("b = 1;\nh = 2*b;\na = h + 1; shocks; var e; stderr a; end;").with_parameters({"b": 2})
    assert (model.parameters, model.shocks.std[0], model.steady_state) == ({"a": 5, "b": 2}, 5, {"y": 5})
    assert model.with_parameters({"a": 1}).overrides == {"b": 2, "a": 1}


def test_a_given_steady_state_is_taken_as_it_is(calibrated):
    assert read_model(calibrated("a = 1;").text, "m", steady_state={"y": 7}).steady_state == {"y": 7}


def test_a_changed_file_is_read_again(calibrated):
    assert [calibrated(f"a = {a};").parameters["a"] for a in (1, 2, 1)] == [1, 2, 1]


def test_a_users_file_with_a_built_in_name_is_not_passed_over_quietly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hansen.mod").write_text("var y; model; y = 1; end;")
    with pytest.warns(HpcdsgeWarning, match=r"built-in model.*write hansen\.mod"):
        assert "k" in load_model("hansen").variables
    assert load_model("hansen.mod").variables == ("y",)
