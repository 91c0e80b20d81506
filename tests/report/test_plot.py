"""hd.plot draws the numbers that it is given."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import hpcdsge as hd

KEPT = Path(__file__).parents[1] / "store/format1/kept.h5"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def solution():
    return hd.solve(hd.load_model("growth"), "perturbation", order=2)


def test_a_solution_is_drawn_as_its_policy(solution):
    (axes,) = hd.plot(solution, "c", state="k_lag").axes
    capital, consumption = axes.lines[0].get_data()
    np.testing.assert_allclose(consumption, solution.policy(k_lag=capital, z=0)["c"])
    assert capital[0] < solution.model.steady_state["k"] < capital[-1]


def test_results_are_drawn_over_each_other(solution):
    results = {size: hd.irf(solution, size=size, periods=5) for size in (1, -2)}
    figure = hd.plot(results, "c")
    assert [text.get_text() for text in figure.legends[0].texts] == ["1", "-2"]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in figure.axes[0].lines], [r["c"] for r in results.values()]
    )


def test_every_kind_of_result_has_a_figure():
    with hd.open_store(KEPT) as store:
        place = "chebyshev", "base", "analysed"
        results = [store.analysis(name, *place) for name in store.entry(*place).analyses]
        for result in [*results, store.estimation(model="estimated")]:
            axes = hd.plot(
                result, None if "variable" not in result.dims else result["variable"].values[0]
            ).axes
            assert axes
            assert all(each.lines or each.patches or each.collections or each.images for each in axes)
            pyplot.close("all")


def test_what_cannot_be_drawn_is_named(solution):
    with pytest.raises(hd.InputError, match="unknown variable 'cc'; did you mean 'c'"):
        hd.plot(hd.moments(solution), "cc")
    with pytest.raises(hd.InputError, match="of one kind"):
        hd.plot({"a": hd.moments(solution), "b": hd.irf(solution)})
    with pytest.raises(hd.InputError, match="not a Model"):
        hd.plot(solution.model)
