import pytest

from hpcdsge.errors import HpcdsgeWarning, SteadyStateError
from hpcdsge.library import load_model
from hpcdsge.model.reading import read_model


def exact(alpha=0.36, beta=0.99, delta=0.025, psi=1.8, scale=1):
    output_per_capital = (1 / beta - 1 + delta) / alpha
    consumed = 1 - delta / output_per_capital
    hours = (1 - alpha) / (1 - alpha + psi * consumed)
    capital = hours * (scale / output_per_capital) ** (1 / (1 - alpha))
    output = output_per_capital * capital
    return {"c": consumed * output, "k": capital, "l": hours, "y": output, "z": 1}


@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
@pytest.mark.parametrize("guess", [None, 1, 0.001, 500, "log(-alpha)"])
def test_rough_guesses_in_any_units(load, rbc, guess, scale):
    initval = "" if guess is None else f"initval; c = {guess}; k = {guess}; l = {guess}; y = {guess}; end;"
    model = load(rbc.replace("scale = 1", f"scale = {scale}") + initval)
    assert model.steady_state == pytest.approx(exact(scale=scale), rel=1e-10)


def test_a_rounded_guess_leads_to_the_closed_form():
    model = load_model("nk_rotemberg")
    start, end = (model.text.index(word) for word in ("steady_state_model;", "shocks;"))
    settings = "".join(f"{name} = {value!r};" for name, value in model.parameters.items())
    guesses = "".join(f"{name} = {value:.0e};" for name, value in model.steady_state.items())
    text = f"{model.text[:start]}{settings} initval; {guesses} end; {model.text[end:]}"
    assert read_model(text, "guessed").steady_state == pytest.approx(model.steady_state, rel=1e-9)


@pytest.mark.parametrize("guess", ["", "lam = 1; c = 1; r = 1;", "lam = 1e-20; c = 2.5; r = 1.1;"])
def test_a_tiny_variable_is_not_taken_for_zero(load, guess):
    model = load(f"""var lam c r gap; model; lam = c^-50; lam = 0.99*lam(+1)*r; c = 2.5*r + gap;
        exp(gap) - 0.99*r = 0; end; initval; {guess} end;""")
    found = model.steady_state
    assert (found["lam"] / (2.5 / 0.99) ** -50, found["r"], found["gap"]) == pytest.approx((1, 1 / 0.99, 0))


def test_zero_capital_is_not_taken_for_the_steady_state(load):
    model = load("var k; model; k = 0.9*k(-1) + 0.2*k(-1)^0.3; end; initval; k = 0.001; end;")
    assert model.steady_state["k"] == pytest.approx(2 ** (1 / 0.7))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("y = 2*p + 1; p = p(-1) + x + e; x = 0.5*x(-1);", {"y": 7, "p": 3, "x": 0}),
        ("y = 2*p + 1; p = rho*p(-1) + e; x = 4;", {"y": 7, "p": 3, "x": 4}),
        ("y = p^2; p = p(-1)*x*exp(e); x = x(+1)^0.5;", {"y": 9, "p": 3, "x": 1}),
    ],
)
def test_unit_roots_keep_their_guess(load, equations, expected):
    model = load(
        f"var y p x; varexo e; parameters rho; rho = 1; model; {equations} end; initval; p = 3; x = 2; end;"
    )
    assert model.steady_state == pytest.approx(expected, abs=1e-12)


def test_static_equations_choose_among_steady_states(load):
    text = "var p; varexo e; model; [dynamic] p = p(-1) + e; [static] p = 5; end;"
    model = load(text)
    assert (model.steady_state, len(model.structure.equations)) == ({"p": 5}, 1)
    with pytest.raises(SteadyStateError, match="dynamic"):
        load(text.replace("p(-1)", "0.5*p(-1)"))


def test_an_arbitrary_choice_is_reported(load):
    with pytest.warns(HpcdsgeWarning, match="do not determine the steady state.*p = "):
        load("var p m; varexo e; model; p = p(-1)*exp(e); m = 1/p; end;")
    with pytest.warns(HpcdsgeWarning, match="several: x is"):
        load("var x; model; x + 0.27/x = 1.2; end;")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y = 1; [name='impossible'] x^2 + y = 0;", r"impossible \(.*m\.mod, line 1\): residual "),
        ("y = 1; [name='drift'] x = x(-1) + 0.01;", r"(?s)drift .*residual -0\.01.*must be detrended"),
        ("y = 0; x = log(y);", "left at zero for y, x"),
        ("y = 1; exp(x) = 0.5*exp(x(-1));", "equation 2"),
    ],
)
def test_failure_names_the_equations(load, equations, message):
    with pytest.raises(SteadyStateError, match=message):
        load(f"var y x; model; {equations} end;")


def test_a_closed_form_is_checked(load):
    text = "var y x; model; [name='level'] {0}*y = {0}*(1/3 + x); x = x(-1); end; "
    text += "initval; x = 1; end; steady_state_model; y = {1}; end;"
    assert load(text.format(1, 1.333333)).steady_state == {"y": 1.333333, "x": 1}
    assert load(text.format(1e15, "0.1*40/3")).steady_state["y"] == pytest.approx(4 / 3)
    for units in (1, 1e-12):
        with pytest.raises(SteadyStateError, match=r"(?s)does not solve.*level.*does not set x"):
            load(text.format(units, 1.3))
    with pytest.raises(SteadyStateError, match=r"line 1: .*y is NaN"):
        load(text.format(1, "sqrt(-1)"))
    with pytest.warns(HpcdsgeWarning, match="nocheck"):
        assert load(text.format(1, 1.3) + "steady(nocheck);").steady_state["y"] == 1.3


@pytest.mark.parametrize(
    "overrides", [{"beta": 0.991}, {"alpha": 0.8, "delta": 0.001, "psi": 40, "scale": 9}]
)
def test_new_parameters_do_not_depend_on_history(load, rbc, overrides):
    model = load(rbc)
    direct = model.with_parameters(overrides)
    detour = model.with_parameters(dict.fromkeys(overrides, 0.5)).with_parameters(overrides)
    fresh = load(rbc + "// read anew", parameters=overrides)
    assert direct.steady_state == pytest.approx(exact(**overrides), rel=1e-10)
    assert direct.steady_state == detour.steady_state == fresh.steady_state


def test_overrides_can_mend_a_file_with_no_steady_state(load, rbc):
    broken = rbc.replace("beta = 0.99", "beta = 1.5")
    with pytest.raises(SteadyStateError, match="euler"):
        load(broken)
    assert load(broken, parameters={"beta": 0.99}).steady_state == pytest.approx(exact())


def test_overriding_a_parameter_that_the_closed_form_sets(load):
    model = load(
        "var h; parameters psi; model; psi*h = 1 - h; end; steady_state_model; h = 0.25; psi = 3; end;"
    )
    assert model.with_parameters({"psi": 1}).steady_state["h"] == pytest.approx(0.5)
    nudged = model.with_parameters({"psi": 3 + 1e-6}).steady_state["h"]
    assert (nudged - 0.25) / 1e-6 == pytest.approx(-1 / 16, rel=1e-4)
    with pytest.warns(HpcdsgeWarning, match="phi0 set from outside.*y_ss"):
        assert load_model("nk_rotemberg", parameters={"phi0": 2}).parameters["phi0"] == 2
