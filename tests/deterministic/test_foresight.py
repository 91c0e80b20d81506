"""Perfect foresight and the extended path, against closed forms and Dynare."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.numerics.stacked import Stacked
from hpcdsge.parallel.local import LocalBackend

# With log utility and full depreciation, the saving rate is alpha beta whatever is expected.
GROWTH = """var c k gap; varexo a; parameters alpha beta; alpha = 0.3; beta = 0.95;
model; [name='resources'] c + k = a*k(-1)^alpha; [name='euler'] 1/c = beta*alpha*a(+1)*k^(alpha - 1)/c(+1);
gap = k - steady_state(k); end;
initval; a = 1; k = 0.2; c = 0.4; end;"""


def capital(start, productivity):
    path = [start]
    for level in productivity:
        path.append(0.3 * 0.95 * level * path[-1] ** 0.3)
    return np.array(path[1:])


@pytest.mark.parametrize("start", [0.1, 1e-9, 1e4])
def test_the_path_is_the_closed_form_from_any_start(load, start):
    path = hd.perfect_foresight(load(GROWTH), 60, {"a": [1, 1, 0.5, 1.4]}, initial={"k": start})
    assert path["k"].values == pytest.approx(capital(start, path["a"].values), rel=1e-10)
    assert list(path["a"].sel(period=[3, 4, 5])) == [0.5, 1.4, 1]


def test_a_permanent_shock_moves_the_steady_state_from_period_1(load):
    model = load(GROWTH)
    path, new = hd.perfect_foresight(model, 60, terminal={"a": 2}), (0.3 * 0.95 * 2) ** (1 / 0.7)
    assert path["k"].values == pytest.approx(capital(model.steady_state["k"], [2] * 60))
    assert path["gap"].values == pytest.approx(path["k"].values - new)
    richer = load(GROWTH.replace("a = 1;", "a = 2;"))
    assert hd.perfect_foresight(richer, 60, initial=model)["k"].values == pytest.approx(path["k"].values)


def test_a_model_alone_stands_for_its_files_problem(load, case):
    text, dynare = case("foresight")
    path = hd.perfect_foresight(load(text))
    for name, values in dynare.items():
        assert path[name].values[: len(values)] == pytest.approx(values, abs=1e-8)


def test_leads_and_lags_of_any_length(load):
    model = load("""var y x; varexo e;
        model; y = 0.5*y(-3) + e(-1); x = 0.5*x(+2) + e(+1) + EXPECTATION(-1)(y); end;""")
    path = hd.perfect_foresight(model, 90, {"e": [0, 0, 0, 1]}, initial={"y": [4, 0, 0]})
    y = np.zeros(200)
    y[0::3], y[4::3] = 2 * 0.5 ** np.arange(67), 0.5 ** np.arange(66)
    forcing = np.r_[0, y[1:]] + (np.arange(200) == 2)  # period 1's y was not expected
    assert path["y"].values == pytest.approx(y[:90])
    assert path["x"].values[:9] == pytest.approx(
        [forcing[t::2] @ 0.5 ** np.arange(len(y[t::2])) for t in range(9)]
    )


def test_an_epidemic_is_solved_forwards(load):
    model = load("""var s i; model; s = s(-1) - 0.5*s(-1)*i(-1); i = 0.9*i(-1) + s(-1) - s; end;
        steady_state_model; s = 1; i = 0; end;""")
    s, i, infected = 1, 1e-6, []
    for _ in range(150):
        s, i = s - 0.5 * s * i, 0.9 * i + 0.5 * s * i
        infected.append(i)
    assert hd.perfect_foresight(model, 150, initial={"i": 1e-6})["i"].values == pytest.approx(infected)


def test_a_bound_that_binds_for_long_holds_however_it_is_written():
    model = hd.load_model("irreversible_investment")
    path = hd.perfect_foresight(model, 200, {"e": [-8]})
    slack, mu = path["i"].values - 0.975 * model.steady_state["i"], path["mu"].values
    assert (mu[:20] > 1e-4).all()
    assert np.minimum(slack, mu) == pytest.approx(0, abs=1e-12)


def test_an_mcp_tag_is_the_max(load):
    text = """var y r; varexo e; model; y = 0.3*y(-1) + 0.6*y(+1) - 0.1*r + e; {} end;"""
    forms = "r = max(-1, 2*y);", "[mcp='r > -1'] r = 2*y;"
    first, second = (hd.perfect_foresight(load(text.format(form)), 80, {"e": [-1] * 9}) for form in forms)
    assert (first["r"][:9] == -1).all()
    assert second["y"].values == pytest.approx(first["y"].values)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"periods": 2, "initial": {"k": 0.01}}, "horizon is too short"),
        ({"periods": 40, "terminal": {"c": 0.2}}, "not a steady state"),
    ],
)
def test_a_jump_at_the_end_is_named(load, arguments, cause):
    with pytest.warns(hd.HpcdsgeWarning, match=f"jumps at its end.*{cause}"):
        hd.perfect_foresight(load(GROWTH), **arguments)


def test_a_smooth_arrival_is_excused_only_by_growth(load):
    text = "var p d; varexo e; model; p = 0.95*p(+1) + d; d = {}; end;"
    with pytest.warns(hd.HpcdsgeWarning, match="p is 1 in period 60.*not a steady state"):
        hd.perfect_foresight(load(text.format("e")), 60, terminal={"e": 1, "p": 0})
    growing, last = load(text.format("1.02*d(-1) + e")), 1.02**21
    path = hd.perfect_foresight(growing, 20, initial={"d": 1}, terminal={"d": last, "p": last / 0.031})
    assert path["p"].values == pytest.approx(path["d"].values / 0.031)


def test_a_price_level_that_settles_elsewhere_is_no_jump(load):
    model = load("var pi p; varexo e; model; pi = 0.5*pi(+1) + e; p = p(-1) + pi; end;")
    assert hd.perfect_foresight(model, 30, {"e": [0, 1]})["p"][-1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("y^2 = 1 + e", r"(?s)period 3 of root \(.*line 2\).*Homotopy solved (49|50)"),
        ("y = sqrt(1 + e)", "period 3 of root"),
    ],
)
def test_a_path_that_does_not_exist_is_an_error_with_its_place(load, equation, cause):
    model = load(f"""var y x; varexo e; model; x = 0.3*x(-1) + 0.3*x(+1) + y;
        [name='root'] {equation}; end; initval; y = 1; end;""")
    with pytest.raises(hd.ComputationError, match=cause):
        hd.perfect_foresight(model, 10, {"e": [0, 0, -2]})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shocks": {"b": [1]}}, "unknown shock 'b'"),
        ({"shocks": {"a": [1, 1, 1]}, "periods": 2}, "3 values"),
        ({"shocks": {"a": [np.nan]}}, "finite"),
        ({"initial": {"kk": 1}}, "did you mean 'k'"),
        ({"terminal": {"beta": 1}}, "unknown variable"),
        ({"periods": 0}, "periods"),
    ],
)
def test_bad_arguments(load, arguments, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.perfect_foresight(load(GROWTH), **arguments)


def test_the_extended_path_has_the_draws_of_a_simulation(load):
    model = load(GROWTH + "shocks; var a; stderr 0.1; end;")
    one, two = (hd.extended_path(model, 8, 3, horizon=40, seed=4, backend=LocalBackend(n)) for n in (1, 2))
    assert one.identical(two)
    assert one["k"][2].values == pytest.approx(capital(model.steady_state["k"], one["a"][2].values))
    simulated = hd.simulate(hd.solve(model, "perturbation", order=1), 8, 3, seed=4)
    assert simulated["gap"][:, 0].values == pytest.approx(one["gap"][:, 0].values)


def test_in_the_extended_path_a_shock_is_a_surprise(load):
    model = load("var x y; varexo e; model; y = 0.5*y(-1) + e; x = 0.5*x(+1) + y; end;")
    path = hd.extended_path(model, 4, shocks={"e": [0, 0, 3]})
    assert path["x"].values == pytest.approx([0, 0, 4, 2])
    with pytest.warns(hd.HpcdsgeWarning, match="raise `horizon`"):
        hd.extended_path(model, 1, shocks={"e": [1]}, horizon=2)


def test_the_stacked_decomposition_pivots_across_periods():
    random, size, periods = np.random.default_rng(0), 4, 6
    rows, columns, shifts = np.indices((size, size, 3)).reshape(3, -1)
    shifts = np.array([-1, 1, 2])[shifts]  # so each period's own block is zero
    values, right = random.normal(size=(len(rows), periods)), random.normal(size=(size, periods))
    dense = np.zeros((size, periods, size, periods + 3))
    for period in range(periods):
        dense[rows, period, columns, period + shifts + 1] = values[:, period]
    expected = np.linalg.solve(dense[..., 1:-2].reshape(right.size, -1), right.ravel())
    stacked, scales = Stacked(size, rows, columns, shifts), np.ones_like(right)
    assert stacked.factorise(values, scales).solve(right).ravel() == pytest.approx(expected)
    assert stacked.factorise(values * (columns != 2)[:, None], scales).undetermined == (2, 0)


def test_a_variable_that_the_equations_leave_free_is_named(load):
    model = load("var y r; varexo e on; model; y = 0.3*y(-1) + 0.3*y(+1) + e; on*r = on*y; end;")
    with pytest.warns(hd.HpcdsgeWarning, match="do not determine r in period 3"):
        path = hd.perfect_foresight(model, 30, {"e": [1], "on": [1, 1]})
    assert path["r"][:3].values == pytest.approx([10 / 9, 10 / 27, 0])
