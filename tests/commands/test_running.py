"""A file's commands as the tasks of a job."""

import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.commands.session import Session
from hpcdsge.library import load_source
from hpcdsge.model.recipe import Recipe

AR1 = """var y; varexo e u; parameters rho sigma; rho = 0.6; sigma = 1;
model; y = rho*y(-1) + sigma*e + u; end; shocks; var e = 1; end;
"""
TAYLOR = """var p; varexo e; parameters phi; phi = 2;
model(linear); phi*p + e = p(+1); end; shocks; var e = 1; end;
"""
LOOP = AR1 + "for value = [0 0.6 0.8]\nset_param_value('rho', value)\nstoch_simul(irf=0);\nend\n"


def deviations(store, **place):
    count = sum(task.name == "stoch_simul" for task in store.commands) // len(
        {t.path.split("/")[2] for t in store.commands}
    )
    return [store.command("stoch_simul", n + 1, **place)["std"].item() for n in range(count)]


def test_each_pass_of_a_loop_is_a_command(run):
    store = run(LOOP)
    assert deviations(store) == pytest.approx([1, 1.25, 1 / 0.6])
    assert store.command("stoch_simul").attrs["seconds"] > 0
    assert store.model().parameters["rho"] == 0
    with pytest.raises(hd.InputError, match="from 1 to 3"):
        store.command("stoch_simul", 4)
    with pytest.raises(hd.InputError, match="did you mean 'stoch_simul'"):
        store.command("stochsimul")


def test_steady_resid_and_check_see_what_is_in_force(run):
    text = """var k; parameters a; a = 2; model; k^2 = a*k(-1) + 3; end; initval; k = 4; end;
        resid; steady; resid; check; a = 0.5; steady; model_diagnostics;"""
    store = run(text)
    assert [store.command("resid", n)["residual"].item() for n in (1, 2)] == pytest.approx([5, 0])
    assert [store.command("steady", n)["steady_state"].item() for n in (1, 2)] == pytest.approx([3, 2])
    assert store.command("check")["modulus"].item() == pytest.approx(1 / 3)
    assert store.command("model_diagnostics").attrs["is_sound"]


def test_a_loop_runs_until_a_result_meets_its_target(run):
    text = (
        AR1
        + """stoch_simul(irf=2);
        while abs(oo_.var - 4) > 0.3
          set_param_value('sigma', M_.params(2)*(4/oo_.var)^0.25)
          [info, oo_, options_] = stoch_simul(M_, options_, oo_, var_list_);
        end
        rho = y_e(2)/y_e(1)/2;
        stoch_simul;"""
    )
    found = deviations(run(text))
    expected = 2 * 0.625 ** (0.5 ** np.arange(5))
    assert found == pytest.approx([*expected, expected[-1] * 0.8 / np.sqrt(0.91)])

    session = Session(Recipe("model", load_source("model.mod", is_whole=True)), 0, {})
    model = pickle.loads(pickle.dumps(session.call(session.commands).model()))
    assert model.parameters == pytest.approx({"rho": 0.3, "sigma": 0.8 * expected[-1]})


def test_info_tells_a_loop_where_the_model_is_determinate(run):
    text = (
        TAYLOR
        + """options_.noprint = 1;
        for phi = 0.4:0.4:2
          set_param_value('phi', phi)
          info = stoch_simul(M_, options_, oo_, var_list_);
          if info(1) == 0, break, end
        end
        stoch_simul;"""
    )
    with pytest.warns(hd.HpcdsgeWarning, match="2 of the job's 5 tasks failed"):
        store = run(text)
    assert store.command("stoch_simul")["std"].item() == pytest.approx(1 / 1.2)
    with pytest.raises(hd.ComputationError, match="indeterminacy"):
        store.command("stoch_simul", 1)


def test_a_loop_that_scales_each_covariance_scales_it_once(run):
    text = (
        AR1
        + """shocks; var u = 1; corr e, u = 0.1; end;
        for i = 1:2, for j = 1:2, M_.Sigma_e(i, j) = 4*M_.Sigma_e(i, j); end, end
        stoch_simul;"""
    )
    np.testing.assert_allclose(run(text).command("stoch_simul")["shock_covariance"], [[4, 0.4], [0.4, 4]])


def test_what_follows_the_last_command_is_skipped_unless_it_may_hold_one(run):
    Path("again.m").write_text("set_param_value('rho', 0); stoch_simul(M_, options_, oo_, var_list_);")
    store = run(AR1 + "stoch_simul;\ndisp(oo_.var)\nagain\nwhile true, x = oo_.var; end\n")
    assert deviations(store) == pytest.approx([1.25, 1])
    assert store.result("/model/base/file").attrs["skipped"].splitlines() == [
        "model.mod, line 4: it only prints, plots or writes",
        "model.mod, line 6: no command follows it",
    ]


