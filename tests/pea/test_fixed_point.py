"""The iteration against the papers' algorithm written out, and what it says when it cannot go on."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import hpcdsge as hd
from hpcdsge.errors import ComputationError, ConvergenceError, HpcdsgeWarning, InputError
from hpcdsge.methods.pea import Options
from hpcdsge.methods.pea.sample import PURPOSE
from hpcdsge.methods.pea.start import start_of
from hpcdsge.model.reading import read_model
from hpcdsge.simulation.draws import innovations


@pytest.fixture(scope="module")
def model():
    return hd.load_model("brock_mirman", parameters={"sigma": 0.02})


def coefficients(solution):
    (found,) = solution.coefficients.values()
    return np.array(list(found.values()))


@pytest.mark.filterwarnings("ignore:sampling noise")
@pytest.mark.parametrize("errors", ["absolute", "relative"])
def test_a_regression_on_one_long_path_gives_the_coefficients_back(model, errors):
    periods = 5003  # not a multiple of the lanes
    q = coefficients(
        hd.solve(model, "pea", degree=1, periods=periods, errors=errors, seed=3, quadrature=False)
    )
    burn_in = start_of(model, Options()).burn_in
    k, log_z, rows = model.steady_state["k"], 0.0, []
    for (e,) in innovations(model.shocks, 3, range(1), burn_in + periods + 1, PURPOSE)[0]:
        log_z = 0.95 * log_z + 0.02 * e
        y, marginal = np.exp(log_z) * k**0.36, 0.99 * np.exp(q @ [1, np.log(k), log_z])
        rows.append([1, np.log(k), log_z, marginal * (0.36 * y / k + 0.975)])
        k += y - 0.025 * k - marginal ** (-1 / 1.5)
    table = np.array(rows[burn_in:])
    x, realised = table[:-1, :3], table[1:, 3]
    weights = 1 if errors == "absolute" else np.exp(-x @ q)
    fitted = least_squares(lambda b: weights * (realised - np.exp(x @ b)), 0.9 * q, xtol=1e-14, gtol=1e-14).x
    np.testing.assert_allclose(fitted, q, atol=3e-6)


def test_the_papers_damped_iteration_ends_at_the_same_point(model):
    fast, slow = (hd.solve(model, "pea", periods=5000, accelerate=flag, damping=1) for flag in (True, False))
    np.testing.assert_allclose(coefficients(slow), coefficients(fast), atol=1e-5)
    assert fast.diagnostics["iterations"] < 10 < slow.diagnostics["iterations"] / 10


def test_running_out_of_iterations_is_an_error(model):
    with pytest.raises(ConvergenceError, match=r"did not converge.*max_iterations = 2"):
        hd.solve(model, "pea", max_iterations=2)


def test_shocks_in_percent_are_suspected():
    with pytest.raises(ConvergenceError, match="percent"):
        hd.solve(hd.load_model("hansen", parameters={"sigma": 7}), "pea", periods=2000)


def test_a_unit_root_is_named():
    with pytest.raises(ComputationError, match="has a unit root"):
        hd.solve(hd.load_model("hansen", parameters={"rho": 1}), "pea")
    saver = "var c b; varexo e; model; c = c(+1); b = 1.04*b(-1) + e - c; end; shocks; var e = 1; end;"
    with pytest.raises(ComputationError, match="'b_lag' has a unit root"):
        hd.solve(read_model(saver, "saver"), "pea")


def test_without_shocks_it_says_that_nothing_was_fitted():
    with pytest.warns(HpcdsgeWarning, match="first-order"):
        hd.solve(hd.load_model("hansen", parameters={"sigma": 0}), "pea")


def test_a_large_model_starts_at_degree_one():
    model = hd.load_model("countries", defines={"N": 7})
    assert start_of(model, Options()).form.shape == (7, 15)
    with pytest.raises(InputError, match="3,060 terms in each of 7 expectations"):
        hd.solve(model, "pea", degree=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 2, "terms": ["z"]}, "not both"),
        ({"degree": 0}, "degree"),
        ({"terms": ["k"]}, "unknown state 'k'"),
        ({"terms": ["z + k_lag"]}, "not a product"),
        ({"terms": ["z*z", "z^2"]}, "twice"),
        ({"periods": 11}, "at least 12"),
        ({"periods": 10**13}, "GB of memory"),
        ({"replications": 10**12}, "GB of memory"),
        ({"quadrature_nodes": 7, "quadrature": False}, "needs quadrature = true"),
        ({"select": "median"}, "coefficients"),
        ({"shock": "u"}, "unknown shock"),
        ({"variables": ["capital"]}, "unknown variable"),
        ({"expectations": ["c(+1)"]}, "no equation holds"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        hd.solve(model, "pea", **options)
