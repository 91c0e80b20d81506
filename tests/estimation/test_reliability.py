"""What an estimation says of its own standard errors and J test, against a Monte Carlo written out here."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import hpcdsge as hd
from tests.support.estimation import FREE, small_data, small_model

PERIODS, LAGS, RHO = 100, 4, 0.9
MEANS = {"moments": "means", "newey_west_lags": LAGS, "order": 1}


def persistent_samples(count):
    generator = np.random.default_rng(0)
    x = signal.lfilter([0.5], [1, -RHO], generator.standard_normal((count, 200 + PERIODS)))[:, 200:]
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


def test_too_many_moments_are_warned_of_without_any_persistence():
    data = pd.DataFrame(np.random.default_rng(0).normal(0, 0.5, 150), columns=["x"])
    with pytest.warns(hd.HpcdsgeWarning, match="unreliable"):
        hd.estimate(small_model(rho=0), data, "gmm", {"sigma": FREE["sigma"]}, lags=30)


def test_sound_inference_gets_a_note_only():
    result = hd.estimate(small_model(), small_data(1000), "gmm", {"mu": FREE["mu"]}, **MEANS | {"order": 2})
    assert shares(result.attrs["note"])[:2] == pytest.approx([0.92, 0.05], abs=0.05)


def test_a_long_sample_gets_a_rule_of_thumb():
    options = MEANS | {"newey_west_lags": 0}
    result = hd.estimate(small_model(), small_data(5000), "gmm", {"mu": FREE["mu"]}, **options)
    assert "too persistent for 0 Newey-West lags" in result.attrs["note"]
