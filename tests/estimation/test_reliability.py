"""What an estimation says of its own standard errors and J test, against a Monte Carlo written out here."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import hpcdsge as hd
from hpcdsge.estimation.moments import two_step
from tests.support.estimation import FREE, small_data, small_model

PERIODS, LAGS, RHO = 100, 4, 0.9
MEANS = {"moments": "means", "newey_west_lags": LAGS, "order": 1}


def persistent_samples(count, rho=RHO):
    generator, burn_in = np.random.default_rng(0), round(20 / (1 - rho))
    x = signal.lfilter([0.5], [1, -rho], generator.standard_normal((count, burn_in + PERIODS)))[:, burn_in:]
    return np.stack([x, x + 0.3 * generator.standard_normal(x.shape)], axis=2)


def shares(message):
    return [int(number) / 100 for number in re.findall(r"in (\d+)%", message)]


def test_the_warning_gives_the_true_coverage_and_size():
    """With the two means for moments, the estimate is generalised least squares."""
    samples, covered, j = persistent_samples(1000), [], []
    for sample in samples:
        means = sample.mean(axis=0)
        weight = np.linalg.inv(S_hac_simple(sample - means, LAGS) / PERIODS**2)
        mu = weight.sum(axis=0) @ means / weight.sum()
        covered.append(abs(mu) < 1.96 * weight.sum() ** -0.5)
        j.append((means - mu) @ weight @ (means - mu))
    data = pd.DataFrame(samples[0], columns=["x", "y"])
    with pytest.warns(hd.HpcdsgeWarning, match='Newey-West.*unreliable.*"simulated"') as caught:
        result = hd.estimate(small_model(rho=RHO), data, "gmm", {"mu": FREE["mu"]}, **MEANS)
    assert result["j_statistic"] == pytest.approx(j[0])
    expected = np.mean(covered), np.mean(stats.chi2.sf(j, 1) < 0.05), np.mean(np.array(j) > j[0])
    assert shares(str(caught[0].message)) == pytest.approx(expected, abs=0.07)


def estimated_mean(rho, **parameters):
    data = pd.DataFrame(persistent_samples(1, rho)[0, :, 0], columns=["x"])
    return hd.estimate(
        small_model(rho=rho, **parameters), data, "gmm", {"mu": (0, -50, 50)}, moments="means", order=1
    )


@pytest.mark.parametrize("rho", [RHO, 0.999])  # the second needs more than the usual burn-in
def test_by_default_a_persistent_sample_gets_the_true_standard_error(rho):
    result = estimated_mean(rho=rho)
    autocovariances = 0.25 / (1 - rho**2) * linalg.toeplitz(rho ** np.arange(PERIODS))
    assert result["std_error"].item() == pytest.approx(np.sqrt(autocovariances.mean()), rel=0.07)
    assert result.attrs["sampling"] == "simulated"
    assert "because Newey-West's inference is unreliable" in result.attrs["note"]


def test_a_model_whose_shocks_are_too_small_does_not_set_the_standard_errors():
    with pytest.warns(hd.HpcdsgeWarning, match="unreliable.*vary quite differently"):
        assert estimated_mean(RHO, sigma=0.05).attrs["sampling"] == "newey_west"


def test_if_the_simulation_fails_newey_west_stands_with_a_warning(monkeypatch):
    def explode(*_):
        raise hd.ComputationError("a path exploded")

    monkeypatch.setattr(two_step, "simulated_covariance", explode)
    with pytest.warns(hd.HpcdsgeWarning, match="unreliable.*no remedy, because a path exploded"):
        assert estimated_mean(rho=RHO).attrs["sampling"] == "newey_west"


def test_too_many_moments_are_warned_of_without_any_persistence():
    data = pd.DataFrame(np.random.default_rng(0).normal(0, 0.5, 150), columns=["x"])
    with pytest.warns(hd.HpcdsgeWarning, match="unreliable"):
        hd.estimate(small_model(rho=0), data, "gmm", {"sigma": FREE["sigma"]}, lags=30, sampling="newey_west")


def test_sound_inference_gets_a_note_only():
    result = hd.estimate(small_model(), small_data(1000), "gmm", {"mu": FREE["mu"]}, **MEANS | {"order": 2})
    assert shares(result.attrs["note"])[:2] == pytest.approx([0.92, 0.05], abs=0.05)


def test_a_long_sample_gets_a_rule_of_thumb():
    options = MEANS | {"newey_west_lags": 0}
    result = hd.estimate(small_model(), small_data(5000), "gmm", {"mu": FREE["mu"]}, **options)
    assert "too persistent for 0 Newey-West lags" in result.attrs["note"]
