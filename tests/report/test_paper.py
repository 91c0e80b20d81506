"""The tables and figures that a job lays out, and what becomes of a failed case."""

import csv
import subprocess
import warnings
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.cli import main
from hpcdsge.report import export
from hpcdsge.report.drawing import render

MODEL = r"""var y $Y_t$ (long_name='output & co') x_1; varexo e;
parameters rho $\rho$ sigma (long_name='size σ'); rho = 0.6; sigma = 1;
model; y = rho*y(-1) + sigma*e; x_1 = 3 + 2*y; end; shocks; var e = 1; end;"""
JOB = r"""model = "ar.mod"
cases = { small = {}, large = { sigma = 2 } }
sweep = { rho = [0.6, 1.5, 0.8] }
methods.perturbation = {}
analyses.moments = {}
analyses.statistics = { replications = 3, periods = 20 }
analyses.irf = { periods = 3, sweep = { size = [1, 2] } }

[tables.stds]
select = { case = ["large", "small"], rho = [0.6, 1.5] }
labels = { large = '$\sigma_{e} = 2$' }
digits = 1
rows = [
  { source = "moments", array = "std", label = "Std. of {variable}, 100%", digits = 3 },
  { source = "steady_state", array = "x_1", scale = 10 },
  { source = "parameters", array = "sigma" },
]

[figures.along]
x = "rho"
panels = [{ source = "moments", array = "std", select = { variable = "y" } }]

[figures.map]
x = "rho"
y = "case"
panels = [{ source = "moments", array = "std", select = { variable = "y" }, label = '$\sqrt{v}$' }]

[figures.responses]
select = { case = "small" }
panels = [{ source = "irf", array = "y" }]
"""


def run(folder, text=JOB):
    (folder / "ar.mod").write_text(MODEL, encoding="utf-8")
    (folder / "job.toml").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        return hd.run_job(folder / "job.toml", folder / "job.h5", workers=1)


@pytest.fixture(scope="module")
def laid_out(tmp_path_factory):
    return run(tmp_path_factory.mktemp("paper"))


def drawn(store, name):
    (figure,) = export.items_of(store, [name])
    axes = matplotlib.figure.Figure().add_subplot()
    figure.panels[0].draw(axes)
    assert render(figure, "pdf").startswith(b"%PDF")
    return figure, axes


def test_a_table_has_the_chosen_rows_columns_labels_and_digits(laid_out, tmp_path):
    (path,) = export.write(export.items_of(laid_out, ["paper/stds"]), tmp_path, ["tex"])
    lines = [
        line.removesuffix(" \\\\").split(" & ")
        for line in path.read_text().splitlines()
        if line.endswith("\\\\")
    ]
    assert lines[0][1:3] == [r"$\sigma_{e} = 2$, $\rho$ = 0.6", r"$\sigma_{e} = 2$, $\rho$ = 1.5"]
    assert lines[1:] == [
        [r"Std. of output \& co ($Y_t$), 100\%", "2.500", "failed", "1.250", "failed"],
        [r"Std. of x\_1, 100\%", "5.000", "failed", "2.500", "failed"],
        [r"x\_1", "30.0", "30.0", "30.0", "30.0"],
        [r"size $\sigma$", "2.0", "2.0", "1.0", "1.0"],
    ]


@pytest.mark.needs("pdflatex")
def test_every_table_compiles_in_latex(laid_out, tmp_path):
    items = export.items_of(
        laid_out, ["paper", "summary", "cautions", "ar/small,rho=0.6", "ar/small,rho=1.5"]
    )
    inputs = "\n\n".join(path.read_text(encoding="utf-8") for path in export.write(items, tmp_path, ["tex"]))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "all"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout
    assert inputs.count(r"\begin{tabular}") > 6


def test_a_number_is_drawn_along_a_swept_parameter(laid_out):
    figure, axes = drawn(laid_out, "paper/along")
    curves = {line.get_gid(): line.get_xydata() for line in axes.lines}
    np.testing.assert_allclose(curves["large"], [[0.6, 2.5], [0.8, 2 / 0.6], [1.5, np.nan]])
    assert curves[None][0, 0] == 1.5
    assert figure.note == "× failed"


def test_two_dimensions_make_a_heat_map(laid_out):
    _, axes = drawn(laid_out, "paper/map")
    np.testing.assert_allclose(
        axes.collections[0].get_array().filled(0), [[1.25, 1 / 0.6, 0], [2.5, 2 / 0.6, 0]]
    )
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[1.5, 0]], [[1.5, 1]]]


def test_responses_of_cases_and_analyses_are_overlaid(laid_out):
    curves = {line.get_gid(): line.get_ydata() for line in drawn(laid_out, "paper/responses")[1].lines}
    np.testing.assert_allclose(curves["rho = 0.8, size = 2"], [2, 1.6, 1.28])
    assert len(curves) == 6
    assert not len(curves["rho = 1.5, size = 1 (failed)"])


