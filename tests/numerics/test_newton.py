"""The damped Newton's method, on equations whose roots are known."""

import numpy as np
import pytest

from hpcdsge.numerics.newton import Settings, newton

BY_RESIDUAL = Settings(50, 1e-13, accepts_lower_residual=True)
BY_STEP = Settings(50, step_tolerance=1e-9, monotonicity=0.25, full_step_contraction=0.25)


def solved(function, derivative, start, settings, **others):
    """For equations of which each holds one unknown."""
    with np.errstate(all="ignore"):
        return newton(function, lambda x: lambda r, _: r / derivative(x), np.array(start), settings, **others)


def test_the_iterates_for_a_square_root_are_herons():
    seen = []
    root = solved(lambda x: x**2 - 2, lambda x: 2 * x, [1.0], BY_RESIDUAL, watch=seen.append)
    assert [each.values[0] for each in seen[:4]] == pytest.approx([1, 3 / 2, 17 / 12, 577 / 408], rel=1e-15)
    assert root.values == pytest.approx([2**0.5], rel=1e-15)
    assert (root.steps, root.failure) == (5, "")


@pytest.mark.parametrize("settings", [BY_RESIDUAL, BY_STEP])
def test_damping_finds_a_root_from_which_full_steps_diverge(settings):
    root = solved(lambda x: np.arctan(20 * x), lambda x: 20 / (1 + 400 * x**2), [0.3], settings)
    assert not root.failure
    assert root.values == pytest.approx([0], abs=1e-13)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_deuflhards_test_ignores_the_scale_of_an_equation(scale):
    def circle_and_line(x):
        return np.array([scale * (x @ x - 1), x[0] - x[1]])

    def linearised(x):
        return lambda r, _: np.linalg.solve([2 * scale * x, [1, -1]], r)

    root = newton(circle_and_line, linearised, np.array([0.2, 0.0]), BY_STEP)
    assert root.values == pytest.approx([0.5**0.5] * 2, rel=1e-14)
    assert root.steps == 6


def test_a_long_step_is_taken_whole_only_if_the_settings_allow():
    line = (lambda x: x - 8), np.ones_like, [0.0]
    assert solved(*line, BY_RESIDUAL).steps == 8
    assert solved(*line, BY_STEP).steps == 2  # the second is of length zero


def test_steps_in_logs_solve_a_power_at_once():
    root = solved(
        lambda x: np.log(x**3 / 1000), lambda x: 3, [1.0], BY_STEP, moved=lambda x, step: x * np.exp(step)
    )
    assert (root.values[0], root.steps) == (pytest.approx(10, rel=1e-14), 2)


def test_a_jacobian_that_does_well_is_reused():
    points = []

    def linearised(x):
        points.append(x)
        return lambda r, _: r / (2 * x)

    root = newton(
        lambda x: x**2 - 2, linearised, np.array([1.41]), BY_RESIDUAL._replace(reuse_contraction=0.03)
    )
    assert root.values == pytest.approx([2**0.5], rel=1e-13)
    assert len(points) == 1 < root.steps


def test_rounding_error_is_no_failure():
    square = (lambda x: x**2 - 2), (lambda x: 2 * x), [1.0]
    exact = BY_RESIDUAL._replace(tolerance=0, rounding_step=1e-9)
    assert solved(*square, exact).failure == "stalled"
    assert solved(*square, exact._replace(rounding_residual=1e-8)).failure == ""


@pytest.mark.parametrize(
    ("function", "derivative", "start", "failure"),
    [
        (np.log, np.reciprocal, -1.0, "could not start"),
        (lambda x: x**2 + 1, lambda x: 2 * x, 0.0, "met a singular Jacobian"),
        (np.exp, np.exp, 0.0, "did not converge in 5 steps"),
        (lambda x: x, lambda x: -1, 1.0, "stalled"),
    ],
)
def test_a_failure_says_why(function, derivative, start, failure):
    last = solved(function, derivative, [start], BY_RESIDUAL._replace(max_steps=5))
    assert (last.failure, last.undefined_at) == (failure, None)


def test_a_search_that_leaves_the_domain_says_where():
    last = solved(lambda x: x**1.5 + x + 1, lambda x: 1.5 * x**0.5 + 1, [0.0], BY_RESIDUAL)
    assert (last.failure, last.values[0], last.undefined_at[0]) == ("stalled", 0, -1 / 512)
