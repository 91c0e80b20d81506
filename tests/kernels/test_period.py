import numpy as np
import pytest
from scipy.optimize import brentq

import hpcdsge as hd
from hpcdsge.errors import OptionError
from hpcdsge.kernels.elimination import eliminate
from hpcdsge.kernels.inversion import isolate
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.newton import Root
from hpcdsge.kernels.period import closed_by, static_equations, with_controls
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.reading import read_model
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import apply, symbol, total, variable, walk
from tests.support.closed_forms import model_from

X, Y, A, B = map(symbol, "xyab")


def exp(node):
    return apply("exp", node)


def variables_at(model, system, points, inputs=None, symbols=None):
    inputs = [*system.states, *system.controls] if inputs is None else inputs
    outputs = [output + system.guard() for output in system.variables]
    values = Kernel(inputs, outputs, system.roots).bind(model, symbols)(np.array(points, float))
    return dict(zip(model.structure.all_variables, values, strict=True))


@pytest.mark.parametrize(
    "residual",
    [
        A - B / (1 - X),
        A * X + B * X - 3,
        A * X**B - X,
        A - (B * X**0.3) / X,
        exp(A * X) - B * exp(X + 1) / exp(2 * X),
        apply("log", X) * A - B + apply("log", X),
        B**X - A,
        apply("sqrt", X + A) - B,
    ],
)
def test_formulas_solve_their_equations(residual):
    numbers = {A: 0.7, B: 1.9}
    (numbers[X],) = evaluate([isolate(residual, X)], numbers.get)
    assert evaluate([residual], numbers.get)[0] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("residual", [X**A + X - B, exp(X) - X * A, X**2 - A, apply("max", X, A) - B])
def test_equations_without_one_formula_get_none(residual):
    assert isolate(residual, X) is None


def test_the_default_controls_make_the_growth_model_explicit():
    system = with_controls(hd.load_model("growth"))
    assert system.controls == (variable("l"),)
    assert not system.roots


@pytest.mark.parametrize("control", ["c", "k", "i", "y"])
def test_any_control_gives_the_same_period(control):
    model = hd.load_model("growth")
    k, z, labour = (grid.ravel() for grid in np.meshgrid([2, 23, 200], [-0.9, 0, 0.9], [0.02, 0.3, 0.97]))
    explicit = variables_at(model, with_controls(model), [k, z, labour])
    implicit = variables_at(model, with_controls(model, (control,)), [k, z, explicit[control]])
    is_feasible = np.isfinite(explicit["l"])
    assert is_feasible.sum() > 18
    np.testing.assert_allclose(implicit["l"][is_feasible], labour[is_feasible], 1e-11)


def test_negative_capital_and_consumption_are_not_numbers():
    model = hd.load_model("growth")
    values = variables_at(model, with_controls(model), [[0.1, 23, 23], [0, 0, 0], [0.01, 1.2, 0.3]])
    assert np.isfinite(values["k"]).tolist() == [False, False, True]


def test_derivatives_pass_through_newton_searches():
    model = hd.load_model("growth")
    system = with_controls(model, ("k",))
    (control,) = system.controls
    first = system.derivatives(system.resolve([variable("c")]), control)
    outputs = [*system.resolve([variable("c")]), *first, *system.derivatives(first, control)]
    kernel = Kernel([*system.states, control], outputs, system.roots).bind(model)
    level, slope, curvature = kernel([[23.0] * 3, [0.01] * 3, [23.1 - 1e-4, 23.1, 23.1 + 1e-4]])
    assert slope[1] == pytest.approx((level[2] - level[0]) / 2e-4, rel=1e-7)
    assert curvature[1] == pytest.approx((slope[2] - slope[0]) / 2e-4, rel=1e-6)


def test_a_closing_rule_is_solved_with_the_static_equations():
    model = hd.load_model("growth")
    c, labour, psi = variable("c"), variable("l"), symbol("psi")
    steady = model.steady_state["c"] ** -1.4 * (1 - model.steady_state["l"]) ** -0.6
    system = closed_by(model, [c**-1.4 * (1 - labour) ** -0.6 - psi], {psi: steady})
    points = np.array([[15.0, 23, 40], [-0.1, 0, 0.2], [1.3 * steady, steady, 0.6 * steady]])
    values = variables_at(model, system, points, [*system.states, psi], {psi: steady})
    np.testing.assert_allclose(values["c"] ** -1.4 * (1 - values["l"]) ** -0.6, points[2], 1e-13)

    def value_of(leaf):
        return (
            model.steady_value(leaf) if not leaf.is_dated else points[0] if leaf.shift else values[leaf.name]
        )

    residuals = evaluate([equation.residual for equation in static_equations(model.structure)], value_of)
    np.testing.assert_allclose(residuals, 0, atol=1e-13)


def test_newton_follows_a_root_from_the_steady_state_when_its_start_is_outside_the_domain():
    root = Root((X,), (apply("log", A - X) - X,))
    data = [-30.0, -2.0, 1.0, 40.0, np.nan]
    found = Kernel([A], [X], [root]).bind(hd.load_model("growth"), {A: 1.0, X: 0.0})([data])[0]
    expected = [brentq(lambda x, a=a: a - x - np.exp(x), -40, 10, xtol=1e-15) for a in data[1:4]]
    np.testing.assert_allclose(found[1:4], expected, atol=1e-13)
    assert np.isnan(found[4])


