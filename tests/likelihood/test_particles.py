"""The particle filter, against Kalman's and against quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpcdsge as hd
from hpcdsge.errors import collecting_warnings
from hpcdsge.estimation.likelihood.motion import motion_of
from hpcdsge.estimation.likelihood.nonlinear import Neighbour
from tests.support.likelihood import AR, autoregression, written

# Its solution is exactly linear in these logarithms. The state `still` has no variance.
GROWTH = """
var c k z still; varexo e; parameters rho; rho = 0.8;
model;
exp(-c) = 0.95*exp(-c(+1))*0.3*exp(z(+1) - 0.7*k);
exp(c) + exp(k) = exp(z + 0.3*k(-1));
z = rho*z(-1) + e;
still = 0.5*still(-1) + k(-1) - k(-1);
end;
steady_state_model; k = log(0.285)/0.7; c = log(0.715) + 0.3*k; z = 0; still = 0; end;
shocks; var e; stderr 0.03; end;
"""


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    linear = hd.solve(hd.load_model(written(tmp_path_factory.mktemp("growth"), GROWTH)), "perturbation")
    data = hd.simulate(linear, periods=30, burn_in=50, seed=1).to_dataframe()[["c"]]
    data.iloc[7] = np.nan
    return linear, hd.solve(linear.model, "chebyshev"), data


@pytest.mark.parametrize(("error", "proposal", "most"), [(0.02, "bootstrap", 0.4), (1e-4, "optimal", 0.15)])
def test_a_global_solution_of_a_log_linear_model_has_kalmans_likelihood(error, proposal, most, growth):
    linear, solution, data = growth
    found = hd.log_likelihood(solution, data, {"c": error}, 2000, 1, proposal=proposal)
    assert found.std_error < most
    assert found == pytest.approx(hd.log_likelihood(linear, data, {"c": error}), abs=3 * found.std_error)


def test_each_draw_is_solved_from_its_neighbour(growth):
    _, solution, data = growth
    given = solution.model, data, {"rho": (0.8, 0, 2)}
    exact = hd.posterior(*given, errors={"c": 0.001})
    problem = hd.posterior(*given, errors={"c": 0.001}, solver="chebyshev", particles=1000).problem
    found = hd.Posterior(replace(problem, neighbour=Neighbour(exact.start, solution)))
    assert found([0.7]) == pytest.approx(exact([0.7]), abs=0.3)
    assert found([1.5]) == -np.inf


def test_what_a_filter_cannot_do_is_said(growth):
    _, solution, data = growth
    with pytest.raises(hd.InputError, match="give `particles`"):
        hd.log_likelihood(solution, data)
    with pytest.raises(hd.InputError, match="c has none"):
        hd.log_likelihood(solution, data, particles=100)
    with pytest.warns(hd.HpcdsgeWarning, match="Monte Carlo error"):
        hd.log_likelihood(solution, data, {"c": 1e-4}, 128, proposal="bootstrap")


def test_a_kink_in_an_observable(tmp_path):
    text = "var y x; varexo e; model; x = e; y = max(x, -0.5) + 0.1*y(+1); end; shocks; var e = 1; end;"
    solution, e = hd.solve(hd.load_model(written(tmp_path, text)), "chebyshev"), np.linspace(-8, 8, 16_001)
    values = np.maximum(e, -0.5)
    values += stats.norm.pdf(e) @ values * 1e-3 / 9
    data = values[[5000, 7400, 7550, 8000, 10_000]]
    expected = np.log(stats.norm(values, 0.02).pdf(data[:, None]) @ stats.norm.pdf(e) * 1e-3).sum()
    found = hd.log_likelihood(solution, {"y": data}, {"y": 0.02}, 4000)
    assert found == pytest.approx(expected, abs=min(4 * found.std_error, 0.5))


@pytest.mark.parametrize("pruning", [True, False])
def test_steps_make_the_solutions_own_paths(pruning):
    solution = hd.solve(hd.load_model("brock_mirman"), "perturbation", order=3)
    innovations, start = (
        5 * np.random.default_rng(0).standard_normal((3, 9, 1)),
        np.tile(solution.model.steady_state_point, (3, 1)),
    )
    motion = motion_of(solution, np.array([1, 0]), pruning)
    carried = motion.carry(start)
    for t in range(9):
        observed, carried = motion.step(carried, innovations[:, t])
    assert observed == pytest.approx(solution.paths(innovations, start, pruning)[0][:, -1, [1, 0]], rel=1e-12)


def test_an_estimation_by_particles_finds_kalmans_posterior(tmp_path):
    path, data = written(tmp_path, AR), {"x": autoregression(12)}
    prior = {"rho": {"prior": "beta", "mean": 0.5, "std": 0.1}}
    exact = hd.estimate(path, data, "bayes", prior, errors={"x": 0.05}, draws=0, starts=1)
    with collecting_warnings():
        found = hd.estimate(
            path, data, "bayes", prior, errors={"x": 0.05}, draws=100, chains=1, starts=1, particles=200
        )
    assert found.attrs["filter"] == "particle"
    for name in ("estimate", "posterior_mean"):
        assert abs(found[name] - exact["estimate"]) < 0.7 * exact["std_error"]
    assert found["std_error"].item() == pytest.approx(exact["std_error"].item(), rel=0.3)
