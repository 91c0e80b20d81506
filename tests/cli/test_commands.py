"""The commands that need no cluster."""

import json
import math
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import hpcdsge as hd
from hpcdsge.cli import COMMANDS
from tests.support.commands import HPCDSGE, ROOT


def test_help_imports_nothing_heavy():
    script = f"""
import contextlib, sys
from hpcdsge.cli import main
for words in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
print(sorted({{"numpy", "pydantic", "rich", "h5py", "distributed"}} & set(sys.modules)))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.count("usage: hpcdsge") == len(COMMANDS) + 1
    assert output.splitlines()[-1] == "[]"


def test_check(hpcdsge):
    output = hpcdsge("check", "growth", "--set", "rho=.8")
    for expected in ("23.140841", "endogenous: k_lag", "exogenous: z", "0.973798", " 0.8 "):
        assert expected in output
    assert "not as it stands: vfi needs the option" in hpcdsge("check", "nk_calvo")


@pytest.mark.parametrize(
    ("model", "method", "remark"),
    [
        ("growth --set=tau=5", "global", 'With 2 states, "global" picks chebyshev'),
        ("irreversible_investment", "global", "ignores the constraints"),
        ("countries --define=N=3", "global", "fem takes at most 4 states"),
        ("linear.mod", "perturbation --option order=1", "the first order is exact"),
        ("walk.mod", "global", "'x' has a unit root"),
        ("real.mod", "perturbation", "a real unit root moves"),
    ],
)
def test_check_recommends_a_command_that_works(hpcdsge, model, method, remark):
    walks = ("walk", "x = x(-1) + e; y = exp(x);"), ("real", "x = x(-1) + e; y = x + exp(x);")
    for name, equations in (("linear", "x = x(-1)/2 + e; y = x;"), *walks):
        Path(f"{name}.mod").write_text(f"var x y; varexo e; model; {equations} end; shocks; var e = 1; end;")
    output = hpcdsge("check", *model.split())
    command = output.splitlines()[-1].strip()
    assert remark in output
    assert command == f"hpcdsge solve {model} --method {method}"
    hpcdsge(*command.split()[1:])


def test_solve_writes_a_store_only_when_asked(hpcdsge):
    words = ("solve", "growth", "--method", "perturbation", "--option", "order=3", "--set", "tau=5")
    solution = hd.solve(hd.load_model("growth", {"tau": 5}), "perturbation", order=3)
    expected = solution.policy(k_lag=solution.model.steady_state["k"], z=0)["c"]
    assert f"{expected:.8g}" in hpcdsge(*words)
    assert not list(Path().glob("**/*.h5"))
    hpcdsge(*words, "--out", "one.h5")
    store = hd.open_store("one.h5")
    assert store.solution().policy(k_lag=solution.model.steady_state["k"], z=0)["c"] == expected
    Path("again.toml").write_text(store.job)
    assert "already holds" in hpcdsge("run", "again.toml", "--out", "one.h5")


def test_the_main_job_and_show(hpcdsge):
    table = hpcdsge("run", ROOT / "jobs/growth.toml").partition("model ")[2]
    assert table in hpcdsge("show", "results/growth.h5")
    entries = {
        entry["label"]: entry
        for entry in json.loads(hpcdsge("show", "results/growth.h5", "--json"))["entries"]
    }
    errors = {label: entry["euler_error_max"] for label, entry in entries.items()}
    assert errors["vfi"] < -7.5
    assert errors["order5"] < errors["order2"] < errors["order1"] < -3
    assert all(f"{error:.2f}" in table for error in errors.values())
    assert hd.open_store("results/growth.h5").policy("vfi")["c"].shape == (25_000, 40)


def test_the_table_shows_errors_in_static_equations(hpcdsge):
    """A first-order rule is exact in the expectation here, and wrong in the exponential."""
    equations = "x = x(-1)/2 + e; p = 1 + x + p(+1)/2; y = exp(x);"
    Path("curved.mod").write_text(f"var x p y; varexo e; model; {equations} end; shocks; var e = 0.01; end;")
    Path("curved.toml").write_text(
        'model = "curved.mod"\nmethods.perturbation.order = 1\n[analyses.euler_errors]'
    )
    table = hpcdsge("run", "curved.toml")
    (entry,) = json.loads(hpcdsge("show", "results/curved.h5", "--json"))["entries"]
    assert entry["euler_error_max"] < -14
    assert entry["static_error_mean"] == pytest.approx(math.log10(0.01 / 0.75 / 2), abs=0.1)  # var(x) / 2
    assert "static" in table
    assert f" {entry['static_error_mean']:.2f} " in table


def test_a_report_does_not_replace_its_own_store(hpcdsge):
    hpcdsge("solve", "growth", "--method", "perturbation", "--out", "slip.html")
    assert "is the store itself" in hpcdsge("report", "slip.html", status=2)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("rnu job.toml", 2, "unknown command 'rnu'; did you mean 'run'?"),
        ("run job.toml --worker-s 2", 2, "did you mean '--workers'?"),
        ("run job.toml --workers 0", 2, "1 or more"),
        ("run job.toml --out results/", 2, "must name a file"),
        ("run job.toml --part 3/2", 2, "I from 1 to N"),
        ("run job.toml --update --force", 2, "not allowed with"),
        ("run job.toml --backend local --scheduler-file p", 2, "is for the dask backend"),
        ("run job.toml --scheduler-file job.toml", 2, "is not a Dask scheduler file"),
        ("run job.toml --scheduler-file none", 2, "'hpcdsge cluster' writes it"),
        ("run job.toml --backend dask --dashboard-address x", 2, "PORT or HOST:PORT"),
        ("run none.toml", 2, "none.toml: cannot be read"),
        ("show job.toml", 2, "not an HDF5 file"),
        ("status", 2, "no job has left its files"),
        ("cancel job.toml", 2, "no job was submitted"),
        ("cluster --scheduler-file job.toml", 2, "is not a Dask scheduler file"),
        ("cluster --scheduler-file p --time 5", 2, "--time goes with --slurm"),
        ("submit job.toml --nodes 2 --tasks 1 --dry-run", 2, "cannot fill 2 nodes"),
        ("submit job.toml --memory lots --dry-run", 2, "a whole number and a unit"),
        ("check broken.mod", 2, "broken.mod, line 3"),
        ("check misspelt.mod", 2, "misspelt.mod, line 2: unknown name 'rhoo'; did you mean 'rho'?"),
        ("solve short.mod --method perturbation", 2, "short.mod, line 2: "),
        ("check growth --set tau", 2, "--set takes NAME=VALUE"),
        ("check growth --set tua=1", 2, "did you mean 'tau'?"),
        ("check growth --set tau=high", 2, "must be a finite number"),
        ("check restless.mod", 1, "drift"),
        ("solve", 2, "required: MODEL"),
        ("solve growth --method vif", 2, "did you mean 'vfi'?"),
        ("solve growth --method vfi --option grid.k_lag=100000000000", 2, "GB of memory"),
        ("solve growth --method vfi --option max_iterations=1", 1, "did not converge"),
    ],
)
def test_what_goes_wrong_is_said_with_its_status(hpcdsge, words, status, cause):
    Path("broken.mod").write_text("var x;\nvarexo e;\nmodel; x = (e; end;")
    Path("misspelt.mod").write_text("var x; varexo e; parameters rho;\nmodel; x = rhoo*x(-1) + e; end;")
    Path("short.mod").write_text("var x y; varexo e;\nmodel; x = y + e; end;")
    Path("restless.mod").write_text("var x; varexo e; model; [name='drift'] x = x(-1) + 1 + e; end;")
    assert cause in hpcdsge(*words.split(), status=status)
    assert not list(Path().glob("results/*"))


def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(shell):
    shell.hold(0.6)
    logged = shell.start("run", "job.toml", "--out", "logged.h5")
    ours, theirs = pty.openpty()
    environment = shell.environment | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*HPCDSGE, "run", "job.toml"], cwd=shell.folder, env=environment, stdout=theirs, stderr=theirs
    ):
        os.close(theirs)
        shown = b""
        try:
            while b"iteration 6" not in shown:
                shown += os.read(ours, 1000)
            logged.until(
                lambda: "[1/6] growth/base,rho=0.6/split: relaxing, iteration 6, residual" in logged.output
            )
        finally:
            shell.hold()
        with suppress(OSError):  # how a terminal ends
            while more := os.read(ours, 1000):
                shown += more
    os.close(ours)
    assert "━" in shown.decode()
    assert b"1/6 tasks" in shown
    assert "\x1b" not in logged.finish()


def test_macro_variables_from_the_command_line_win(hpcdsge):
    model = "@#ifndef N\n@#define N = 1\n@#endif\nvar x; varexo e; model; x = @{N} + x(-1)/2 + e; end;"
    Path("macro.mod").write_text(model + "shocks; var e = 1; end;")
    Path("macro.toml").write_text('model = "macro.mod"\ndefines.N = 2\n[methods.perturbation]')
    assert "x  10\n" in hpcdsge("check", "macro.mod", "--define", "N=5")
    hpcdsge("run", "macro.toml", "--define", "N=3")
    store = hd.open_store("results/macro.h5")
    assert (store.steady_state(), store.attrs["defines"]) == ({"x": pytest.approx(6)}, '{"N": 3}')
    assert "the model has changed" in hpcdsge("run", "macro.toml", status=2)
    assert "unknown macro variable 'M'" in hpcdsge("run", "macro.toml", "--define", "M=3", status=2)
    assert "macro.toml --define=N=3)" in hpcdsge("submit", "macro.toml", "--define", "N=3", "--dry-run")
    assert hd.run_job("macro.toml", "other.h5", defines={"N": 4}).steady_state() == {"x": pytest.approx(8)}
