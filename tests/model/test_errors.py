import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdsge.errors import HpcdsgeError, HpcdsgeWarning, InputError
from hpcdsge.library import load_model

GOOD = """var output capital;
varexo e u w;
parameters alpha rho;
alpha = 0.3;
rho = alpha*2;
model;
output = alpha*capital(-1) + e + u + w;
capital = rho*output;
end;
shocks; var e = 1; var u = 1; var w = 1;
end;
steady;
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("+ w;", "+ w", 7, "is ';' missing before 'capital'"),
        ("0.3;", "0.3", 4, "is ';' missing before 'rho'"),
        ("capital;", "capital", 1, "is ';' missing before 'varexo'"),
        ("steady;", "steady\nrho = 1;", 12, "is ';' missing after 'steady'"),
        ("steady;", "varobs output\nrho = 1;", 12, "is ';' missing after 'varobs'"),
        ("rho*output;", "rho*output", 8, "';' is missing"),
        ("output;\nend;", "output;", 6, "model block is not closed"),
        ("rho*output", "rho*(output", 8, "'(' is not closed"),
        ("rho*output", "2^3^2", 8, "needs parentheses"),
        ("rho*output", "rho**output", 8, "written with ^"),
        ("rho*output", "rho − output", 8, "minus sign"),
        ("rho*output", "rho*ouptut", 8, "did you mean 'output'"),
        ("rho*output", "rho(output)", 8, "is * missing"),
        ("rho*output", "output(-0.5)", 8, "whole number"),
        ("rho*output", "output(-9999)", 8, "at most 1000"),
        ("rho*output", "exq(output)", 8, "did you mean 'exp'"),
        ("rho*output", "max(output)", 8, "takes 2 arguments"),
        ("capital = rho*output;", "", 6, "1 equation for 2 variables"),
        ("var output", "var spare output", 6, "no equation holds spare"),
        ("alpha rho;", "alpha rho e;", 3, "'e' is already declared"),
        ("parameters alpha rho;", "parameters rho;", 7, "'alpha' is a MATLAB variable"),
        ("rho = alpha*2;", "", 3, "parameter 'rho' is used in the model, but has no value"),
        ("rho = alpha*2;", "rhoo = 1;", 3, "undeclared 'rhoo'"),
        ("rho = alpha*2;", "h = 1; rho = 1;", 3, "sets only a MATLAB variable"),
        ("alpha*2", "alpah*2", 5, "did you mean 'alpha'"),
        ("alpha*2", "log(-alpha)", 5, "rho is NaN or complex when alpha = 0.3"),
        ("alpha = 0.3;", "alpha = rho;", 4, "'rho' is used before it is given a value"),
        ("alpha = 0.3;", "output = 0.3;", 4, "'output' is a variable"),
        ("var e = 1", "var e = -1", 10, "variance of e is -1"),
        ("var e = 1", "var ee = 1", 10, "did you mean 'e'"),
        ("var w = 1;", "var u = 2;", 10, "set twice"),
        ("var w = 1;", "corr e, u = 1.1;", 10, "correlation of e and u"),
        (
            "w = 1;",
            "w = 1; corr e, u = .9; corr e, w = .9; corr u, w = -.9;",
            10,
            "not positive semidefinite",
        ),
        ("steady;", "/* note", 12, "never closed"),
        ("steady;", "//! methods.vfi.discount = beta", 12, "not valid TOML"),
        ("steady;", "//! method.vfi.grid = 1", 12, "did you mean 'methods'"),
        ("steady;", "//! methods.vfi = 1", 12, "must be a table"),
        ("steady;", '//! shocks.e.distribution = "nog"', 12, "did you mean 'nig'"),
        ("steady;", "steady_state_model; output = capital; end;", 12, "uses 'capital' before it sets it"),
        ("var output", "var(logs) output", 1, "var(logs)"),
        ("var output", "// --+ options: exclude_eqs=[a] +--\nvar output", 1, "exclude_eqs"),
        ("steady;", "stoch_simul(partial_information);", 12, "partial_information"),
        ("rho*output", "rho|e*output", 8, "'rho' is already declared"),
    ],
)
def test_errors_give_file_line_and_cause(load, old, new, line, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(GOOD.replace(old, new))
    assert (caught.value.file[-5:], caught.value.line) == ("m.mod", line)


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "no model block"), (b"\x89HDF\0\1\2\3\4", "not a text file")]
)
def test_files_that_are_not_models(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_wrong_arguments(tmp_path):
    for source, options, message in [
        ("grwoth", {}, "did you mean 'growth'"),
        (tmp_path / "absent.mod", {}, "no such file"),
        (tmp_path, {}, "not a model file"),
        ("growth", {"parameters": {"tua": 1}}, "did you mean 'tau'"),
        ("growth", {"parameters": {"k": 1}}, "a variable, not a parameter"),
        ("growth", {"parameters": {"tau": "2"}}, "finite number"),
        ("growth", {"parameters": {"tau": float("nan")}}, "finite number"),
        ("growth", {"parameters": [1]}, "must map names"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(source, **options)


RICH = """@#define xs = [1, 2]
var y k $k$ (long_name='k'); varexo e u; parameters a b; predetermined_variables k;
v = [0.5 0.25]; h = 2^2;
for i = 1:2
if h > 1
a = v(i);
else
set_param_value('a', 0.1)
end
end
b = a/h; //! methods.vfi.discount = "a"
model;
# m = y(+2)^2;
[name='first'] y = a*y(-1) + b*m + EXPECTATION(-1)(k) + e(+1)
@#for x in xs
 + @{x}*u(-@{x})
@#endfor
;
k(+1) = max(a, b)*k + steady_state(y);
end;
initval; y = 0; end;
steady_state_model; t = 0; y = t; k = t; end;
shocks; var e; stderr b; var u = 1; corr e, u = 0.5; end;
steady; stoch_simul(order=2) y;
"""
TOKENS = re.findall(r"\s+|\w+|.", RICH)
EDITS = st.lists(
    st.tuples(
        st.integers(0, len(TOKENS) - 1),
        st.sampled_from([*sorted(set(TOKENS)), "", "nan", "1e999", "/*", "...", '"']) | st.text(max_size=2),
    ),
    min_size=1,
    max_size=3,
)


def test_damaged_files_raise_only_our_errors(load):
    assert load(RICH).parameters == {"a": 0.25, "b": 0.0625}
    outcomes = set()

    @settings(max_examples=400, derandomize=True, deadline=None, database=None)
    @given(EDITS)
    def damage(edits):
        replacements = dict(edits)
        text = "".join(replacements.get(position, token) for position, token in enumerate(TOKENS))
        try:
            with warnings.catch_warnings(action="ignore", category=HpcdsgeWarning):
                outcomes.add(bool(load(text).states))
        except HpcdsgeError:
            outcomes.add("refused")

    damage()
    assert outcomes >= {True, "refused"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_damaged_bytes_raise_only_our_errors(load, encoding):
    content, outcomes = RICH.encode(encoding), set()

    @settings(max_examples=100, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, len(content)), st.sampled_from([0, 1, 2, 40, len(content)]), st.binary(max_size=4))
    def damage(start, lost, added):
        try:
            with warnings.catch_warnings(action="ignore", category=HpcdsgeWarning):
                outcomes.add(bool(load(content[:start] + added + content[start + lost :]).states))
        except HpcdsgeError:
            outcomes.add("refused")

    damage()
    assert outcomes >= {True, "refused"}
