"""A file's commands, and the calibration at each."""

import math
import pickle

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.library import load_source
from hpcdsge.model.reading import read_commands

HEAD = "var y z; varexo e u; parameters a b;\nmodel; y = a + e; z = 2*y + u; end;\na = 1; b = 2;\n"


@pytest.fixture
def commands(tmp_path):
    def commands(lines, head=HEAD, **options):
        (tmp_path / "m.mod").write_text(head + lines)
        return read_commands(load_source(tmp_path / "m.mod", is_whole=True), **options)

    return commands


def test_options_are_parsed(commands):
    first, second = commands("""
        stoch_simul(order=1, IRF=0, nograph, hp_filter=1.6e3, irf_shocks=(e, u), bandpass_filter=[6 32],
                    conditional_variance_decomposition=[1:3, 8]) y, z;
        options_.periods = 5;
        estimation(datafile='a,b).csv', mode_file=../last.mat, optim=('TolFun', 1e-9),
                   mh_drop=1/4, x=-inf);""")
    assert first.options == {
        **{"order": 1, "irf": 0, "nograph": True, "hp_filter": 1600.0, "irf_shocks": ("e", "u")},
        **{"bandpass_filter": (6, 32), "conditional_variance_decomposition": (1, 2, 3, 8)},
    }
    assert (first.name, first.variables, first.place.line, second.number) == ("stoch_simul", ("y", "z"), 5, 2)
    assert second.options == {
        **{"datafile": "a,b).csv", "mode_file": "../last.mat", "optim": ("TolFun", 1e-9)},
        **{"mh_drop": "1/4", "x": -math.inf},
    }
    assert (second.settings["order"], second.settings["periods"], "periods" in first.settings) == (
        1,
        5,
        False,
    )


def test_a_loop_gives_a_command_for_each_pass_and_a_recipe_names_one(commands, tmp_path):
    lines = "steady;\nfor k = [3 5]\nset_param_value('a', k*b)\nshocks; var e = k; end;\nstoch_simul;\nend"
    found = commands(lines, parameters={"b": 10})
    assert [
        (each.name, each.calibration.parameters["a"], each.calibration.covariance[0, 0]) for each in found
    ] == [
        ("steady", 1, 0),
        ("stoch_simul", 30, 3),
        ("stoch_simul", 50, 5),
    ]
    assert hd.load_model(tmp_path / "m.mod").steady_state["y"] == 6
    last = pickle.loads(pickle.dumps(hd.load_model(tmp_path / "m.mod", command=3)))
    assert (last.steady_state["y"], last.with_parameters({"b": 3}).steady_state["y"]) == (
        10,
        pytest.approx(15),
    )
    for number, message in ((4, "only 3 commands"), (0, "from 1 up")):
        with pytest.raises(hd.InputError, match=message):
            hd.load_model(tmp_path / "m.mod", command=number)


def test_a_path_has_its_start_its_end_and_its_shocks(commands):
    *_, last = commands("""
        initval; e = 1; end; steady;
        endval; e = y; y = 1.5*y; end;
        histval; y(0) = b; y(-1) = 3; end;
        v = [4; 5];
        shocks; var u; periods 1:2 4 6:7; values (v) -0.5 (2*b); var y; stderr 3; end;
        mshocks; var e; periods 3; values 1.1; end;
        shocks(surprise); var e; periods 1; values 9; end;
        simul(periods=10);""")
    now = last.calibration
    assert now.initval == pytest.approx({"y": 2, "z": 4, "e": 1, "u": 0})
    assert now.endval == pytest.approx({"y": 3, "z": 4, "e": 2, "u": 0})  # z keeps its first steady state
    assert now.histval == {("y", 0): 2, ("y", -1): 3}
    assert now.path() == {("u", 1): 4, ("u", 2): 5, ("u", 4): -0.5, ("u", 6): 4, ("u", 7): 4}
    assert (now.path("multiples"), now.path("surprise")) == ({("e", 3): 1.1}, {("e", 1): 9})
    assert now.measurement_errors == (("y",), [[9]])


def test_results_are_asked_for_only_when_they_are_read(commands):
    asked = []

    class Results:
        def value(self, name, commands):
            asked.append((name, len(commands)))
            return {"oo_.var": np.diag([4.0, 9.0]), "y_e": np.array([0.5, 0.25])}.get(name)

    lines = """stoch_simul;
        plot(oo_.irfs.y_e); kept = oo_; h = sqrt(kept.var(2, 2)) + y_e(2);
        b = h; stoch_simul;"""
    assert commands(lines, results=Results())[1].calibration.parameters["b"] == 3.25
    assert set(asked) == {("oo_.var", 1), ("y_e", 1)}
    assert math.isnan(commands(lines)[1].calibration.parameters["b"])
    with pytest.raises(hd.InputError, match=r"line 5.*oo_\.var"):
        commands("stoch_simul;\nif oo_.var(1) > 1\nstoch_simul;\nend")


def test_commands_after_an_estimation_take_its_results(commands):
    class Results:
        def value(self, name, commands):
            return {"M_.params": np.array([7.0, 2.0]), "M_.Sigma_e": np.diag([4.0, 0.0])}.get(name)

    lines = """estimated_params; a, 0.5, 0, b, beta_pdf, 0.4, 0.1; stderr e, inv_gamma_pdf, 1, inf;
        corr e, u, 0.1; end; estimated_params_init; stderr e, 3; end; varobs y z;
        estimation(datafile=d); stoch_simul;"""
    estimation, simulation = commands(lines, results=Results())
    estimated = estimation.calibration.estimated
    assert estimated["a"][:6] == (0.5, 0, 2, "beta_pdf", 0.4, 0.1)
    assert (estimated["e.std"].start, estimated["e.std"].std, estimated["corr(e,u)"].start) == (
        3,
        math.inf,
        0.1,
    )
    assert estimation.calibration.written["varobs"].names == ("y", "z")
    assert (
        simulation.after,
        simulation.calibration.parameters["a"],
        simulation.calibration.covariance[0, 0],
    ) == (1, 7, 4)
    assert math.isnan(commands(lines)[1].calibration.parameters["a"])


def test_optimal_policy_is_carried(commands):
    lines = "planner_objective y^2 + b*z^2; ramsey_model(instruments=(z), planner_discount=1/b); stoch_simul;"
    (command,) = commands(lines, HEAD.replace("z = 2*y + u;", ""))
    written = command.calibration.written
    assert written["planner_objective"].body.text.strip() == "y^2 + b*z^2"
    assert written["ramsey_model"].options == {"instruments": ("z",), "planner_discount": "1/b"}


def test_a_line_that_edits_a_path_is_not_passed_over(commands):
    with pytest.raises(hd.InputError, match=r"line 5.*exo_det_simul"):
        commands(
            "perfect_foresight_setup(periods=9);\noo_.exo_det_simul(2, 1) = 1;\nperfect_foresight_solver;"
        )


def test_a_file_may_call_a_loading_on_a_unit_root_negligible(tmp_path):
    def std(setting):
        model = "var y p; varexo e; model; p = p(-1) + e; y = e + 1e-7*p; end; shocks; var e = 1; end;"
        (tmp_path / "m.mod").write_text(f"{model}\n{setting}")
        return hd.moments(hd.solve(hd.load_model(tmp_path / "m.mod"), "perturbation", order=1))["std"].values

    assert np.isnan(std("")).all()
    assert std("options_.Schur_vec_tol = 1e-5;") == pytest.approx([1, math.nan], abs=1e-5, nan_ok=True)
