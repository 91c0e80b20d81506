"""Filtered moments and variance decompositions, against integrals and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

import hpcdsge as hd
from hpcdsge.model.reading import read_model
from hpcdsge.numerics.filters import HodrickPrescott, OneSidedHodrickPrescott


def solved(equations, names="y", order=1, **options):
    text = f"var {names}; varexo e u; model; {equations} end; initval; y = 1; end;"
    text += "shocks; var e = 0.01; var u = 0.04; end;"
    return hd.solve(read_model(text, "test"), "perturbation", order=order, **options)


@pytest.mark.parametrize("root", [0.5, 0.9999, 1])
def test_a_filtered_variance_is_the_integral_of_the_spectrum(root):
    solution = solved(f"y - 1 = {root}*(y(-1) - 1) + e;")

    def integral(power, lag=0, low=0, high=np.pi):
        def density(w):
            return 0.01 / np.pi * power(w) * np.cos(lag * w) / (1 + root**2 - 2 * root * np.cos(w))

        return quad(density, low, high, epsabs=1e-14, limit=200)[0]

    def hp(w):
        return (1 - 1 / (1 + 4 * 1600 * (1 - np.cos(w)) ** 2)) ** 2

    found = hd.moments(solution, hp_filter=1600)
    assert found["std"].item() ** 2 == pytest.approx(integral(hp), rel=1e-8)
    assert found["autocorr"].sel(lag=2).item() == pytest.approx(integral(hp, 2) / integral(hp), rel=1e-7)
    found = hd.moments(solution, bandpass_filter=(6, 32))
    assert found["std"].item() ** 2 == pytest.approx(
        integral(np.ones_like, 0, np.pi / 16, np.pi / 3), rel=1e-8
    )
    assert np.isnan(found["mean"].item()) == (root == 1)


def test_the_one_sided_cycle_is_the_last_point_of_the_two_sided():
    series = np.random.default_rng(0).standard_normal(400).cumsum()
    expected = [HodrickPrescott(1600)(series[:end])[-1] for end in range(390, 401)]
    np.testing.assert_allclose(OneSidedHodrickPrescott(1600)(series)[389:], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("option", "tolerance"),
    [
        ({"hp_filter": 1600}, 0.01),
        ({"one_sided_hp_filter": 1600}, 0.01),
        ({"bandpass_filter": (6, 32)}, 0.07),
        ({}, 0.02),
    ],
)
def test_simulated_moments_of_logs_agree_with_the_closed_form(option, tolerance):
    """Baxter and King's filter is only near the ideal one."""
    solution = solved("log(y) = 0.8*log(y(-1)) + e;", logs=True)
    exact = hd.moments(solution, logs=True, **option)
    found = hd.moments(solution, logs=True, simulate=True, replications=64, **option)
    assert (exact.attrs["source"], found.attrs["source"]) == ("closed form", "simulation")
    assert found["std"].item() == pytest.approx(exact["std"].item(), rel=tolerance)
    assert abs(found["mean"] - exact["mean"]) < 4 * found["mean_sampling_error"]


def test_shares_of_a_nonlinear_model_leave_out_the_interaction():
    solution = solved("y = 1 + x + u + 10*x*u; x = 0.6*x(-1) + e;", "y x", order=2)
    found = hd.analyse(solution, "variance_decomposition", horizons=[1]).sel(variable="y")
    for name, variance in (("variance_share", 0.01 / 0.64), ("conditional_variance_share", 0.01)):
        expected = np.array([variance, 0.04]) / (variance + 0.04 + 4 * variance)
        assert (abs(found[name].squeeze() - expected) < 4 * found[f"{name}_sampling_error"].squeeze()).all()
        assert found[f"{name}_sampling_error"].max() < 0.03


def test_two_filters_or_the_log_of_zero_are_refused():
    solution = solved("y = 1 + x; x = e;", "y x")
    with pytest.raises(hd.InputError, match="there can be one filter"):
        hd.moments(solution, hp_filter=100, one_sided_hp_filter=100)
    with pytest.raises(hd.InputError, match="'x' is not positive"):
        hd.moments(solution, logs=["x"])
