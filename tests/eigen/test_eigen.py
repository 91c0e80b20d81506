import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError, StabilityError
from hpcdsge.model.reading import read_model
from tests.support.linear import (
    FRICTIONS,
    KEYNESIAN,
    assert_right_to_first_order,
    assert_survives_a_file,
    in_units,
    static_residuals,
)

TEXTS = {"frictions": FRICTIONS, "keynesian": KEYNESIAN}


def load(name):
    return read_model(TEXTS[name], name) if name in TEXTS else hd.load_model(name)


def linear(equations, variables="x y"):
    text = f"var {variables}; varexo e; model; {equations} end; shocks; var e = 1; end;"
    return read_model(text, "linear")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hansen", {}),
        ("hansen", {"logs": True}),
        ("hansen", {"variables": ["c", "N"]}),
        ("cooley_hansen", {}),
        ("inventories", {}),
        ("inventories", {"variables": ["k", "i"], "logs": ["k", "W1"]}),
        ("uzawa", {}),
        ("growth", {}),
        ("frictions", {"logs": True}),
        ("frictions", {"variables": ["c", "h", "q", "welfare", "rate", "aux1"]}),
        ("keynesian", {}),
    ],
)
def test_paths_are_right_to_first_order_and_solve_the_static_equations(name, options):
    solution = hd.solve(load(name), "eigen", **options)
    assert_right_to_first_order(solution)
    assert all(residual < 1e-10 for residual in static_residuals(solution).values())


def test_in_logs_it_is_exact_where_the_solution_is_log_linear():
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1})
    k, z = np.meshgrid([0.02, 0.2, 2], [0.5, 1, 2])
    policy = hd.solve(model, "eigen", logs=True).policy(k_lag=k, z=z)
    np.testing.assert_allclose(policy["k"], 0.36 * 0.99 * z * k**0.36, 1e-12)


@pytest.mark.parametrize("unit", [1e-11, 1e4, 1e9])
@pytest.mark.parametrize(
    ("method", "options"),
    [("eigen", {}), ("eigen", {"logs": True}), ("lq", {"reward": "c^-3/-3", "discount": 0.96})],
)
def test_units_change_nothing(method, options, unit):
    usual, other = (
        hd.solve(in_units(own), method, **options).policy(k_lag=3 * own, z=0.05) for own in (1, unit)
    )
    assert other["c"] / unit == pytest.approx(usual["c"], rel=1e-9)


def test_retyping_an_equation_leaves_the_path_alone():
    model = hd.load_model("hansen")
    text = model.text.replace("c^(-eta) = beta*c(+1)^(-eta)*R(+1)", "1/beta = R(+1)*(c/c(+1))^eta")
    assert text != model.text
    paths = (hd.simulate(hd.solve(m, "eigen"), 100)["c"] for m in (model, read_model(text, "retyped")))
    np.testing.assert_allclose(*paths, 1e-12)


def test_a_named_expectation_is_the_one_that_the_condition_holds():
    solution = hd.solve(load("hansen"), "eigen", expectations=["beta*(c(+1)/c)^(-eta)*R(+1)"])
    assert_right_to_first_order(solution)
    np.testing.assert_allclose(analyse(solution, "expectations")["value"], 1, 1e-12)


def test_the_matrices_hold_along_a_linear_path():
    model = linear("x = 0.5*x(-1) + 0.2*x(-3) + y + e(-1); y = 0.5*y(+1) + 0.1*x + e;")
    solution, shocks = hd.solve(model, "eigen"), np.array([0, 0, 0, 1.0, -2, 0.5, 0, 0])
    path, series = (
        analyse(solution, kind, periods=8, shocks={"e": shocks}) for kind in ("simulate", "expectations")
    )
    x = path["x"].values
    y = np.array([x, path["y"], series["value"][0], np.append(0, x[:-1]), np.append([0, 0], x[:-2]), shocks])
    m = {name: array.values for name, array in solution.matrices.variables.items()}
    assert m["variable"].tolist() == ["x", "y", "W1", "x(-1)", "x(-2)", "e"]
    pushes = m["Psi"] * shocks + m["Pi"] @ series["error"].values
    np.testing.assert_allclose(m["Gamma0"] @ y[:, 1:], m["Gamma1"] @ y[:, :-1] + pushes[:, 1:], atol=1e-12)
    np.testing.assert_allclose(series["error"], m["error_map"] * shocks, atol=1e-12)


def test_other_methods_have_expectations_too():
    model = load("frictions")
    own, other = (
        analyse(hd.solve(model, method, logs=True), "expectations", periods=10, shocks={"e": [0.1]})
        for method in ("eigen", "perturbation")
    )
    np.testing.assert_allclose(other["value"], own["value"], atol=1e-4)
    np.testing.assert_allclose(other["error"], own["error"], atol=1e-4)


def test_an_indeterminate_model_says_so():
    with pytest.raises(StabilityError, match=r"indeterminacy.*demand, prices.*uniqueness"):
        hd.solve(read_model(KEYNESIAN, "passive", {"phi_pi": 0.5}), "eigen")


def test_an_explosive_model_says_so():
    with pytest.raises(StabilityError, match=r"explosive.*offset e .*existence"):
        hd.solve(hd.load_model("hansen", parameters={"rho": 1.1}), "eigen")


def test_counts_that_agree_do_not_make_a_solution():
    with pytest.raises(StabilityError, match=r"(?s)explosive.*1 root\(s\) above.*1 expectation"):
        hd.solve(linear("x = 1.5*x(-1) + e; y = 2*y(+1);"), "eigen")
    with pytest.raises(StabilityError, match=r"(?s)indeterminacy.*1 root\(s\) above.*1 expectation"):
        hd.solve(linear("x = 1.5*x(-1); y = 2*y(+1) + e;"), "eigen")


