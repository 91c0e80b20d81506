"""Discrete shocks and Markov chains, against Lucas trees whose price-dividend ratios have closed forms."""

import pickle
from functools import reduce

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.reading import read_model
from hpcdsge.simulation.quadrature import quadrature_for

DISASTERS = """
var v; varexo e d; parameters beta gamma p b;
beta = 0.95; gamma = 4; p = 0.004; b = 0.3;
//! shocks.d = {distribution = "discrete", values = [0, "log(1 - b)"], probabilities = ["1 - p", "p"]}
model; v = beta*exp((1 - gamma)*(0.02 + 0.02*e(+1) + d(+1)))*(1 + v(+1)); end;
steady_state_model; m = beta*exp((1 - gamma)*0.02); v = m/(1 - m); end;
shocks; var e = 1; var d = 0.01; end;
"""
TREE = """
var v g; varexo e; parameters beta gamma p;
beta = 0.95; gamma = 3; p = 0.9;
//! chains.g.values = VALUES
//! chains.g.transition = MATRIX
model;
v = beta*exp((1 - gamma)*g(+1))*(1 + v(+1));
g = 0.5*g(-1) + e;
end;
steady_state_model; g = 0; v = beta/(1 - beta); end;
shocks; var e; stderr 0.01; end;
"""
TWO = [0.03, -0.02], [[0.9, 0.1], [0.3, 0.7]]
THREE = [0.02, -0.06, 0.03], [[0.9, 0.02, 0.08], [0.5, 0.5, 0.0], [0.15, 0.05, 0.8]]


def tree_text(values, matrix):
    return TREE.replace("VALUES", str(values)).replace("MATRIX", str(matrix))


def tree(values, matrix):
    return read_model(tree_text(values, matrix), "tree")


def ratios(values, matrix):
    discounted = 0.95 * np.array(matrix) * np.exp(-2 * np.array(values))
    return np.linalg.solve(np.eye(len(values)) - discounted, discounted.sum(axis=1))


@pytest.mark.parametrize(("p", "b"), [(0.004, 0.3), (0.017, 0.4), (0, 0.3)])
def test_a_tree_with_disasters_has_its_closed_form(p, b):
    model = read_model(DISASTERS, "disasters").with_parameters({"p": p, "b": b})
    assert model.shocks.mean[1] == pytest.approx(p * np.log(1 - b))
    assert model.shocks.std[1] == pytest.approx(-np.sqrt(p * (1 - p)) * np.log(1 - b))
    m = 0.95 * np.exp(-3 * 0.02 + 0.06**2 / 2) * (1 - p + p * (1 - b) ** -3)
    assert hd.solve(model, "chebyshev").policy(e=0, d=0)["v"] == pytest.approx(m / (1 - m), rel=1e-9)


@pytest.mark.parametrize("kind", [None, 2, 9, "dense", "degree 3", "degree 5"])
@pytest.mark.parametrize("purpose", ["projection", "pea"])
def test_every_quadrature_has_exactly_the_points(purpose, kind):
    given = {
        "distribution": "discrete",
        "values": [1, 0, 5, 2],
        "probabilities": [0.25, "0.75 - 1e-10", 0, 1e-10],
    }
    model = read_model(DISASTERS, "disasters", shocks={"d": given})
    innovations, weights, *_ = quadrature_for(purpose, model, kind)
    values, places = np.unique(innovations[:, 1] + model.shocks.mean[1], return_inverse=True)
    assert values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(np.bincount(places, weights), [0.75 - 1e-10, 0.25, 1e-10], 1e-12)
    assert weights @ innovations[:, 0] ** 2 == pytest.approx(1, 1e-6)


def test_perturbation_has_the_exact_moments_and_simulation_the_probabilities():
    text = "var x y; varexo d; model; x = d; y = x(+1)^4; end;"
    given = {"distribution": "discrete", "values": [-1, 0.5, 3], "probabilities": [0.3, 0.6, 0.1]}
    solution = hd.solve(read_model(text, "power", shocks={"d": given}), "perturbation", order=4)
    assert solution.policy(x=0)["y"] == pytest.approx(0.3 + 0.6 / 16 + 8.1, 1e-12)
    values, counts = np.unique(hd.simulate(solution, periods=40_000)["x"].round(12), return_counts=True)
    assert values.tolist() == given["values"]
    np.testing.assert_allclose(counts / 40_000, given["probabilities"], atol=0.008)


@pytest.mark.parametrize(("method", "options"), [("chebyshev", {}), ("fem", {}), ("fem", {"order": 2})])
@pytest.mark.parametrize("chain", [TWO, THREE])
def test_a_tree_with_a_chain_solves_its_linear_system(chain, method, options):
    solution = pickle.loads(pickle.dumps(hd.solve(tree(*chain), method, **options)))
    np.testing.assert_allclose(solution.policy(g=chain[0])["v"], ratios(*chain), 1e-10)


def test_smolyak_spans_exactly_a_chain_and_impulse_responses_warn():
    solution = hd.solve(tree(*TWO), "smolyak")
    np.testing.assert_allclose(solution.bounds["g"], sorted(TWO[0]))
    np.testing.assert_allclose(solution.policy(g=TWO[0])["v"], ratios(*TWO), 1e-8)
    with pytest.warns(hd.HpcdsgeWarning, match="whole steps"):
        hd.irf(solution, periods=2, replications=10)


