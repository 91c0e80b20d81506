"""A file with ramsey_model loads as the model with the planner's conditions."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd

GROWTH = """var c k z; varexo e; parameters alpha beta target; alpha = 0.3; beta = 0.95;
model; c + k = exp(z)*k(-1)^alpha; z = 0.9*z(-1) + e; end;
initval; k = 0.1; end;
steady_state_model; z = 0; c = k^alpha - k; end;
shocks; var e = 0.01; end;
planner_objective (1 - beta)*log(c);
ramsey_model(planner_discount=beta, instruments=(k));
"""


def test_the_planner_of_a_growth_model_saves_a_fixed_share(load):
    model = load(GROWTH).with_parameters({"beta": 0.9})
    assert model.steady_state["k"] == pytest.approx(0.27 ** (1 / 0.7))
    rule = hd.solve(model, "perturbation", order=1)
    assert rule.policy(k_lag=model.steady_state["k"], z=0.01)["k"] == pytest.approx(
        1.01 * model.steady_state["k"]
    )


def test_commitment_keeps_its_promises(load):
    """Galí (2008, chapter 5): the gap is x = δ x(-1) − κδ/(w (1 − δβρ)) u."""
    model = load("""var p x u; varexo e; model; p = 0.99*p(+1) + 0.2*x + u; u = 0.5*u(-1) + e; end;
        shocks; var e = 1; end; planner_objective p^2 + 0.1*x^2; ramsey_policy(planner_discount=0.99);""")
    a = 0.1 / (0.1 * 1.99 + 0.2**2)
    delta = (1 - (1 - 4 * 0.99 * a**2) ** 0.5) / (2 * a * 0.99)
    impact = -0.2 * delta / (0.1 * (1 - delta * 0.99 * 0.5))
    path = hd.simulate(hd.solve(model, "perturbation", order=1), shocks={"e": [1, 0]})["x"].values.ravel()
    assert path == pytest.approx([impact, (delta + 0.5) * impact])


def test_a_global_method_finds_the_planners_own_rule(load):
    solution = hd.solve(load(GROWTH.replace("var e = 0.01", "var e = 0.001")), "chebyshev")
    k, z = np.array([0.14, 0.17, 0.2]), np.array([-0.1, 0.0, 0.1])
    assert solution.policy(k_lag=k, z=z)["k"] == pytest.approx(0.285 * np.exp(z) * k**0.3, rel=1e-6)


def test_an_equation_that_only_defines_a_variable_adds_no_state():
    model = hd.load_model(Path(__file__).parent / "files/ramsey.mod")
    assert not {"MULT_1_lag", "rate_lag"} & {*model.states}
    std = hd.moments(hd.solve(model, "perturbation"))["std"].sel(variable=["gross_infl", "rate", "MULT_1"])
    assert std.values == pytest.approx([0.00174834575666, 0.00354921161731, 0])  # Dynare 5.3


def test_an_expectation_constrains_the_planner_as_its_own_variable_would(load):
    text = """var p x u {}; varexo e; model; p = 0.99*{} + 0.2*x + u; u = 0.5*u(-1) + e; {} end;
        shocks; var e = 1; end; planner_objective p^2 + 0.1*x^2; ramsey_model(planner_discount=0.99);"""
    models = (
        load(text.format("", "EXPECTATION(-1)(p(+1))", "")),
        load(text.format("f", "f(-1)", "f = p(+2);")),
    )
    first, second = (hd.irf(hd.solve(model, "perturbation"))["x"].values for model in models)
    assert first == pytest.approx(second, abs=1e-12)


def test_parameters_that_rest_on_the_instruments_are_a_fixed_point(load):
    """The planner takes `target` as given, though it is set to waste a fifth of output."""
    text = GROWTH.replace("c + k =", "c + k + target*k(-1) =")
    model = load(text.replace("c = k^alpha - k;", "target = 0.2*k^(alpha - 1); c = 0.8*k^alpha - k;"))
    capital = (0.95 * (0.3 - 0.2)) ** (1 / 0.7)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert (each.steady_state["k"], each.parameters["target"]) == pytest.approx((capital, 0.2 / 0.095))


def test_a_wrong_closed_form_is_named_and_the_answer_is_right(load):
    with pytest.warns(hd.HpcdsgeWarning, match=r"does not solve these equations at k = 0.1\s+equation 1"):
        model = load(GROWTH.replace("c = k^alpha - k;", "c = k^alpha;"))
    assert model.steady_state["k"] == pytest.approx(0.285 ** (1 / 0.7))


BOUNDED = """var x y z; varexo e; parameters top; top = 1; model; y = x - z; z = 0.5*z(-1) + e; end;
shocks; var e = 1; end; planner_objective {}; ramsey_model(planner_discount=0.9);
ramsey_constraints; x > -0.5; x < top; end;"""


@pytest.mark.parametrize("objective", ["y^2", "-y^2"])
def test_bounds_hold_whether_the_objective_is_a_loss_or_a_gain(load, objective):
    model, z = load(BOUNDED.format(objective)), np.array([-2, 0.3, 2])
    assert hd.solve(model, "fem").policy(z=z)["x"] == pytest.approx(z.clip(-0.5, 1))
    assert model.with_parameters({"top": -0.2}).steady_state["x"] == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("y = x - z", "y = max(0, x) - z", "state a bound in ramsey_constraints"),
        ("x < top", "x = top", "line 3: a constraint must read like"),
        ("x < top", "0 < top", "holds no variable"),
        ("var x y z", "var x y z w", "nothing determines w"),
        ("=0.9", "=1.1", "planner_discount is 1.1"),
        ("ramsey_constraints", "ramsey_model(planner_discount=0.8); ramsey_constraints", "can have only one"),
    ],
)
def test_a_problem_that_is_not_well_posed_is_named(load, old, new, message):
    with pytest.raises(hd.InputError, match=message):
        load(BOUNDED.format("y^2").replace(old, new))
