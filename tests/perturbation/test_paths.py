from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import hpcdsge as hd
from tests.support.closed_forms import model_from

AWKWARD = Path(__file__).parent / "models" / "awkward.mod"

QUADRATIC = """
var x y; varexo e;
model; x = 0.5*x(-1) + 0.4*x(-1)^2 + e; y = 0.3*y(-1) + x*y(-1) + x; end;
steady_state_model; x = 0; y = 0; end;
shocks; var e = 1; end;
"""


@pytest.mark.parametrize("order", [2, 5])
def test_a_pruned_path_is_the_taylor_series_of_the_true_one_in_the_size_of_the_shocks(order):
    shocks = [0.5, -0.3, 0.8, 0.2, -0.6]
    x = y = Polynomial([0])
    expected = []
    for shock in shocks:
        x = (0.5 * x + 0.4 * x**2 + Polynomial([0, shock])).cutdeg(order)
        y = (0.3 * y + x * y + x).cutdeg(order)
        expected.append([x(1), y(1)])
    model = model_from(QUADRATIC)
    solution = hd.solve(model, "perturbation", order=order)
    variables, _ = solution.paths(np.reshape(shocks, (1, 5, 1)), model.steady_state_point[None])
    assert variables[0] == pytest.approx(np.array(expected), abs=1e-13)


def test_an_exploding_path_stays_non_finite_and_leaves_the_others_alone():
    model = model_from(QUADRATIC)
    solution, shocks = hd.solve(model, "perturbation", order=2), np.zeros((2, 30, 1))
    shocks[:, 0, 0] = 3, 0.1
    start = np.zeros((2, len(model.states)))
    variables, states = solution.paths(shocks, start, pruning=False)
    first_bad = np.argmin(np.isfinite(variables[0]).all(axis=1))
    assert first_bad > 3
    assert np.isnan(variables[0, first_bad:]).all()
    assert np.isnan(states[0, first_bad:]).all()
    assert (variables[1] == solution.paths(shocks[1:], start[1:], pruning=False)[0][0]).all()
    assert np.isfinite(solution.paths(shocks, start)[0]).all()


@pytest.mark.parametrize("pruning", [True, False])
def test_the_first_period_finds_the_starting_states(pruning):
    model = hd.load_model(AWKWARD)
    solution = hd.solve(model, "perturbation", order=3)
    start = model.steady_state_point + np.linspace(-0.1, 0.2, len(model.states))
    variables, states = solution.paths(np.zeros((1, 1, 4)), start[None], pruning)
    assert states[0, 0] == pytest.approx(start)
    assert variables[0, 0] == pytest.approx(solution.evaluate(start[:, None])[:, 0])


def test_a_first_shock_to_a_nonlinear_process_depends_on_the_past_that_the_start_implies():
    model = hd.load_model(AWKWARD)
    start = model.steady_state_point.copy()
    a, v = model.states.index("a"), model.states.index("v")
    start[[a, v]] = 1.05, 0.07
    _, states = hd.solve(model, "perturbation", order=7).paths(np.array([[[0.04, 0.1, 0, 0]]]), start[None])
    volatility = np.exp(0.07 / 0.7 + 0.5 * 0.17)
    assert states[0, 0, [a, v]] == pytest.approx([1.05 * np.exp(volatility * 0.04), 0.17], abs=1e-7)


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 4}, {"order": 3, "logs": True}])
def test_the_stochastic_steady_state_is_where_a_path_without_shocks_settles(options):
    model = hd.load_model("nk_rotemberg")
    solution = hd.solve(model, "perturbation", **options)
    variables, _ = solution.paths(np.zeros((1, 1500, 2)), model.steady_state_point[None])
    assert list(solution.stochastic_steady_state.values()) == pytest.approx(variables[0, -1], abs=1e-11)
    assert solution.stochastic_steady_state["k"] > 1.05 * model.steady_state["k"]


def test_paths_of_a_few_variables_are_those_of_the_whole_model():
    model = hd.load_model("growth")
    solution = hd.solve(model, "perturbation", order=3, logs=["k", "y"])
    innovations = np.random.default_rng(0).standard_normal((2, 50, 1))
    whole, _ = solution.paths(innovations, np.tile(model.steady_state_point, (2, 1)))
    columns = [model.variables.index(name) for name in ("y", "c")]
    np.testing.assert_allclose(solution.paths_of(["y", "c"], innovations), whole[..., columns], rtol=1e-14)
