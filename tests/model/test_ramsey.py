"""A file with ramsey_model loads as the model with the planner's conditions."""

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


def test_a_calibration_that_rests_on_the_instruments_guess_is_refused(load):
    with pytest.raises(hd.InputError, match="computes target from the instruments"):
        load(GROWTH.replace("- k; end;", "- k; target = c; end;"))
