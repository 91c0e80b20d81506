import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hpcdsge.errors import OptionError
from hpcdsge.library import load_model
from hpcdsge.symbolic.expression import apply, number, parameter, steady, variable
from hpcdsge.symbolic.printing import as_text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^-1^2", 0.5),
        ("1d-1 + .5E1 + 2.", 7.1),
        ("8/4/2 - 1 - 1", -1),
        ("2*-3 + +1", -5),
        ("(1 < 2) + (2 <= 1) + (3 > 2) + (2 >= 3) + (1 == 1) + (1 != 1)", 3),
        ("EXP(1) + Ln(2) + log10(100) + cbrt(27)", math.e + math.log(2) + 5),
        ("max(1, 2) + min(1, 2) + abs(-3) + sign(-3)", 5),
        ("normcdf(1) + normpdf(1, 2, 3)", stats.norm.cdf(1) + stats.norm.pdf(1, 2, 3)),
        ("1e23*normcdf(-10)", 1e23 * stats.norm.cdf(-10)),
        ("logncdf(2, 0.1, 0.5)", stats.lognorm.cdf(2, 0.5, scale=math.exp(0.1))),
    ],
)
def test_values_in_the_model_and_in_assignments(load, text, value):
    model = load(f"var y; parameters a; a = {text}; model; y = {text}; end;")
    assert (model.steady_state["y"], model.parameters["a"]) == pytest.approx((value, value), rel=1e-12)


def test_long_sums_and_deep_nesting_need_no_recursion(load):
    terms, nested = " + ".join(["a*y(-1)"] * 3000), "(" * 3000 + "a" + " + a)" * 3000
    model = load(f"var y; parameters a b; a = 1/6000; b = {nested}; model; y = {terms} + {nested}; end;")
    assert model.steady_state["y"] == pytest.approx(2 * 3001 / 6000)
    assert as_text(model.structure.equations[0].right).count("y(-1)") == 3000


def test_options_are_read_like_the_model_block(load):
    model = load("""
        var k c; parameters a unset; predetermined_variables k; a = 0.5;
        model; # y = k^a; k(+1) = y/2; c = y/2; end; initval; k = 1; end;""")
    assert model.expression("y(+1)/c(+2)", "reward") is variable("k") ** parameter("a") / variable("c", 2)
    assert model.expression("steady_state(c*a(+1))", "reward") is steady("c") * parameter("a")
    assert model.expression("h(-1)", "trend", names=["h"]) is variable("h", -1)
    for text, message in [
        ("cc", "reward.*did you mean 'c'"),
        ("c +", "reward.*syntax"),
        ("", "reward.*syntax"),
        ("unset", "no value"),
    ]:
        with pytest.raises(OptionError, match=message):
            model.expression(text, "reward")


LEAVES = st.sampled_from(
    [variable("c"), variable("k", -1), parameter("tau"), steady("y"), number(-2.5), number(1e-7)]
)
BINARY = st.sampled_from(["add", "sub", "mul", "div", "pow", "max", "lt", "le", "eq", "ne"])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(apply, BINARY, inner, inner) | st.builds(apply, st.sampled_from(["neg", "exp"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS)
def test_printed_text_reads_back_as_the_same_expression(expression):
    assert load_model("growth").expression(as_text(expression), "text") is expression


def test_printing_uses_no_needless_parentheses():
    text = "c(+1)^(-tau)*(1 - l) - k(-1)/(c*y)"
    assert as_text(load_model("growth").expression(text, "text")) == text
