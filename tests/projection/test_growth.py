"""The growth model of Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006)."""

import numpy as np
import pytest

import hpcdsge as hd

CASES = ("benchmark", "case1", "case2", "case3", "case4", "extreme")
METHODS = ("fem", "chebyshev")


def distance(solution, known):
    policy = solution.policy(k_lag=known["k_lag"], z=known["z"])
    return max(np.abs(policy[name] / known[name] - 1).max() for name in "clk")


@pytest.mark.parametrize(("case", "ceiling"), [("benchmark", -5.2), ("extreme", -3.5)])
def test_the_papers_mesh(on_its_box, largest_error, case, ceiling):
    solution = on_its_box(case, "fem")
    assert [len(nodes) for nodes in solution.grid.values()] == [71, 31]
    assert solution.diagnostics["equations"] == 2201
    assert largest_error(solution) <= ceiling


@pytest.mark.parametrize(("case", "ceiling"), [("benchmark", -11), ("extreme", -6)])
def test_the_papers_polynomials(on_its_box, largest_error, case, ceiling):
    solution = on_its_box(case, "chebyshev", grid={"k_lag": 11, "z": 9})
    assert solution.diagnostics["equations"] == 99
    assert largest_error(solution) <= ceiling


@pytest.mark.parametrize("order", [1, 2])
def test_errors_fall_at_the_theoretical_rate(on_its_box, largest_error, order):
    meshes = [{"k_lag": count + 1, "z": count + 1} for count in (32, 64, 128)]
    solutions = [on_its_box("benchmark", "fem", grid=mesh, order=order) for mesh in meshes]
    # Today's and tomorrow's errors partly cancel, by chance of the mesh, so one halving says little.
    halvings = (largest_error(solutions[0]) - largest_error(solutions[-1])) / np.log10(2)
    assert halvings / 2 == pytest.approx(order + 1, abs=0.3)


@pytest.mark.parametrize("case", CASES)
def test_every_calibration_matches_the_reference(reference, on_its_box, case):
    known = reference[case]
    model = hd.load_model("growth", parameters=known["parameters"])
    is_extreme = case == "extreme"  # whose policy depends on states far outside the reference's box
    assert distance(hd.solve(model, "chebyshev"), known) < (3e-5 if is_extreme else 1e-7)
    assert distance(hd.solve(model, "fem"), known) < 3e-4
    assert distance(on_its_box(case, "chebyshev"), known) < (5e-4 if is_extreme else 1e-6)
    assert distance(on_its_box(case, "fem"), known) < (5e-3 if is_extreme else 1e-3)


def test_automatic_bounds_need_no_widening(reference):
    known = reference["extreme"]
    model = hd.load_model("growth", parameters=known["parameters"])
    bounds, grid = {"k_lag": (1.5, 200), "z": (-1.2, 0.6)}, {"k_lag": 121, "z": 81}
    wide = hd.solve(model, "fem", bounds=bounds, grid=grid, order=2).policy(
        k_lag=known["k_lag"], z=known["z"]
    )
    automatic = hd.solve(model, "chebyshev").policy(k_lag=known["k_lag"], z=known["z"])
    np.testing.assert_allclose(automatic["l"], wide["l"], rtol=1.5e-5)


@pytest.mark.parametrize("parameters", [{"sigma": 0}, {"tau": 1}, {"beta": 0.98}], ids=str)
@pytest.mark.parametrize(("method", "tolerance"), [("fem", 1e-5), ("chebyshev", 1e-8)])
def test_other_calibrations_agree_with_perturbation(method, tolerance, parameters):
    model = hd.load_model("growth", parameters=parameters)
    states = {"k_lag": model.steady_state["k"] * np.array([0.98, 1, 1.02]), "z": [[-0.01], [0.01]]}
    found, local = hd.solve(model, method), hd.solve(model, "perturbation", order=5)
    np.testing.assert_allclose(found.policy(**states)["c"], local.policy(**states)["c"], rtol=tolerance)


def test_degrees_rise_until_the_tolerance(on_its_box, largest_error):
    loose, tight = (on_its_box("case3", "chebyshev", tolerance=tolerance) for tolerance in (1e-6, 1e-12))
    assert -11 < largest_error(loose) <= -6
    assert largest_error(tight) <= -12
    assert largest_error(on_its_box("case3", "chebyshev")) <= -10
    assert len(on_its_box("case3", "chebyshev", grid={"z": 12}).grid["z"]) == 12


def test_elements_are_small_where_the_economy_lives(on_its_box):
    solution = on_its_box("benchmark", "fem")
    nodes = solution.grid["k_lag"]
    sizes = np.diff(np.log(nodes))
    assert abs(nodes[sizes.argmin()] / solution.model.steady_state["k"] - 1) < 0.03
    assert sizes.max() > 1.5 * sizes.min()


@pytest.mark.parametrize("method", METHODS)
def test_the_rule_is_tame_far_outside_the_bounds(on_its_box, method):
    solution = on_its_box("benchmark", method, grid={"k_lag": 21, "z": 15})
    wide = hd.solve(solution.model, "chebyshev", bounds={"k_lag": (5, 90), "z": (-0.4, 0.4)})
    states = {"k_lag": [8.0, 23.0, 60.0], "z": [[-0.3], [0.0], [0.3]]}
    with pytest.warns(hd.HpcdsgeWarning, match="only extrapolated"):
        np.testing.assert_allclose(solution.policy(**states)["c"], wide.policy(**states)["c"], rtol=0.1)
