"""A model file's own deterministic commands, with the meaning that Dynare 5.3 gives to each block."""

from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.commands.session import Session
from hpcdsge.library import load_source
from hpcdsge.model.recipe import Recipe
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.report import export
from hpcdsge.report.drawing import render

# With y(0), x(T+1) and e given, both recursions can be done by hand.
MODEL = "var y x; varexo e; model; y = 0.5*y(-1) + e; x = 0.5*x(+1) + y; end;\n"
CLOSED_FORM = "steady_state_model; y = 2*e; x = 4*e; end;"


@pytest.fixture
def last(tmp_path):
    """The result of a file's last command."""

    def last(text, model=MODEL):
        (tmp_path / "m.mod").write_text(model + text)
        session = Session(Recipe("m", load_source(tmp_path / "m.mod", is_whole=True)), 0, {})
        return session.result(len(session.commands), LocalBackend(1))

    return last


@pytest.mark.filterwarnings("ignore:the path jumps")
@pytest.mark.parametrize(
    ("text", "start", "shocks", "end"),
    [
        ("initval; y = 7; x = 3; e = 1; end;", 7, [1, 1, 1], 3),
        ("initval; y = 7; x = 3; end; endval; e = 2; end;", 7, [2, 2, 2], 3),
        ("initval; y = 7; end; endval; e = 2; end; steady;", 7, [2, 2, 2], 8),
        ("initval; y = 7; end; endval; y = 5; end; endval; y = 1; end;", 5, [0, 0, 0], 0),
        ("initval; y = 7; x = 3; end; histval; y(0) = 4; end;", 4, [0, 0, 0], 3),
        ("initval; y = 7; x = 3; end; histval; x(0) = 4; end;", 0, [0, 0, 0], 3),
        (CLOSED_FORM + "initval; y = 7; e = 1; end;", 2, [1, 1, 1], 4),
        (CLOSED_FORM + "initval; y = 7; end; endval; e = 1; end;", 7, [1, 1, 1], 4),
        (
            "endval; e = 3; end; shocks; var e; periods 1; values 10; end;"
            "mshocks; var e; periods 1:2; values 1.1; end;",
            0,
            [11, 3.3, 3],
            0,
        ),
        ("initval_file(datafile='given.csv', first_obs=2);", 9, [1, 2, 3], 6),
        ("initval_file(filename=script);", 9, [1, 2, 3], 6),
        ("histval_file(datafile='given.csv', first_obs=2);", 9, [0, 0, 0], 0),
    ],
)
def test_what_each_block_sets(last, tmp_path, text, start, shocks, end):
    (tmp_path / "given.csv").write_text("date,y,x,e\na,0,0,0\nb,9,0,0\nc,0,0,1\nd,0,0,2\ne,0,0,3\nf,0,6,0\n")
    (tmp_path / "script.m").write_text("y = [9 0 0 0 0]; x = [0 0 0 0 6]'; e = 0:4;")
    y, x = [start], [end]
    for shock in shocks:
        y.append(0.5 * y[-1] + shock)
    for value in y[:0:-1]:
        x.append(0.5 * x[-1] + value)
    assert last(text + "\nsimul(periods=3);")["path"].values == pytest.approx(np.array([y[1:], x[:0:-1]]))


def test_a_model_needs_no_steady_state(last):
    model = "var y; varexo_det g; model; y = y(-1) + 1 + g; end;"
    path = last("shocks; var g; periods 2; values 5; end; simul(periods=3);", model)["path"]
    assert path.values.tolist() == [[1, 7, 8]]


def test_lines_may_add_an_unexpected_shock(last):
    result = last("""shocks; var e; periods 1; values 8; end;
        perfect_foresight_setup(periods=60); perfect_foresight_solver;
        oo_.exo_simul(4, 1) = 1;
        oo_.endo_simul = oo_.endo_simul(:, 3:end); oo_.exo_simul = oo_.exo_simul(3:end, :);
        periods 58;
        perfect_foresight_solver;
        rplot y e;""")
    assert result["path"][:, 0].values == pytest.approx([3, 4])
    assert (result.sizes["period"], result.attrs["plots"]) == (58, "y e\n")


def test_a_second_solver_starts_from_the_first_ones_path(last):
    model = "var y; parameters a; a = 5; model; (y - a)*(y - a - 4) = 0; end;"
    loop = "for b = 4:-1:-4\n set_param_value('a', b);\n perfect_foresight_solver;\n end"
    # From the guess of 0 it would end at the other root, which is 0.
    assert last(f"simul(periods=1);\n{loop}", model)["path"].item() == pytest.approx(-4)