def test_newton_solves_systems_with_kinks_and_reports_no_root_as_nan():
    root = Root((X, Y), (apply("min", X, Y - 1), Y * Y * Y - X - A))
    model = hd.load_model("growth")
    x, y = Kernel([A], [X, Y], [root]).bind(model, {A: 8.0, X: 0.0, Y: 2.0})([[27.0, 0.25]])
    np.testing.assert_allclose([x, y], [[0, 0.75], [3, 1]], atol=1e-13)
    rootless = Kernel([A], [X], [Root((X,), (X * X - A,))]).bind(model, {A: 1.0, X: 1.0})
    np.testing.assert_allclose(rootless([[4.0, -1.0]])[0], [2, np.nan])


def test_a_formula_that_divides_by_a_zero_parameter_is_not_used():
    text = """var q x c; varexo e; parameters phi; phi = 2;
    model; q = 1 + phi*x; c = 1 - x + e; q/c = 0.9*q(+1)/c(+1) + 0.1; end;
    steady_state_model; q = 1; x = 0; c = 1; end;"""
    assert with_controls(read_model(text, "m"), ("q",)).controls == (variable("q"),)
    rigid = read_model(text, "m", {"phi": 0})
    assert with_controls(rigid).controls == (variable("c"),)
    with pytest.raises(OptionError, match="do not determine the other variables; try c"):
        with_controls(rigid, ("q",))


@pytest.mark.parametrize(
    ("controls", "cause"), [(("lab",), "unknown control"), (("c", "l"), "needs 1 different")]
)
def test_wrong_controls_are_refused(controls, cause):
    with pytest.raises(OptionError, match=cause):
        with_controls(hd.load_model("growth"), controls)


def test_a_tiny_steady_state_is_told_from_rounding_error():
    model = model_from(
        """
        var c mu twice gap echo; varexo e;
        model; c = 1e4 + e; mu = c^-4; twice = 2*mu; gap = c/1e5 + 0.2 - 0.3; echo*c = gap*c(+1); end;
        steady_state_model; c = 1e4; mu = c^-4; twice = 2*mu; gap = 0.1 + 0.2 - 0.3; echo = gap; end;
        """
    )
    assert model.steady_state["gap"] > 0
    assert [size_of(model, name) for name in model.variables] == pytest.approx(
        [1e4, 1e-16, 2e-16, 1, 1], abs=0, rel=1e-12
    )


@pytest.mark.parametrize("name", ["nk_rotemberg", "nk_calvo"])
def test_large_models_reproduce_their_steady_state(name):
    model = hd.load_model(name)
    system = with_controls(model)
    point = [[model.steady_value(leaf)] for leaf in (*system.states, *system.controls)]
    assert len(system.controls) == len(model.structure.expectational)
    for name, value in variables_at(model, system, point).items():
        assert value[0] == pytest.approx(model.steady_values[name], rel=1e-8, abs=1e-10)


def test_a_nonlinear_process_takes_its_first_shock_from_any_start():
    text = """var a u; varexo e f; model; a = a(-1)^0.9*exp(e); u = 0.5*u(-1) + 0.2*u(-2) + f; end;
    steady_state_model; a = 1; u = 0; end;"""
    model = read_model(text, "m")
    assert model.states == ("a", "u", "u_lag")
    innovations = np.array([[[0.1], [1.0]], [[-0.2], [0.0]]])
    path = transition_of(model).paths(np.array([[0.3], [2.0], [1.0]]), innovations)[..., 0]
    first = 0.3 * np.exp(0.1)
    np.testing.assert_allclose(path, [[first, 3, 1], [first**0.9 * np.exp(-0.2), 1.7, 3]], 1e-12)


def test_a_variable_that_barely_matters_to_an_equation_is_not_solved_from_it():
    """Inverting the debt premium for b would take the logarithm of a negative number after a small shock."""
    model = model_from(
        """
        var b q c y; varexo e;
        model;
        q/c = 0.95/c(+1); 1/q = 1/0.95 + 0.001*(exp(b - 1) - 1); c = y + q*b - b(-1); y = 1 + e;
        end;
        steady_state_model; b = 1; q = 0.95; y = 1; c = 0.95; end;
        """
    )
    system = with_controls(model, ("c",))
    kernel = system.kernel("test", lambda: ([*system.states, *system.controls], system.variables)).bind(model)
    states = np.repeat(model.steady_state_point[:, None], 41, axis=1)
    b, q, c, y = kernel(np.vstack([states, np.linspace(0.5, 1.5, 41)]))[:4]
    np.testing.assert_allclose(c, y + q * b - 1, rtol=1e-12)
    np.testing.assert_allclose(1 / q, 1 / 0.95 + 0.001 * (np.exp(b - 1) - 1), rtol=1e-12)


@pytest.mark.parametrize("count", [15, 60])
def test_an_aggregate_is_not_written_into_each_of_its_parts(count):
    """Were the rate eliminated first, each equation would hold all the prices."""
    prices, outputs = ([variable(f"{letter}{j}") for j in range(count)] for letter in "px")
    rate, slopes = variable("i"), np.linspace(0.05, 0.15, count).tolist()
    residuals = [rate - total(prices) / (count / 1.5), *(x + rate - A for x in outputs)]
    residuals += [p - slope * x for p, slope, x in zip(prices, slopes, outputs, strict=True)]
    found = eliminate(residuals, [rate, *outputs, *prices], lambda leaf: float(leaf.name.endswith("size")))
    assert len(walk(found.formulas.values())) < 20 * len(residuals)
    assert evaluate([found.formulas[rate]], lambda _: 1.0)[0] == pytest.approx(0.15 / 1.15)
