import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import StabilityError
from hpcdsge.model.linearisation import first_order
from tests.support.closed_forms import model_from


def linear_model(variables, equations):
    return model_from(f"var {variables}; varexo e; model(linear);\n{equations}\nend; shocks; var e = 1; end;")


def test_the_new_keynesian_model_matches_its_undetermined_coefficients():
    model = linear_model(
        "x p i v", "x = x(+1) - i + p(+1); p = 0.99*p(+1) + 0.1*x; i = 1.5*p + v; v = 0.5*v(-1) + e;"
    )
    linear = first_order(model)
    scale = 1 / ((1 - 0.99 * 0.5) * 0.5 + 0.1 * (1.5 - 0.5))
    assert linear.policy[:2, 0] == pytest.approx([-(1 - 0.99 * 0.5) * scale, -0.1 * scale])
    assert linear.forward == ("x", "p")
    assert np.abs(linear.eigenvalues) == pytest.approx([0.5, *[np.sqrt(1.15 / 0.99)] * 2])


def test_long_lags_and_direct_shocks_are_states():
    model = linear_model("y w", "y = 0.5*y(-2) + w; w = 0.9*w(+1) + e + 2*e(-1);")
    linear = first_order(model)
    assert model.states == ("y_lag", "y_lag2", "e", "e_lag")
    y = [0, 0.5, 1 + 0.9 * 2, 2]
    assert linear.transition == pytest.approx(np.array([y, [1, 0, 0, 0], [0] * 4, [0, 0, 1, 0]]))
    assert linear.impact[:, 0] == pytest.approx([0, 0, 1, 0])


def test_explosive_debt_can_determine_inflation():
    """Neither equation has a unique stable solution by itself."""
    model = linear_model("p b", "p(+1) = 0.5*p; b = 1.25*b(-1) - p + e;")
    assert first_order(model).policy[0] == pytest.approx([0.75, 0.6])


def test_recursive_equations_may_use_any_date_of_earlier_ones():
    model = linear_model("d b a z", "d = b(+1) - b(-1); b = a(+1) + a(-1); a = 2*z(+1); z = 0.5*z(-1) + e;")
    assert model.states == ("b_lag", "a_lag", "z")
    linear = first_order(model)
    assert linear.policy == pytest.approx(np.array([[-1, 0, 1.25], [0, 1, 0.5], [0, 0, 1], [0, 0, 1]]))
    assert np.abs(linear.eigenvalues).tolist() == pytest.approx([0, 0, 0.5, np.inf, np.inf])


def test_a_unit_root_is_stable():
    model = linear_model("c a", "c = c(+1); a = 1.05*a(-1) + e - c;")
    assert first_order(model).policy[0] == pytest.approx([0.05, 0.05 / 1.05])


@pytest.mark.parametrize("order", [1, 3])
def test_the_units_of_a_recursive_utility_do_not_matter(order):
    text = """
    var v ev c k z; varexo e; parameters unit; unit = 1;
    model;
    v/unit = c^0.05*(ev^(-1/39)/unit)^0.95;
    ev = v(+1)^(-39);
    1 = 0.95*(v(+1)^(-39)/ev)*c/c(+1)*(0.3*exp(z(+1))*k^(-0.7) + 0.9);
    c + k = exp(z)*k(-1)^0.3 + 0.9*k(-1);
    z = 0.9*z(-1) + e;
    end;
    steady_state_model;
    k = (0.3/(1/0.95 - 0.9))^(1/0.7); c = k^0.3 - 0.1*k; v = unit*c; ev = v^(-39); z = 0;
    end;
    shocks; var e; stderr 0.01; end;
    """
    plain, *others = (
        hd.solve(model_from(text, parameters={"unit": unit}), "perturbation", order=order).policy(
            k_lag=2.5, z=0.02
        )
        for unit in (1, 100, 0.01)
    )
    for unit, scaled in zip((100, 0.01), others, strict=True):
        assert scaled["c"] == pytest.approx(plain["c"], rel=1e-12)
        assert scaled["v"] / unit == pytest.approx(plain["v"], rel=1e-12)
        assert scaled["ev"] * unit**39.0 == pytest.approx(plain["ev"], rel=1e-9)


def test_a_stock_dated_late_is_named_as_the_cause_of_indeterminacy():
    model = linear_model("k c", "[name='capital'] k(+1) = 1.01*k - c + e;\nc = c(+1) + 0.01*k(+1);")
    with pytest.raises(StabilityError, match="indeterminacy") as caught:
        first_order(model)
    message = str(caught.value)
    assert "1 eigenvalue(s) outside the unit circle for 2 forward-looking" in message
    assert "forward-looking: k, c" in message
    assert "capital (line 2) sets k(+1) from k" in message
    assert f"{1.01 - np.sqrt(1.01**2 - 1.01):.6g}" in message


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("x = 1.2*x(-1) + e; y = 0.5*y(+1) + x;", r"(?s)has no stable solution.*1\.2, 2\n.*looking: y"),
        ("x = 1.2*x(-1) + e; y = 2*y(+1);", r"(?s)rank condition fails.*0\.5, 1\.2"),
        ("x + y = e; 2*x + 2*y = 2*e;", r"(?s)singular.*equation 1, equation 2.*x, y"),
        ("x - y = 0.5*(x(+1) - y(+1)); x - y = 0.5*(x(-1) - y(-1)) + e;", r"(?s)singular.*: x, y"),
    ],
)
def test_each_failure_has_its_own_message(equations, message):
    with pytest.raises(StabilityError, match=message):
        first_order(linear_model("x y", equations))


@pytest.mark.parametrize(("power", "order", "cause"), [(0.5, 1, "in x"), (1.5, 2, "of order 2")])
def test_an_infinite_derivative_names_its_equation(power, order, cause):
    model = model_from(
        f"var x y; varexo e; model; x = e;\n[name='root'] y = x^{power}; end; steady_state_model; x = 0; end;"
    )
    with pytest.raises(hd.ComputationError, match=f"line 2: root has no finite derivative {cause}"):
        hd.solve(model, "perturbation", order=order)
