import pickle

import numpy as np
import pytest
from scipy import stats

from hpcdsge.errors import InputError
from hpcdsge.model.shocks import Shocks
from hpcdsge.simulation.draws import innovations

NIG = {"distribution": "nig", "skew": 0.23, "tail": 1.25}
SKEWED = {"distribution": "moments", "skewness": -0.8, "kurtosis": 4.5, "higher": [-9.0, 50.0]}
THREE = Shocks(("a", "b", "c"), np.zeros(3), np.array([[4, 0, 0], [0, 1, 0.3], [0, 0.3, 0.25]]))


def scipy_nig(alpha, beta):
    gamma = np.sqrt(alpha**2 - beta**2)
    delta = gamma**3 / alpha**2
    return stats.norminvgauss(alpha * delta, beta * delta, loc=-delta * beta / gamma, scale=delta)


def test_nig_moments_are_those_of_scipys_density():
    moments = THREE.with_distributions({"a": NIG}).standard_moments(6)
    u = np.linspace(-60, 60, 24_001)
    integrals = [np.trapezoid(u**power * scipy_nig(1.25, 0.23).pdf(u), u) for power in range(7)]
    assert moments[0] == pytest.approx(integrals, rel=1e-9, abs=1e-12)
    assert moments[0, 3:5] == pytest.approx([0.457, 5.34], abs=0.005)
    assert moments[1].tolist() == [1, 0, 1, 0, 3, 0, 15]


@pytest.mark.parametrize(("tail", "skew"), [(1.25, 0.23), (0.6, -0.3), (30, 5)])
def test_nig_draws_are_its_quantiles(tail, skew):
    shocks = THREE.with_distributions({"a": {"distribution": "nig", "skew": skew, "tail": tail}})
    scores = np.array([-3.5, -1, 0, 0.4, 3])
    draws = shocks.from_normals(np.outer(scores, [1, 0, 0]))[:, 0] / 2
    assert scipy_nig(tail, skew).cdf(draws) == pytest.approx(stats.norm.cdf(scores), rel=1e-5)


@pytest.mark.parametrize(("given", "count", "degree"), [(NIG, 7, 13), (SKEWED, 4, 6), (SKEWED, 7, 6)])
def test_quadrature_has_the_moments(given, count, degree):
    shocks = THREE.with_distributions({"a": given})
    nodes, weights = shocks.quadrature(count)
    assert nodes.T @ (weights[:, None] * nodes) == pytest.approx(THREE.covariance, abs=1e-12)
    powers = (nodes[:, :1] / 2) ** np.arange(degree + 1)
    assert weights @ powers == pytest.approx(shocks.standard_moments(degree)[0], rel=1e-9, abs=1e-12)


def test_the_normals_moments_give_gauss_hermite():
    normal = THREE.with_distributions({"a": {"distribution": "moments", "skewness": 0, "kurtosis": 3}})
    nodes, _ = normal.distributions["a"].rule(9)
    assert nodes == pytest.approx(np.polynomial.hermite_e.hermegauss(9)[0], abs=1e-12)


def test_a_two_point_distribution_is_recovered():
    rare = stats.bernoulli(0.02)
    skewness, excess = rare.stats("sk")
    given = {"distribution": "moments", "skewness": float(skewness), "kurtosis": float(excess) + 3}
    _, weights = THREE.with_distributions({"a": given}).distributions["a"].rule(5)
    assert weights == pytest.approx([0.98, 0.02])


def test_draws_have_the_given_moments():
    draws = innovations(THREE.with_distributions({"a": SKEWED}), 1, range(1), 400_000)[0]
    assert np.cov(draws.T) == pytest.approx(THREE.covariance, abs=0.03)
    assert stats.skew(draws[:, 0]) == pytest.approx(-0.8, abs=0.03)
    assert stats.kurtosis(draws[:, 0], fisher=False) == pytest.approx(4.5, abs=0.1)


def test_a_stream_depends_only_on_seed_purpose_and_replication():
    shocks = THREE.with_distributions({"a": NIG})
    whole = innovations(shocks, 7, range(6), 50)
    assert np.array_equal(innovations(shocks, 7, range(4, 5), 20), whole[4:5, :20])
    for other in (innovations(shocks, 8, range(6), 50), innovations(shocks, 7, range(6), 50, "fit")):
        assert not np.isin(other, whole).any()


def test_distributions_survive_pickling():
    shocks = THREE.with_distributions({"a": SKEWED})
    assert np.array_equal(pickle.loads(pickle.dumps(shocks)).standard_moments(6), shocks.standard_moments(6))
    assert shocks.with_distributions({"a": {"distribution": "gaussian"}}).is_gaussian


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aa": NIG}, "unknown shock 'aa'; did you mean 'a'"),
        ({"a": "nig"}, "needs a table with 'distribution'"),
        ({"a": {"distribution": "nigg"}}, "did you mean 'nig'"),
        ({"a": {**NIG, "tail": 0.2}}, "must exceed the absolute value of 'skew'"),
        ({"a": {**NIG, "tails": 2}}, "did you mean 'tail'"),
        ({"a": {**SKEWED, "kurtosis": 1.5}}, "kurtosis below"),
        ({"a": {**SKEWED, "higher": [-9, 20]}}, "no distribution has these moments up to order 6"),
        ({"b": NIG}, "'b' is correlated with 'c'"),
    ],
)
def test_bad_distributions_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        THREE.with_distributions(options)


def test_missing_moments_and_gaussian_only_methods_are_refused():
    shocks = THREE.with_distributions({"a": {"distribution": "moments", "skewness": 1}})
    with pytest.raises(InputError, match="up to order 4, but they are given up to order 3"):
        shocks.standard_moments(4)
    with pytest.raises(InputError, match="tauchen needs Gaussian shocks, but 'a'"):
        shocks.require_gaussian("tauchen")