def test_a_failed_case_keeps_its_row_everywhere(store, tmp_path):
    main(
        [
            "export",
            str(store.path),
            "small/den_haan_marcet",
            "small/unstable/moments",
            "--format",
            "csv",
            "--format",
            "tex",
            "--out",
            str(tmp_path),
        ]
    )
    with (tmp_path / "small/den_haan_marcet.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["method"], row["statistic"]) for row in rows if row["case"] == "unstable"] == [
        ("linear", "failed"),
        ("_cubic", "failed"),
    ]
    assert {row["table"] for row in rows} == {"small/den_haan_marcet"}
    assert "unstable &  & linear & failed" in (tmp_path / "small/den_haan_marcet.tex").read_text(
        encoding="utf-8"
    )
    assert "linear & failed & the model has no stable" in (tmp_path / "small/unstable/moments.tex").read_text(
        encoding="utf-8"
    )
    assert [item.note for item in export.items_of(store, ["summary"]) if hasattr(item, "note")] == [
        "Failed: linear in unstable, _cubic in unstable"
    ]
    assert len(list(export.items_of(store, ["small/unstable"], data=True))) == 2


def test_a_changed_layout_repeats_no_task_and_its_faults_are_named(tmp_path, capsys):
    job = 'model = "ar.mod"\n[methods.perturbation]\n[analyses.moments]\n'
    job += '[tables.t]\nrows = [{ source = "moments", array = "%s" }]\n'
    seconds = run(tmp_path, job % "std").entries[0].diagnostics["seconds"]
    store = run(tmp_path, job % "stds")
    assert store.entries[0].diagnostics["seconds"] == seconds
    assert main(["show", str(store.path)]) == 0
    assert "[tables.t]: unknown array 'stds'; did you mean 'std'" in capsys.readouterr().err
    for wrong, message in {
        job.replace('"moments"', '"moment"'): "line 4: unknown source 'moment'",
        job.replace("array", "arrays"): "line 5: unknown row option 'arrays'",
        job + "digit = 2": "line 6: unknown table option 'digit'",
    }.items():
        with pytest.raises(hd.InputError, match=message):
            run(tmp_path, wrong % "std")
    for line, message in {
        "select.variable = 'yy'": "did you mean 'y'",
        "select.varible = 'y'": "unknown dimension",
        "columns = ['a']": "unknown dimension",
    }.items():
        with pytest.raises(hd.InputError, match=message):
            list(export.items_of(run(tmp_path, job % "std" + line), ["paper"]))


def test_each_number_stands_under_its_own_labels(tmp_path):
    job = """model = "two.mod"
    cases = { good = {}, bad = { rho = 2 } }
    methods.perturbation = {}
    analyses.of_e = { analysis = "irf", shock = "e", periods = 1 }
    analyses.of_u = { analysis = "irf", shock = "u", periods = 1 }
    analyses.sized = { analysis = "irf", shock = "u", periods = 1, sweep = { size = [1, 2] } }
    sweep.size = [3, 4]
    paths.piecewise_linear.periods = 2
    tables.clash.rows = [{ source = "sized", array = "y" }]
    tables.shock.rows = [{ source = ["of_e", "of_u"], array = "y", select = { shock = "u", size = 3 } }]
    tables.failed.select = { case = "bad", size = 3 }
    tables.failed.rows = [{ source = "of_e", array = "y", select.period = [1, 2], label = "At {period}" }]
    """
    (tmp_path / "two.mod").write_text("""var y; varexo e u; parameters rho size; rho = 0.5; size = 1;
        model; y = rho*y(-1) + e + size*u; end; shocks; var e = 1; var u = 1; end;""")
    store = run(tmp_path, job)
    shock, failed = export.items_of(store, ["paper/shock", "paper/failed"])
    assert [*shock.rows()] == [["y, u, size = 3", pytest.approx(3), "failed"]]
    assert [*failed.rows()] == [["At 1", "failed"], ["At 2", "failed"]]
    (path,) = export.items_of(store, ["two/bad,size=3/piecewise_linear"])
    assert [row[:2] for row in path.rows()] == [["piecewise_linear", "failed"]]
    with pytest.raises(hd.InputError, match="have the same labels"):
        list(export.items_of(store, ["paper/clash"]))


def test_the_study_of_the_lower_bound_is_an_example(hpcdsge):
    hpcdsge("examples", "folder")
    assert "sbatch" in hpcdsge("submit", "folder/jobs/lower_bound_study.toml", "--dry-run").lower()
    assert Path("folder/jobs/lower_bound_study.mod").exists()
