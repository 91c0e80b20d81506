"""A MATLAB line that bears on a later command has Dynare's effect, or else is named."""

import pytest

import hpcdsge as hd
from hpcdsge.commands.session import Session
from hpcdsge.library import load_source
from hpcdsge.model.recipe import Recipe
from hpcdsge.parallel.local import LocalBackend

HEAD = """var y pi; varexo e; parameters rho s;
rho = 0.5; s = 1;
model; y = rho*y(-1) + s*e; pi = 2*y; end;
shocks; var e = 1; end;
"""
SOLVE = "stoch_simul(order=1, irf=3);\n"


@pytest.fixture
def session(tmp_path):
    def session(lines, **files):
        for name, text in {"m_mod": HEAD + lines.replace("SOLVE", SOLVE), **files}.items():
            (tmp_path / ".".join(name.rsplit("_", 1))).write_text(text)
        return Session(Recipe("m", load_source(tmp_path / "m.mod", is_whole=True), {}, {}), 0, {})

    return session


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("stoch_simul(order=1, periods=200);\nh = std(pi)/std(y) + size(y, 1);", 202),
        ("SOLVE h = pi/acos(-1);", 1),
        ("y_e = 7;\nSOLVE h = y_e(2) + exist('pi_e');", 1.5),
        ("y_e = 7;\nstoch_simul(order=1) pi;\nh = y_e;", 7),
        (
            """SOLVE other = M_; other.params(1) = 0.8;
            [info, found] = stoch_simul(other, options_, oo_, var_list_);
            h = found.var(1) - oo_.var(1);""",
            1 / 0.36 - 1 / 0.75,
        ),
        (
            """SOLVE first = oo_; M_.params(1) = 0.8;
            [info, oo_] = stoch_simul(M_, options_, oo_, var_list_);
            h = oo_.var(1); oo_ = first; M_.params(1) = 0.1; h = h - oo_.var(1);""",
            1 / 0.36 - 1 / 0.75,
        ),
    ],
)
def test_what_a_command_leaves_in_the_workspace(session, lines, value):
    last = session(lines + "\ns = h;\nSOLVE").commands[-1]
    assert last.calibration.parameters["s"] == pytest.approx(value)


def test_options_set_by_matlab_are_honoured_or_named(session):
    run = session("""stoch_simul(order=1, bandpass_filter=[8 20]);
        options_.bandpass.indicator = oo_.var(1) < 0;
        SOLVE
        options_.bandpass.indicator = true; options_.simul_replic = 5; options_.TeX = 1;
        options_.qz_criterium = 1 + 1e-6;
        SOLVE""")
    filtered, plain, again = (run.result(number, LocalBackend())["std"][0].item() for number in (1, 2, 3))
    assert filtered == again < plain == pytest.approx(0.75**-0.5)
    assert run.unread_settings == ["simul_replic"]
    with pytest.raises(hd.InputError, match=r"line 5: options_.hp_filter has no value.*randn"):
        session("options_.hp_filter = randn;\nSOLVE").result(1, LocalBackend())
    with pytest.raises(hd.InputError, match="partial_information"):
        session("options_.partial_information = 1;\nSOLVE")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("f = fopen('old.m', 'w'); fprintf(f, 'h = 0.9;');\nold\nrho = h;", "would have changed 'old.m'"),
        ("f = fopen('old.txt', 'a');\nh = load('old.txt');\nrho = h;", "would have changed 'old.txt'"),
        ("copyfile('old.m', 'm_steadystate.m');", "would have changed 'm_steadystate.m'"),
        ("disp(set_rho(0.9))", "set_rho"),
        ("if rand > 0.5\nh = set_rho(0.9);\nend", "rand"),
    ],
)
def test_a_skipped_line_changes_nothing_that_is_used(session, lines, message):
    files = {"old_m": "h = 0.1;", "old_txt": "0.1"}
    files["m_steadystate_m"] = "function [ys, check] = m_steadystate(ys, exo)\ncheck = 0;"
    files["set_rho_m"] = "function y = set_rho(y)\nglobal M_\nM_.params(1) = y;"
    with pytest.raises(hd.InputError, match=message):
        session(lines + "\nSOLVE", **files).result(1, LocalBackend())
    harmless = "f = fopen('old.txt'); copyfile('old.txt', 'new.txt'); h = load('old.txt');\nrho = h;\nSOLVE"
    assert session(harmless, **files).commands[0].calibration.parameters["rho"] == 0.1
