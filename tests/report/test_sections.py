"""The parts of a report that need constraints, linear rules or replicated solves."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

from hpcdsge.report import export
from hpcdsge.report.drawing import render
from hpcdsge.runner import run_job

JOB = """
[methods.pea]
periods = 500
degree = 1
[models.floor]
model = "irreversible_investment"
methods = { lq = {}, eigen = {}, linear = { method = "perturbation" } }
analyses.constraints = { replications = 8, periods = 100, points = 21 }
[models.replicated]
model = "irreversible_investment"
methods.pea.replications = 4
analyses = { decision_rules = { points = 9 }, simulate = { periods = 6 }, expectations = { periods = 6 } }
"""


@pytest.fixture(scope="module")
def bounded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sections")
    (folder / "job.toml").write_text(JOB, encoding="utf-8")
    with warnings.catch_warnings(action="ignore"), run_job(folder / "job.toml", folder / "job.h5") as opened:
        assert not opened.attrs["failures"]
        yield opened


def item(store, name):
    return next(each for each in export.items_of(store) if each.name == name)


def drawn(figure, panel=0):
    axes = Figure().add_subplot()
    figure.panels[panel].draw(axes)
    return axes


def test_the_table_of_constraints_tells_binding_from_broken(bounded):
    rows = {row[2]: row[3:] for row in item(bounded, "floor/constraints").rows()}
    stored = bounded.analysis("constraints", "pea", model="floor")["share_binding"].item()
    assert (rows["pea"][0].mean, rows["pea"][2]) == (stored, 0)
    assert rows["lq"][0].mean == rows["lq"][2] > 0.2


def test_without_the_analysis_the_solvers_own_share_is_shown(bounded):
    ((_, method, share, _),) = item(bounded, "replicated/share_binding").rows()
    assert share == bounded.entry(method, model="replicated").diagnostics["share_binding"] > 0.2


def test_the_shaded_region_is_where_technology_is_low(bounded):
    shaded = drawn(item(bounded, "floor/base/constraints/regions")).collections[0].get_paths()[0]
    assert shaded.contains_point((3.7, -0.05))
    assert not shaded.contains_point((3.7, 0.05))


def test_linear_methods_show_their_rules(bounded):
    texts = [row[2] for row in item(bounded, "floor/base/rules").rows()]
    assert bounded.solution("eigen", model="floor").conditions[0] in texts
    assert bounded.solution("lq", model="floor").equations[0] in texts
    capital = next(iter(item(bounded, "floor/base/uhlig").rows()))
    assert capital[2:] == pytest.approx(bounded.solution("lq", model="floor").rules.values[0, 1:])


def test_a_box_marks_the_median_coefficient(bounded):
    coefficients = bounded.solution("pea", model="replicated").to_dataset()["coefficients"]
    marker = drawn(item(bounded, "replicated/base/replications/coefficients"), 1).lines[0]
    assert marker.get_ydata()[0] == pytest.approx(np.median(coefficients[:, 0, 1]))


@pytest.mark.parametrize(
    ("analysis", "part", "variable", "where"),
    [
        ("decision_rules", "/z", "slices", {"variable": 0, "state": 1}),
        ("simulate", "", "c", {}),
        ("expectations", "", "value", {"expectation": 0}),
    ],
)
def test_a_curve_is_the_stored_series(bounded, analysis, part, variable, where):
    (line,) = drawn(item(bounded, f"replicated/base/{analysis}{part}")).lines
    stored = bounded.analysis(analysis, model="replicated")[variable].isel(where)
    np.testing.assert_array_equal(line.get_ydata(), stored)


def test_every_such_figure_draws(bounded):
    figures = export.items_of(bounded, ["floor/base/constraints", "replicated/base/replications/*"])
    assert [render(figure, "svg")[:5] for figure in figures] == [b"<?xml"] * 7