def test_an_mcp_tag_counts_only_with_lmmcp(last):
    model, text = (
        MODEL.replace("x = 0.5", "[mcp='x > -1'] x = 0.5"),
        "shocks; var e; periods 1; values -3; end;",
    )
    assert last(text + "simul(periods=40, lmmcp);", model)["path"][1, 0] == pytest.approx(-1)
    with pytest.warns(hd.HpcdsgeWarning, match=r"breaks the bound.*period 1"):
        assert last(text + "simul(periods=40);", model)["path"][1, 0] == pytest.approx(-4)


@pytest.mark.filterwarnings("ignore:the path jumps")
def test_a_path_may_end_flat_and_not_at_a_level(last):
    model = "var x; varexo e; model(differentiate_forward_vars); x = 0.5*x(+1) + e; end;"
    result = last("shocks; var e; periods 1:2; values 1; end; simul(periods=2);", model)
    assert result["path"].values.tolist() == [[2, 2]]


def test_a_planner_keeps_to_its_constraint(last):
    model = """var x u; varexo e; model; x = u + e; end; planner_objective x^2 + u^2;
        ramsey_model(planner_discount=0.9); ramsey_constraints; u > -1; end; steady;"""
    result = last("shocks; var e; periods 1 2; values 6 1; end; simul(periods=3, lmmcp);", model)
    assert result["path"].sel(variable="u").values == pytest.approx([-1, -0.5, 0])


def test_a_linear_approximation(last):
    text = "initval; y = 1; end; shocks; var e; periods 1; values 0.5; end;"
    text += "simul(periods=2, linear_approximation);"
    path = last(text, "var y; varexo e; model; y = y(-1)^0.5*exp(e); end;")["path"]
    assert path[0].values == pytest.approx([1.5, 1.25])


def test_the_extended_path_starts_from_initval(last):
    result = last("initval; y = 8; end; shocks; var e = 1; end; extended_path(periods=5, solver_periods=60);")
    (y, x), (e,) = result["path"].values, result["shock_path"].values
    assert e.all()
    assert y == pytest.approx(0.5 * np.r_[8, y[:-1]] + e)
    assert x == pytest.approx(y / 0.75)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("perfect_foresight_solver;", "needs a perfect_foresight_setup"),
        ("simul;", "needs a whole number of periods"),
        ("shocks; var e; periods 9; values 1; end; simul(periods=5);", "period 9, but `periods` is 5"),
        ("initval_file(datafile='none.csv'); simul(periods=5);", "no file 'none.csv'"),
        (
            "perfect_foresight_setup(periods=5);\noo_.exo_simul = [1; 2];\nperfect_foresight_solver;",
            "need 1 of 7",
        ),
        ("extended_path(periods=5, order=1);", "only order=0"),
        ("occbin_solver;", "needs an occbin_setup"),
    ],
)
def test_bad_files(last, text, cause):
    with pytest.raises(hd.InputError, match=cause):
        last(text)


@pytest.mark.filterwarnings("ignore:. of the job")  # perturbation ignores the bound
def test_a_job_stores_and_draws_its_paths(tmp_path, case):
    text, dynare = case("occbin")
    (tmp_path / "m.mod").write_text(text + "occbin_graph rate gap;")
    (tmp_path / "job.toml").write_text("""model = "m.mod"
        [commands]
        methods = ["perturbation"]
        [paths.news]
        method = "perfect_foresight"
        shocks.e_natural = [-2.4]
        [paths.piecewise_linear]
        shocks.e_natural = [-2.4]
        [methods.perturbation]
        order = 1
        [analyses.piecewise_comparison]
        variables = ["gap"]
        shocks.e_natural = [-2.4]""")
    with hd.run_job(tmp_path / "job.toml", out=tmp_path / "m.h5", backend="local", workers=1) as store:
        assert store.command("occbin_solver")["path"].sel(variable="gap").values == pytest.approx(
            dynare["gap"]
        )
        answered = store.command("occbin_solver", method="perturbation")
        assert answered["path"].values == pytest.approx(answered["linear"].values)
        for label in ("news", "piecewise_linear"):
            assert store.result(f"/m/base/{label}")["gap"][:3].values == pytest.approx(dynare["gap"][1:4])
        items = {
            Path(item.name).parent.name + "/" + Path(item.name).name: item for item in export.items_of(store)
        }
        assert [panel.title for panel in items["occbin_solver_1/path"].panels] == ["rate", "gap"]
        assert next(iter(items["occbin_solver_1/spells"].rows()))[2] == (dynare["wish"] < 0).sum()
        assert b"perturbation" in render(items["occbin_solver_1/path"], "svg")
        assert "news/path" in items
        assert b"piecewise linear" in render(items["base/piecewise_comparison"], "svg")
