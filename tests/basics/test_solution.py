"""What every solution does, whatever its method."""

import numpy as np
import pytest

import hpcdsge as hd


@pytest.fixture(scope="module")
def solution():
    return hd.solve(hd.load_model("growth"), "perturbation", order=2)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"k": 23, "z": 0}, "did you mean 'k_lag'"),
        ({"k_lag": 23}, "missing: z"),
        ({"k_lag": None, "z": 0}, "'k_lag' must be a real number"),
        ({"k_lag": 23, "z": np.array([1j])}, "'z' must be a real number"),
        ({"k_lag": [[1, 2], [3]], "z": 0}, "'k_lag' must be a real number"),
        ({"k_lag": [22, 23], "z": [0, 0, 0]}, r"k_lag \(2,\), z \(3,\)"),
    ],
)
def test_wrong_states_are_named(solution, states, message):
    with pytest.raises(hd.InputError, match=message):
        solution.policy(**states)


def test_a_terminal_and_a_notebook_show_what_was_solved(solution):
    assert repr(solution) == "<Solution of growth by perturbation, in (k_lag, z)>"
    assert "<td>order</td><td>2</td>" in solution._repr_html_()
    assert f"<td>k</td><td>{solution.model.steady_state['k']:.6g}</td>" in solution.model._repr_html_()


def test_a_method_or_an_analysis_must_be_named_by_text(solution):
    with pytest.raises(hd.InputError, match="unknown method"):
        hd.solve(solution.model, ["fem"])
    with pytest.raises(hd.InputError, match="unknown analysis"):
        hd.analyse(solution, ["irf"])