@pytest.mark.parametrize(
    "line", ["missing_script", "set_param_value('rho', rand)", "rho = oo_.unknown_field;"]
)
def test_a_line_that_cannot_be_run_stops_the_commands_after_it(run, line):
    with pytest.raises(hd.InputError, match=r"model\.mod, line 4"):
        run(f"{AR1}stoch_simul;\n{line}\nstoch_simul;")


def test_a_missing_command_fails_alone_but_a_missing_estimation_takes_the_rest(run):
    text = (
        AR1
        + "estimated_params; rho, 0.5; end;\nbvar_density 2;\nstoch_simul;\nmethod_of_moments;\nstoch_simul;"
    )
    with pytest.warns(hd.HpcdsgeWarning, match="3 of the job's 5 tasks failed"):
        store = run(text)
    assert store.command("stoch_simul", 1)["std"].item() == pytest.approx(1.25)
    with pytest.raises(hd.ComputationError, match=r"it needs method_of_moments \(line 6\)"):
        store.command("stoch_simul", 2)


def test_an_edited_file_or_companion_replaces_its_own_store_and_no_other(run):
    Path("values.m").write_text("set_param_value('sigma', 2)")
    text = AR1 + "stoch_simul;\nvalues\nstoch_simul;"
    assert deviations(run(text)) == pytest.approx([1.25, 2.5])
    Path("values.m").write_text("set_param_value('sigma', 4)")
    assert deviations(run(text, force=False)) == pytest.approx([1.25, 5])
    Path("other.mod").write_text(LOOP)
    with pytest.raises(hd.InputError, match="holds the results of another job"):
        hd.run_job("other.mod", out="model.h5")


def test_a_job_runs_the_commands_in_each_case(run):
    Path("loop.mod").write_text(LOOP)
    Path("job.toml").write_text('model = "loop.mod"\n[sweep]\nsigma = [1, 2]\n[commands]')
    assert deviations(hd.run_job("job.toml"), case="base,sigma=2") == pytest.approx([2, 2.5, 2 / 0.6])
    Path("job.toml").write_text('model = "loop.mod"\n[commands]\nmethods = ["global"]')
    with pytest.raises(hd.InputError, match=r"job\.toml, line 2: unknown method 'global'"):
        hd.run_job("job.toml", force=True)


def test_the_terminal_the_page_and_the_export_show_a_command(hpcdsge, economy):
    Path("economy.mod").write_text(
        economy + "steady; check;\nstoch_simul(order=1, irf=8) hours;\nstoch_simul(noprint);\nplot(1)"
    )
    printed = hpcdsge("run", "economy.mod")
    for title in (
        "STEADY-STATE RESULTS",
        "EIGENVALUES",
        "POLICY AND TRANSITION",
        "THEORETICAL MOMENTS",
        "skipped:",
    ):
        assert printed.count(title) == 1, title
    assert ["hours", "94.21", "5.79"] in [line.split() for line in printed.splitlines()]
    assert hpcdsge("show", "economy.mod").count("THEORETICAL MOMENTS") == 1
    assert "economy/base/stoch_simul_1/irf/e_tfp" in hpcdsge("export", "economy.mod", "--list")
    hpcdsge("export", "economy.mod", "--data", "--format", "csv", "economy/base/steady_1")
    assert "hours,0.3856" in Path("results/economy-export/economy/base/steady_1/variable.csv").read_text()
    assert "did you mean 'stoch_simul_2'" in hpcdsge(
        "export", "economy.mod", "--format", "mat", "stoch_simul2", status=2
    )
    Path("economy.mod").write_text(economy + "steady;\nstoch_simul(order=1, irf=8) hours;")
    hpcdsge("run", "economy.mod")
    hpcdsge("report", "economy.mod")
    page = Path("results/economy.html").read_text()
    assert (
        page.count("<h2>steady, line")
        == page.count("<h2>stoch_simul, line")
        == page.count('alt="Responses to e_tfp"')
        == 1
    )


@pytest.mark.needs("octave")
def test_a_script_for_dynares_results_reads_the_export(hpcdsge):
    Path("ar.mod").write_text(
        AR1.replace("var y;", "var y $Y_t$ (long_name='output');") + "stoch_simul(irf=3, periods=120);"
    )
    hpcdsge("run", "ar.mod")
    hpcdsge("export", "ar.mod", "--format", "mat", "--out", ".")
    script = """load ar_results; name = [M_.endo_names{1} '_' M_.exo_names{1}];
        printf('%g ', [1:options_.irf; oo_.irfs.(name)], oo_.dr.ghx);
        printf('%g ', M_.params(strmatch('rho', M_.param_names)), isequal(y', oo_.endo_simul));
        disp([M_.endo_names_long{1} M_.endo_names_tex{1}])"""
    octave = subprocess.run(
        ["octave", "--norc", "--no-history", "-qW", "--eval", script], capture_output=True, text=True
    )
    assert octave.stdout.strip() == "1 1 2 0.6 3 0.36 0.6 0.6 1 outputY_t", octave.stderr
