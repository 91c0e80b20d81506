"""Piecewise-linear solutions, against Dynare's OccBin and against the extended path of linear models."""

import re

import numpy as np
import pytest

import hpcdsge as hd

SURPRISES = {"e_natural": [0, -2.4, 0, 0, -0.8, *[0] * 14, 1.5], "e_policy": [0] * 6 + [-0.25]}
FLOOR = """var y r; varexo e; model; y = {rho}*y(-1) + e;
[name='r', relax='low'] r = 1 + y; [name='r', bind='low'] r = 0; end;
occbin_constraints; name 'low'; {conditions} end; initval; r = 1; end;"""


@pytest.mark.parametrize(
    "form", [None, "rate = max(wish, 0);", "rate = -min(0, -wish);", "[mcp='rate > 0'] rate = wish;"]
)
def test_occbins_path_however_the_constraint_is_written(load, case, form):
    text, dynare = case("occbin")
    if form:
        text = re.sub(
            r"(?s)occbin_constraints.*?end;", "", re.sub(r"(?s)\[name='policy'.*rate = 0;", form, text)
        )
    path = hd.piecewise_linear(load(text), 40, SURPRISES)
    for name, values in dynare.items():
        assert path[name].values == pytest.approx(values, abs=1e-9)
    assert list(path["regime"][0]) == list(dynare["wish"] < 0)


def test_three_constraints_and_long_leads_agree_with_the_extended_path(load):
    model = load("""var y r g; varexo e u; model;
        y = 0.3*y(-1) + 0.1*y(-2) + 0.3*y(+1) + 0.1*y(+3) - 0.2*r + 0.1*g + e + 0.5*u(-1) + u(+1);
        r = min(0.7, max(-0.2, 0.5*r(-1) + y(+1))); g = abs(y + 0.4) - 0.4; end;
        shocks; var e = 0.5; var u = 0.1; end;""")
    path, exact = hd.piecewise_linear(model, 25, seed=2), hd.extended_path(model, 25, seed=2)
    assert path["regime"].any("period").values.tolist() == [True] * 3
    assert path["y"].values == pytest.approx(exact["y"].values, abs=1e-9)


def test_a_steady_state_on_the_bound_is_the_reference_regime(load):
    model = load("var y r; varexo e; model; y = 0.5*y(-1) + e; r = max(0, y - 1); end;")
    assert hd.piecewise_linear(model, 4, {"e": [4]})["r"].values == pytest.approx([3, 1, 0, 0])
    with pytest.raises(hd.ComputationError, match="steady state lies in the binding regime of 'low'"):
        load(FLOOR.format(rho=0.5, conditions="bind y < 1;"))


def test_a_spell_may_outlast_the_horizon_but_not_last_for_ever(load):
    path = hd.piecewise_linear(load(FLOOR.format(rho=0.999, conditions="bind y < -1;")), 5, {"e": [-2]})
    assert not path["r"].any()
    with pytest.raises(hd.ComputationError, match=r"'low' is out of.*no end"):
        hd.piecewise_linear(load(FLOOR.format(rho=1, conditions="bind y < -1;")), 5, {"e": [-2]})


def test_regimes_that_cycle_are_named(load):
    model = load("var y; varexo e; model; [name='multiplier'] y = e + 2*min(0, y + 1); end;")
    with pytest.raises(hd.ComputationError, match=r"regimes cycle.*'multiplier'.*period 2"):
        hd.piecewise_linear(model, 5, {"e": [0, -2]})


@pytest.mark.parametrize("conditions", ["bind r < 0;", "bind y < -1; relax 2*r > 0;"])
def test_a_condition_that_can_never_relax_is_named(load, conditions):
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        load(FLOOR.format(rho=0.5, conditions=conditions))
    assert "cannot tell when 'low' should relax" in str(caught[0].message)


def test_occbin_solver_says_what_it_ignores(tmp_path):
    (path := tmp_path / "floor.mod").write_text(
        FLOOR.format(rho=0.5, conditions="bind y < -1;")
        + "histval; y(0) = 1; end; shocks; var e; periods 2; values 1; end; occbin_setup; occbin_solver;"
    )
    with pytest.warns(hd.HpcdsgeWarning), hd.run_job(path, tmp_path / "floor.h5", workers=1) as store:
        said = store.command("occbin_solver").attrs["warnings"]
    assert "ignores histval" in said
    assert "ignores shocks that are foreseen" in said


def test_conditions_that_are_not_the_kink_are_followed_with_a_warning(load):
    with pytest.warns(hd.HpcdsgeWarning, match="where both of its equations hold"):
        model = load(FLOOR.format(rho=0.5, conditions="bind y < -0.5;"))
    assert hd.piecewise_linear(model, 2, {"e": [-0.8]})["r"].values == pytest.approx([0, 0.6])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bind='low'", "bind='lo'", "unknown constraint 'lo'"),
        ("name='r', bind", "name='s', bind", "needs the `name`"),
        ("bind y < -1", "relax y > -1", "needs a `bind`"),
        ("y < -1", "y(-1) < -1", "today's variables"),
    ],
)
def test_bad_constraints(load, old, new, cause):
    with pytest.raises(hd.InputError, match=cause):
        load(FLOOR.format(rho=0.5, conditions="bind y < -1;").replace(old, new))


def test_an_occbin_file_is_solved_globally_like_the_min(load):
    written = hd.load_model("irreversible_investment")
    tagged = "[name='floor', relax='c'] 0 = 2*mu; [name='floor', bind='c'] i_floor = i;"
    text = re.sub(r"\[name='floor'\]\s*min.*;", tagged, written.text)
    model = load(text + "\noccbin_constraints; name 'c'; bind i < i_floor; relax mu < 0; end;")
    shocks = {"e": [-2, -1]}
    ours, theirs = (
        hd.analyse(hd.solve(each, "fem"), "piecewise_comparison", periods=9, shocks=shocks)
        for each in (model, written)
    )
    assert ours["regime"][0, :5].all()
    for name in ("path", "piecewise_linear"):
        assert ours[name].values == pytest.approx(theirs[name].values, abs=1e-4)
    assert 1e-5 < np.abs(ours["largest_gap"].sel(variable="c")) < 1e-2
