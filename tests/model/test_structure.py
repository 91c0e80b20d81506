import math

import pytest

import hpcdsge as hd
from hpcdsge.errors import SteadyStateError

PRICE = "p = 0.9*p(+1) + z;"


@pytest.mark.parametrize(
    ("variables", "equations", "states"),
    [
        ("p z", f"{PRICE} log(z) = 0.9*log(z(-1)) + e;", "z"),
        ("p z", f"{PRICE} z = z(-1)^0.9*exp(e);", "z"),
        ("p z", f"{PRICE} z = 0.5*z(-1) + 0.2*z(-2) + e;", "z z_lag"),
        ("p z", f"{PRICE} z = 0.5*z(-1) + e + 0.3*e(-1);", "z e"),
        ("p z", f"{PRICE} z = 0.5*z(-1) + e + u(-3);", "z u u_lag u_lag2"),
        ("p z", f"{PRICE} z = z(-1) + e;", "z"),
        ("p z", f"{PRICE} z = 0.5*z(-1);", "z"),
        ("p z", f"{PRICE} z = 1;", ""),
        ("p z x", f"{PRICE} z = 0.5*z(-1) + 0.1*x(-1) + e; x = 0.2*z(-1) + 0.1*z + u;", "z x"),
        ("p z x", f"{PRICE} z = 0.5*z(-1) + exp(x)*e; x = 0.5*x(-1) + u;", "z x"),
        ("p z x", f"{PRICE} z = exp(x); x = 0.5*x(-1) + e;", "x"),
        ("p z x", f"{PRICE} z = x - x(-1); x = 0.5*x(-1) + e;", "x x_lag"),
        ("p z m n", f"{PRICE} z = 0.5*z(-1) + n(-1); n = m(-1); m = e;", "z m n"),
        ("p z", f"{PRICE} z = 0.01*p + e + u(-1);", "e u u_lag"),
        ("p z", f"{PRICE} z = 0.5*z(-2) - 0.1*p;", "z_lag z_lag2"),
        ("p z", f"{PRICE} [mcp='z > -1'] z = 0.5*z(-1) + e;", "z_lag e"),
        ("k y z", "k = 0.9*k(-1) + 0.2*y; y = exp(z)*k(-1)^0.3; z = 0.5*z(-1) + e;", "k_lag z"),
        ("z z_lag", "z = 0.5*z(-1) + 0.1*z_lag; z_lag = 0.5*z_lag(+1) + z;", "z_lag_"),
    ],
)
def test_states(load, variables, equations, states):
    model = load(f"var {variables}; varexo e u; model; {equations} end;")
    assert model.states == tuple(states.split())
    assert len(model.structure.conditions) == len(model.structure.endogenous)


def test_predetermined_variables_are_dated_at_the_end_of_the_period(load, rbc):
    retimed = (
        rbc.replace("k(-1)", "K")
        .replace("/k +", "/k(+1) +")
        .replace("c + k =", "c + k(+1) =")
        .replace("K", "k")
    )
    models = load(rbc), load(retimed + "predetermined_variables k;")
    plain, shifted = ([equation.residual for equation in model.structure.equations] for model in models)
    assert plain == shifted
    assert models[1].states == ("k_lag", "z")


@pytest.mark.parametrize(
    ("term", "mean_from_zero"),
    [
        ("z(+2)^2", 1.25),
        ("z(+3)*z(+1)", 0.25),
        ("2*z(+2)^2/(2 + z) - z(+4)", 1.25),
        ("z(+2)*e(+1)", 0.5),
        ("exp(e(+1))", 1.5),
        ("exp(e(+2) + z(+1))", 2),
        ("EXPECTATION(-1)(z(+1)^2)", 1.25),
    ],
)
def test_long_leads_keep_future_variance(load, term, mean_from_zero):
    model = load(f"var y z; varexo e; model; y = {term}; z = 0.5*z(-1) + e; end; shocks; var e = 1; end;")
    dated = [leaf for equation in model.structure.equations for leaf in equation.dated]
    assert all(leaf.shift <= (leaf.op == "variable") for leaf in dated)
    path = hd.simulate(hd.solve(model, "perturbation", order=2), shocks={"e": [0.0, 0.0]})
    assert path["y"].values.ravel()[-1] == pytest.approx(mean_from_zero)


def test_a_growth_rate_of_a_negative_variable(load):
    model = load("var b g; model; b = 0.5*b(-1) - 1; g = log(b) - log(b(-1)); end;")
    assert model.steady_state == {"b": -2, "g": 0}


TRENDING = """var g; varexo e; trend_var(growth_factor=g) A; var(deflator=A) k y;
    model; log(g) = 0.01 + e; y = A^0.7*k(-1)^0.3; k = 0.9*k(-1) + 0.2*y; end;
    initval; g = 1; k = 1; y = 1; end;"""


def test_trends_are_removed(load):
    g = math.exp(0.01)
    assert load(TRENDING).steady_state["k"] == pytest.approx((0.2 / g**0.3 / (1 - 0.9 / g)) ** (1 / 0.7))
    in_logs = (
        "log_trend_var(log_growth_factor=0.1) a; var(log_deflator=a) x; model; 2*x = x(-1) + a(+2); end;"
    )
    assert load(in_logs).steady_state["x"] == pytest.approx(0.1)
    with pytest.raises(SteadyStateError, match="growth is not balanced"):
        load(TRENDING.replace("A^0.7", "A"))