def test_a_chain_follows_its_parameters_and_may_be_a_shock_in_the_file():
    text = tree_text([0.03, "-0.02*gamma/3"], [["p", "1 - p"], [0.3, 0.7]])
    text = text.replace("var v g; varexo e;", "var v; varexo g;").replace("g = 0.5*g(-1) + e;", "")
    model = read_model(text.replace("var e;", "var g;").replace("g = 0;", ""), "tree").with_parameters(
        {"p": 0.6}
    )
    assert (model.variables, model.shocks.names) == (("v", "g"), ("g_shock",))
    expected = ratios(TWO[0], [[0.6, 0.4], [0.3, 0.7]])
    np.testing.assert_allclose(hd.solve(model, "chebyshev").policy(g=TWO[0])["v"], expected, 1e-10)


def test_simulations_keep_to_the_values_with_the_declared_frequencies():
    values, matrix = THREE
    paths = hd.simulate(hd.solve(tree(*THREE), "chebyshev"), periods=2000, replications=100)["g"].values
    is_at = (paths[..., None] == values).astype(float)
    assert is_at.any(axis=2).all()
    counts = np.einsum("rti,rtj->ij", is_at[:, :-1], is_at[:, 1:])
    np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), matrix, atol=0.015)
    assert counts[1, 2] == 0


def test_another_process_is_driven_by_the_chain_itself():
    text = tree_text(*THREE).replace("var v g;", "var v g a; varexo u;")
    model = read_model(text.replace("model;\n", "model;\na = 0.5*a(-1) + g + g(-1) + u;\n"), "tree")
    innovations, weights, *_ = quadrature_for("projection", model)
    g, a = transition_of(model).at_nodes(np.array([THREE[0], [1.0] * 3]), innovations)
    np.testing.assert_allclose((g[..., None] == THREE[0]).swapaxes(1, 2) @ weights, THREE[1], atol=1e-15)
    np.testing.assert_allclose(a, 0.5 + g + np.array(THREE[0])[:, None])


def test_perturbation_warns_and_has_the_mean_variance_and_autocorrelation():
    with pytest.warns(hd.HpcdsgeWarning, match="takes the Markov chain g for an AR"):
        moments = hd.moments(hd.solve(tree(*TWO), "perturbation")).sel(variable="g")
    found = moments["mean"], moments["std"], moments["autocorr"].sel(lag=1)
    np.testing.assert_allclose(found, [0.0175, 0.05 * np.sqrt(0.75 * 0.25), 0.6])


@pytest.mark.parametrize("stay", [0.9, 0.975, 0.999])
def test_a_mean_of_zero_is_left_with_no_rounding_error(stay):
    ups = [[stay if up else 1 - stay for up in (i > 0, i > 1, i > 2, i > 3)] for i in range(5)]
    rouwenhorst = [reduce(np.convolve, ([1 - p, p] for p in row)).tolist() for row in ups]
    model = tree(np.linspace(-0.045, 0.045, 5).tolist(), rouwenhorst)
    assert model.steady_state["g"] == model.shocks.mean[0] == 0
    assert model.parameters["g.persistence"] == pytest.approx(2 * stay - 1)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (DISASTERS.replace('"1 - p"', "1"), 4, "must sum to 1, not 1.004"),
        (DISASTERS.replace("p = 0.004", "p = -0.1"), 4, "cannot be negative"),
        (DISASTERS.replace("[0, ", "["), 4, "one for each of the 1 values"),
        (DISASTERS.replace('"p"]', '"q"]'), 4, "unknown name 'q'"),
        (DISASTERS.replace('"p"]', '"v"]'), 4, "only parameters"),
        (DISASTERS.replace("b = 0.3", "b = 2"), 4, "comes to nan"),
        (DISASTERS.replace("var e = 1;", "var e = 1; corr e, d = 0.5;"), 4, "correlated"),
        (DISASTERS.replace("shocks.d", "shocks.x"), 4, "unknown shock 'x'"),
        (tree_text([1, 1], TWO[1]), 4, "must differ"),
        (tree_text(TWO[0], THREE[1]), 5, "needs 2 rows of 2"),
        (tree_text(TWO[0], [[0.9, 0.1], [0.1, 0.7]]), 5, "row 2 must sum to 1"),
        (tree_text(TWO[0], [[1, 0], [0.3, 0.7]]), 5, "lead to every other"),
        (tree_text(*TWO).replace("transition", "matrix"), 5, "unknown chain 'g' option 'matrix'"),
        (tree_text(*TWO).replace("chains.g", "chains.h"), 4, "unknown variable or shock 'h'"),
        (tree_text(*TWO).replace("chains.g", "chains.v"), 4, "the model has none"),
        (tree_text(*TWO).replace("v = beta*exp", "v = e + beta*exp"), 4, "no other equation holds"),
        (tree_text(*TWO) + '//! shocks.e.distribution = "gaussian"', 12, "draws the chain 'g'"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_line(text, line, cause):
    with pytest.raises(hd.InputError, match=cause) as caught:
        read_model(text, "bad")
    assert caught.value.line == line


@pytest.mark.parametrize("name", ["e.std", "e.skew", "g.persistence"])
def test_what_a_chain_sets_cannot_be_set_from_outside(name):
    with pytest.raises(hd.InputError, match=r"follows from|draws the chain"):
        tree(*TWO).with_parameters({name: 0.5})
