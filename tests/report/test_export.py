import csv

import numpy as np
import pytest

from hpcdsge.cli import main
from hpcdsge.report import contents, export
from hpcdsge.report.paths import distinct_paths


def run_export(store, folder, *words):
    return main(["export", str(store.path), *words, "--out", str(folder)])


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_every_digit_and_the_spreads(store, tmp_path):
    assert run_export(store, tmp_path, "--format", "csv") == 0
    rows = read(tmp_path / "small/usual/statistics.csv")
    stored = store.analysis("statistics", "_cubic", "usual").sel(variable="k")
    assert (rows[3]["variable"], rows[3]["method"]) == ("k", "_cubic")
    assert float(rows[3]["skewness"]) == stored["skewness"]
    assert float(rows[3]["skewness spread"]) == stored["skewness_spread"]
    assert read(tmp_path / "small/usual/equation_errors/rmse.csv")[1]["equation"] == "'=1+1"
    assert not list(tmp_path.rglob("*.pdf"))
    assert read(tmp_path / "summary.csv")[0]["case"] == "usual"


def test_static_equations_and_pruning_have_their_tables(store, tmp_path):
    assert run_export(store, tmp_path, "small/euler_errors/static", "*/rmse") == 0
    first = read(tmp_path / "small/euler_errors/static.csv")[0]
    stored = store.analysis("euler_errors", "linear", "usual")["static_mean"].sel(static_equation="=1+1")
    assert (first["static equation"], float(first["mean"])) == ("'=1+1", stored)
    columns = list(read(tmp_path / "small/usual/equation_errors/rmse.csv")[0])
    assert columns == ["equation", "linear", "_cubic pruned", "_cubic unpruned", "table"]


def test_an_analysis_without_a_section_gets_plain_tables(store, monkeypatch):
    monkeypatch.setattr(contents, "_KNOWN", contents._KNOWN - {"moments"})
    (table,) = export.items_of(store, ["small/moments/variable"])
    expected = store.analysis("moments", "linear", "usual")["mean"][0].item()
    assert next(iter(table.rows()))[:4] == ["usual", "c", "linear", expected]


def test_latex_escapes_names(store, tmp_path):
    assert run_export(store, tmp_path, "small/euler_errors", "--format", "latex") == 0
    lines = (tmp_path / "small/euler_errors.tex").read_text(encoding="utf-8").splitlines()
    assert lines[1] == r"\begin{tabular}{llllrrr}"
    assert r'\textgreater{} \& \$\textbackslash{}frac\$ 50\%\_"é" & \_cubic & c & $-$' in lines[6]


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_are_written_by_pattern(store, tmp_path, suffix, start):
    assert run_export(store, tmp_path, "*/densities", "--format", suffix) == 0
    (path,) = tmp_path.rglob("*.*")
    assert path == tmp_path / f"small/usual/densities.{suffix}"
    assert path.read_bytes().startswith(start)


def test_stored_arrays_are_written_in_long_form(store, tmp_path):
    assert run_export(store, tmp_path, "--data", "small/usual/linear") == 0
    rows = read(tmp_path / "small/usual/linear/policy.csv")
    states = {name: [float(row[name]) for row in rows] for name in ("k_lag", "z")}
    expected = store.solution("linear", "usual").policy(**states)["period"]
    assert [float(row["period_"]) for row in rows] == pytest.approx(expected)


def test_a_policy_figure_cuts_through_the_steady_state(store):
    from matplotlib.figure import Figure

    (figure,) = export.items_of(store, ["small/usual/policy/k_lag"])
    axes = Figure().add_subplot()
    figure.panels[0].draw(axes)
    capital, consumption = axes.lines[0].get_data()
    np.testing.assert_allclose(consumption, store.solution("linear", "usual").policy(k_lag=capital, z=0)["c"])


def test_files_stay_in_their_folder_and_apart():
    names = [
        "../up",
        "/x y",
        "/x?y",
        "/X_Y",
        "twice",
        "twice",
        "dot.",
        "dot",
        "\u212b",
        "\u00c5",
        "case/table",
    ]
    paths = distinct_paths(names, folders=["Case"])
    assert [path.partition("@")[0] for path in paths[:4]] == ["_./up", "_/x_y", "_/x_y", "_/X_Y"]
    assert [place for place, path in enumerate(paths) if "@" not in path] == [0, 4]
    assert len({path.casefold() for path in paths}) == len(names)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["export", "{store}", "sumary"], "did you mean 'summary'"),
        (["export", "{store}", "cautions", "--format", "png"], "tables go to csv or tex"),
        (["export", "{store}", "cautions", "--out", "{store}"], "cannot be written"),
        (["report", "{store}", "--out", "{store}"], "is not an HTML file"),
        (["report", "{store}", "--case", "usal"], "did you mean 'usual'"),
        (["report", "{store}.missing"], "cannot be read"),
    ],
)
def test_bad_input_exits_2_and_harms_nothing(store, capsys, words, message):
    before = store.path.read_bytes()
    assert main([word.format(store=store.path) for word in words]) == 2
    assert message in capsys.readouterr().err
    assert store.path.read_bytes() == before