def test_an_unstable_root_that_nothing_moves_does_not_prevent_one():
    with pytest.warns(hd.HpcdsgeWarning, match="not from every starting state"):
        solution = hd.solve(linear("x = 1.5*x(-1); y = 0.5*y(+1) + e;"), "eigen")
    np.testing.assert_allclose(hd.simulate(solution, shocks={"e": [1, 2]})["y"], [1, 2])


@pytest.mark.parametrize(("root", "bound"), [(1, 1), (1.02, 1.05)])
def test_the_growth_bound_says_which_roots_are_stable(root, bound):
    model = linear(f"x = {root}*x(-1) + e; y = 0.5*y(+1) + x;")
    assert hd.solve(model, "eigen", growth_bound=bound).policy(x=1)["y"] == pytest.approx(1 / (1 - root / 2))
    with pytest.raises(StabilityError, match="explosive"):
        hd.solve(model, "eigen", growth_bound=0.99)
    with pytest.raises(StabilityError, match="indeterminacy"):
        hd.solve(model, "eigen", growth_bound=2.5)


def test_a_repeated_equation_is_named():
    with pytest.raises(StabilityError, match=r"(?s)singular.*equation 1, equation 2"):
        hd.solve(linear("x + y = 0.5*w(+1); 2*x + 2*y = w(+1); w = 0.5*w(-1) + e;", "x y w"), "eigen")


@pytest.mark.parametrize(
    "equations", ["x = 0.5*x(-1) + e; y = 2*x;", "x = e; y = 2*x;", "x = 1; y = x + x(+1);"]
)
def test_models_without_expectations_or_states_solve(equations):
    path = hd.simulate(hd.solve(linear(equations), "eigen"), shocks={"e": [1]})
    assert path["y"].item() == pytest.approx(2)


def test_negative_capital_is_flagged_and_counted():
    model = hd.load_model("cooley_hansen", parameters={"sigma_z": 0.06})
    solution = hd.solve(model, "eigen", variables=["lambda", "N"])
    with pytest.warns(hd.HpcdsgeWarning, match="of 64 paths exploded"):
        paths = hd.simulate(solution, 150, 64, keep_explosive=True)
    is_lost = np.isnan(paths["k"]).any("period")
    assert 0 < paths.attrs["explosive_paths"] == is_lost.sum() < 64
    assert ((paths["exploded_at"] > 0) == is_lost).all()
    assert paths["k"].min() > 0


@pytest.mark.parametrize(
    "constrained",
    [
        KEYNESIAN.replace("r = (r(-1)", "r = max(1, (r(-1)").replace("phi_pi)/beta;", "phi_pi)/beta);"),
        KEYNESIAN.replace("name='policy'", "name='policy', mcp='r > 1'"),
        KEYNESIAN.replace("name='demand'", "name='demand', mcp='y > 0.99'"),
    ],
)
@pytest.mark.parametrize("method", ["eigen", "lq"])
def test_constraints_are_ignored_with_a_warning(method, constrained):
    with pytest.warns(hd.HpcdsgeWarning, match=f"{method} ignores the constraint"):
        solution = hd.solve(read_model(constrained, "bounded"), method)
    path, free = (
        hd.simulate(s, shocks={"e": [15]}, periods=3) for s in (solution, hd.solve(load("keynesian"), method))
    )
    assert free["r"].min() < 1
    np.testing.assert_allclose(path["r"], free["r"], 1e-12)


@pytest.mark.parametrize("method", ["eigen", "lq"])
def test_a_sweep_shares_one_kernel(method):
    cases = [{}, {"eta": 3, "delta": 0.1}, {"rho": 0}]
    solutions = [hd.solve(hd.load_model("hansen", parameters=case), method) for case in cases]
    assert len({solution.system for solution in solutions}) == 1


@pytest.mark.parametrize(
    ("name", "options"),
    [("inventories", {}), ("cooley_hansen", {"variables": ["lambda", "N"], "integrate": True})],
)
def test_a_solution_survives_a_file(name, options, tmp_path):
    assert_survives_a_file(hd.solve(load(name), "eigen", **options), tmp_path / "solution.h5")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variables": ["cons"]}, "unknown variable 'cons'"),
        ({"variables": ["c"]}, "states and c alone; add i"),
        ({"growth_bound": 0}, "gross rate"),
        ({"growth_bound": "c"}, "parameters only"),
        ({"logs": ["W3"]}, "unknown variable"),
    ],
)
def test_wrong_options_are_refused(options, cause):
    with pytest.raises(OptionError, match=cause):
        hd.solve(load("inventories"), "eigen", **options)


@pytest.mark.filterwarnings("ignore:.*ignores the constraint")
@pytest.mark.parametrize("method", ["eigen", "lq"])
def test_a_bound_that_binds_in_the_steady_state_is_the_branch_that_holds(method):
    model = linear("[mcp='x < 1'] x = 1 + 0.5*x(-1) + e; y = 0.5*y(+1) + x + e;")
    path = hd.simulate(hd.solve(model, method), shocks={"e": [0.1, -0.1]})
    np.testing.assert_allclose([path["x"], path["y"]], [[1, 1], [2.1, 1.9]])


@pytest.mark.parametrize("equation", ["[mcp='x < 1'] x = 2 + 0.1*x(+1);", "x = min(1, 2 + 0.1*x(+1));"])
def test_an_expectation_that_a_binding_constraint_replaces_is_refused(equation):
    with pytest.raises(hd.InputError, match="binds in the steady state"):
        hd.solve(linear(f"{equation} y = 0.5*y(-1) + x + e;"), "eigen")
