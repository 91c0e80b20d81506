import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.expectations import closing_expectations, expectations_of
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.model.reading import read_model
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.printing import as_text
from tests.support.forward_models import IRREVERSIBLE, LINEAR_KEYNESIAN, TWO_CAPITALS, retyped

EULER_FORMS = [
    "c^(-eta) = beta*c(+1)^(-eta)*R(+1)",
    "1 = beta*(c(+1)/c)^(-eta)*R(+1)",
    "1/beta = (c/c(+1))^eta*(alpha*y(+1)/k + 1 - delta)",
    "c^(-eta) - beta*R(+1)/c(+1)^eta",
    "0 = -(1/c^eta) + beta*c(+1)^(-eta)*alpha*z(+1)*k^(alpha-1) + beta*(1-delta)*c(+1)^(-eta)",
    "1 = beta*(c(+1)/c)^(-eta)*alpha*y(+1)/k + (1-delta)*beta*(c(+1)/c)^(-eta)",
    "1 = beta*exp(-eta*(log(c(+1)) - log(c)))*R(+1)",
    "1 = beta*exp(-eta*log(c(+1)/c) + log(R(+1)))",
    "y = y*beta*sqrt(c/c(+1))^(2*eta)*R(+1)",
    "c^(-eta) = max(0.1*y^(-eta), beta*c(+1)^(-eta)*R(+1))",
    "min(k - 1, 1 - beta*(c(+1)/c)^(-eta)*R(+1)) = 0",
]


def texts(found):
    return [as_text(item.integrand) for item in found.items]


def assert_rules_restate_the_equations(model, found):
    """With each integrand for its symbol, a rule is its equation, at any values of the variables."""
    rng, drawn = np.random.default_rng(1), {}

    def value_of(leaf):
        if leaf.op == "symbol":
            return evaluate([item.integrand for item in found.items if item.symbol is leaf], value_of)[0]
        noise = rng.uniform(-0.02, 0.02, 5) if leaf.is_dated else 0
        return drawn.setdefault(leaf, model.steady_value(leaf) + noise * (abs(model.steady_value(leaf)) or 1))

    written = evaluate([equation.residual for equation in model.structure.expectational], value_of)
    np.testing.assert_allclose(evaluate(found.residuals, value_of), written, rtol=1e-9, atol=1e-12)


def period(model, found, system, states, expectations):
    inputs = [*system.states, *found.symbols]
    kernel = Kernel(inputs, system.variables, system.roots).bind(model, found.symbols)
    return dict(zip(model.structure.all_variables, kernel([*states, *expectations]), strict=True))


@pytest.mark.parametrize("euler", EULER_FORMS)
def test_every_way_to_write_an_euler_equation_gives_the_same_consumption(euler):
    model = retyped(euler)
    found, system = closing_expectations(model)
    assert_rules_restate_the_equations(model, found)
    (item,) = found.items
    values = period(model, found, system, model.steady_state_point[:, None], [[1.1 * item.steady_value]])
    assert values["c"][0] == pytest.approx(model.steady_state["c"] * 1.1 ** (-1 / 1.5), rel=1e-10)


def test_the_papers_integrands_are_found():
    assert texts(expectations_of(hd.load_model("hansen"))) == ["c(+1)^(-eta)*R(+1)"]
    found = expectations_of(hd.load_model("cooley_hansen"))
    assert texts(found) == ["lambda(+1)*R(+1)", "1/g(+1)"]
    assert [item.is_exogenous for item in found.items] == [False, True]
    assert found.items[1].steady_value == pytest.approx(1 / 1.015)


def test_a_function_of_a_process_is_exogenous():
    text = """var p d a; varexo e; model; p = 0.9*d(+1); d = exp(a); a = 0.5*a(-1) + e; end;
    steady_state_model; a = 0; d = 1; p = 0.9; end;"""
    (item,) = expectations_of(read_model(text, "m")).items
    assert (as_text(item.integrand), item.is_exogenous) == ("exp(a(+1))", True)


