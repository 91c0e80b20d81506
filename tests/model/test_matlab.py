import math

import pytest

from hpcdsge.errors import InputError
from hpcdsge.model.language.matlab import frames


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("h = 2^3^2\na = h;", 64),
        ("h = 2^-1^2;\na = h;", 0.25),
        ("a = 1;\nh = 1; a = 0.9;", 1),
        ("b = 2;\nh = b + ... the rest\n 1;\na = h*pi;", 3 * math.pi),
        ("b = 2;\nif b > 1 && ~(b == 3)\na = 1;\nelse\na = 2;\nend", 1),
        ("b = 0;\nif b\na = 1;\nelseif b == 0\nif 0\na = 4;\nelse\na = 2;\nend\nelse\na = 3;\nend;", 2),
        ("h = 1; if (h > 0) h = 5; else h = 6; end\na = h;", 5),
        ("a = 1;\nif 0\nload results\nstoch_simul;\nend\na = 2;", 2),
        ("a = 1;\nif 1\nstoch_simul;\nend\na = 2;\nb = 1 +;", 1),
        ("v = [1 -2, 3]; w2 = v(2)*length(v);\na = w2;", -6),
        ("p.x = 2; p.y = p.x + 1;\na = p.y;", 3),
        ("v = 0.5:0.25:1;\nfor i = 2:length(v)\na = v(i);\nstoch_simul;\nend", 0.75),
        ("h = 0; n = 4; for i = 1:n, for j = [1 10], h = h + i*j; end, end\na = h;", 110),
        ("a = 1;\nfor i = 1:0\na = 2;\nend", 1),
        ("h = 1;\nwhile abs(h^2 - 2) > 1e-14\nh = (h + 2/h)/2;\nend\na = h;", math.sqrt(2)),
        ("a = 1;\nset_param_value('a', a + 1)", 2),
        ("b = 4;\nM_.params(1) = M_.params(2)/2;", 2),
        ("verbatim;\nh = 2;\n%{\nh = 3;\n%}\nend;\na = h;", 2),
        ("a = gamma(5) + round(2.5) + mod(-1, 3) + norminv(0.5);", 29),
        ("a = 1;\nx = roots([1 2\n3 4])'; s = 'it''s; 100%'; disp(s), options_.nograph = 1;\nb = x;", 1),
        ("h = 1|0 && 0;\na = h;", 0),
        ("h = 3; if h > 2 h = 4; end\na = h;", 4),
        ("h = 0; for i = 1:3 h = h + i; end\nwhile h < 7 h = 2*h; end\na = h;", 12),
        ("h = 1; # h = 2\na = h;", 1),
        ("b = 3;\nswitch b\ncase 1\na = 5;\ncase {2, 3}\na = 6;\ncase 3\na = 7;\notherwise\na = 8;\nend", 6),
        ("b = 4;\nswitch b\ncase 1\na = 5;\notherwise\na = 8;\nend", 8),
        ("a = 1;\nif 0\nswitch 2\ncase 1\notherwise\na = 8;\nend\nend", 1),
        ("b = 3;\nv = linspace(1, b, 5); h = v(2) + v(5);\na = h;", 4.5),
        ("a = 1;\nM_.params(strmatch('a', M_.param_names, 'exact')) = 3;", 3),
        ("a = 1;\ndbstop if error\nnum2str(a)", 1),
        ("a = 1;\neval('a = 2')", 1),
        ("a = 1;\neval('M_.params(1) = 2;')", 2),
        ("a = 1;\nif exist('x')\na = 2;\nend", 1),
        ("a = 1;\nswitch 'x'\ncase 1\notherwise\na = 2;\nend", 2),
        ("h = 1; h++; h *= 3;\na = h;", 6),
        ("v = [ones(1,2) 5]; v(1) = 3;\na = v(1) + max(v) + sum(v);", 17),
        ("a = 2; steady;\nh = oo_.steady_state(1);\na = h + y + 1;", 5),
        ("a = 1;\nreturn;\na = 2;", 1),
        ("b = mystery(1);\nM_.params(1) = 3; h = M_.params(1);\na = h + 1;", 4),
        ("for k = 1:3\na = k;\nif k == 2, [info, oo_] = stoch_simul(M_, options_, oo_, {}); end\nend", 2),
        ("sigma_e = 0.1;\na = sigma_e;", 0.1),
        ("a = 1;\naddpath C:\\dynare\\matlab\nestimation(datafile=d, optim=('a', (1)));", 1),
    ],
)
def test_assignments_between_blocks(calibrated, lines, value):
    assert calibrated(lines).parameters["a"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("lines", "line", "named"),
    [
        ("a = 1;\nload calibration.mat", 4, "calibration.mat"),
        ("a = 1;\nmy_script", 4, "my_script"),
        ("a = 1;\nif evalin('base', 'x')\nend", 4, "evalin"),
        ("a = 1;\nM_.params = x;", 4, "M_.params"),
        ("a = 1;\n[x, M_] = f(1);", 4, "M_"),
        ("a = 1;\n!touch made", 4, "touch"),
        ("h = calibrate(3);\ng = max(h, 1) > 0;\na = g;", 3, "calibrate"),
        ("h = 0; for v = find(x), h = h + 1; end\na = h;", 3, "find"),
        ("a = 1;\nwhile 1\nend", 4, "limit"),
        ("a = 1;\nif mystery(1)\na = 2;\nend", 4, "mystery"),
        ("h = 1;\ntry\nf = mystery(1);\ncatch h = 2;\nend\na = h;", 5, "mystery"),
        ("b = mystery(1);\nh = M_.params(2) > 0;\na = h;", 3, "mystery"),
        ("h = randn;\na = h;", 3, "randn"),
        ("v = [1 2];\na = v;", 4, "one number"),
        ("a = 1; simul(periods=5);\nmy_script\nstoch_simul;", 4, "my_script"),
        ("a = 1; check;\nh = oo_.dr.eigval(1);\na = h;", 4, "eigval"),
        ("a = 1;\nif 1", 4, "no matching 'end'"),
        ("a = 1;\nestimation(datafile=us);\nstoch_simul;", 4, "datafile=us"),
        ("a = 1;\nload_params_and_steady_state('p.txt');", 4, "p.txt"),
        ("a = 1;\nk = fzero(f, 1);\ninitval; y = k; end;", 4, "guess for y.*fzero"),
        ("a = 1;\nsteady_state_model; [y, h] = helper(a); end;", 4, "steady state of y.*helper"),
        ("a = 1; stoch_simul;\nramsey_model;", 4, "ramsey_model needs a planner_objective"),
        ("a = 1; planner_objective y;\ndiscretionary_policy;", 4, "discretionary_policy"),
    ],
)
def test_what_could_change_the_model_is_named(calibrated, monkeypatch, lines, line, named):
    monkeypatch.setattr(frames, "MAX_STEPS", 10_000)
    with pytest.raises(InputError, match=named) as caught:
        calibrated(lines)
    assert caught.value.line == line


def test_an_override_stands_in_for_matlab_and_steers_it(calibrated):
    assert calibrated("a = calibrate(3);", parameters={"a": 2}).steady_state["y"] == 2
    model = calibrated("b = 1;\nif b > 2\na = 10;\nelse\na = 20;\nend")
    assert [model.with_parameters({"b": b}).parameters["a"] for b in (3, 1)] == [10, 20]