@pytest.mark.parametrize("name", ["growth", "nk_rotemberg"])
def test_library_models_close(name):
    model = hd.load_model(name)
    found, system = closing_expectations(model)
    assert_rules_restate_the_equations(model, found)
    values = period(
        model, found, system, model.steady_state_point[:, None], [[i.steady_value] for i in found.items]
    )
    assert {key: value[0] for key, value in values.items()} == pytest.approx(model.steady_values, abs=1e-8)


def test_a_linear_equation_has_one_expectation_of_zero():
    model = read_model(LINEAR_KEYNESIAN, "m")
    found, _ = closing_expectations(model)
    assert_rules_restate_the_equations(model, found)
    assert [item.steady_value for item in found.items] == [0, 0]


def test_an_excess_return_is_multiplied_out():
    text = """var m R f a; varexo e;
    model; 0 = m(+1)*(R(+1) - f); m = 0.99*exp(-a); R = 1.01*exp(a); a = 0.5*a(-1) + e; end;
    steady_state_model; a = 0; m = 0.99; R = 1.01; f = 1.01; end;"""
    model = read_model(text, "m")
    found, system = closing_expectations(model)
    assert period(model, found, system, [[0.0]], [[2.0], [2.0]])["f"] == pytest.approx(1)


def test_a_second_euler_equation_is_multiplied_by_a_state():
    model = read_model(TWO_CAPITALS, "m")
    assert texts(expectations_of(model)) == ["c(+1)^(-2)*Rk(+1)", "c(+1)^(-2)*Rh(+1)"]
    found, system = closing_expectations(model)
    assert_rules_restate_the_equations(model, found)
    first, second = (item.steady_value for item in found.items)
    values = period(model, found, system, model.steady_state_point[:, None], [[first], [1.01 * second]])
    growth = sorted(values[stock][0] / model.steady_state[stock] for stock in "kh")
    assert growth[1] == pytest.approx(1.01)
    assert values["c"][0] == pytest.approx(model.steady_state["c"])


@pytest.mark.parametrize("form", IRREVERSIBLE)
def test_the_period_system_finds_the_kink(form):
    model = read_model(IRREVERSIBLE[form], "m")
    found, system = closing_expectations(model)
    (item,) = found.items
    shares = np.array([0.8, 0.98, 1.0, 1.2])
    values = period(
        model, found, system, np.tile(model.steady_state_point[:, None], 4), [shares * item.steady_value]
    )
    rest = model.steady_state
    wished = rest["c"] + rest["i"] - rest["c"] * shares**-0.5
    np.testing.assert_allclose(values["i"], np.maximum(wished, 0.975 * rest["i"]), 1e-12)


@pytest.mark.parametrize(
    "named",
    ["beta*R(+1)/c(+1)^eta", "k*R(+1)*c(+1)^(-eta)", "(c(+1)/y)^(-eta)*R(+1)"],
)
def test_an_option_names_the_expectation(named):
    model = retyped(EULER_FORMS[1])
    found, _ = closing_expectations(model, (named,))
    assert [item.integrand for item in found.items] == [model.expression(named, "")]
    assert_rules_restate_the_equations(model, found)


def test_named_terms_are_not_joined():
    model = read_model(LINEAR_KEYNESIAN, "m")
    found, _ = closing_expectations(model, ("y(+1)", "pi(+1)"))
    assert sorted(texts(found)) == ["pi(+1)", "y(+1)"]
    assert_rules_restate_the_equations(model, found)


@pytest.mark.parametrize("named", ["R(+1)", "c(+1)^(-eta)", "c"])
def test_a_part_of_a_product_is_not_an_expectation(named):
    with pytest.raises(OptionError, match=r"expectations are of c\(\+1\)\^\(-eta\)\*R\(\+1\)"):
        expectations_of(hd.load_model("hansen"), (named,))


def test_dependent_static_equations_are_refused():
    text = """var a b c; varexo e; model; a + b = 1 + c; 2*a + 2*b = 2 + 2*c; c = 0.5*c(+1) + e; end;
    steady_state_model; a = 0; b = 1; c = 0; end;"""
    with pytest.raises(ComputationError, match="do not determine the other variables"):
        closing_expectations(read_model(text, "m"))
