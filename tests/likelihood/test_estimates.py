"""The mode and the draws, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import hpcdsge as hd
from hpcdsge.errors import collecting_warnings
from hpcdsge.estimation.likelihood.draws import convergence
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.local import LocalBackend
from tests.support.likelihood import AR, ar_likelihood, autoregression, written

X = autoregression(40)
PRIORS = {
    "e.std": {"prior": "gamma", "mean": 0.6, "std": 0.3},
    "rho": {"prior": "normal", "mean": 0.5, "std": 0.5, "lower": 0},  # beyond 1 there is no solution
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return hd.load_model(written(tmp_path_factory.mktemp("ar"), AR))


def test_maximum_likelihood_is_least_squares_from_a_start_with_no_solution(model):
    with pytest.warns(hd.HpcdsgeWarning, match="starts elsewhere"):
        result = hd.estimate(model, {"x": X}, "ml", {"e.std": (9, 0, None), "rho": (1.2, -2, 2)}, presample=1)
    rho = X[1:] @ X[:-1] / (X[:-1] @ X[:-1])
    std = np.sqrt(np.mean((X[1:] - rho * X[:-1]) ** 2))
    assert result["estimate"].values == pytest.approx([std, rho], rel=1e-4)
    assert result["std_error"].values == pytest.approx(
        [std / np.sqrt(78), std / np.linalg.norm(X[:-1])], rel=1e-3
    )


@pytest.mark.parametrize(
    ("parameters", "shift", "message", "has_error"),
    [
        ({"rho": (0.1, 0, 0.2)}, 1, "at a bound, with rho = 0.2", [True, False]),
        ({"y.std": (0.1, 0, 1), "rho": (0, -1e-9, 1e-9)}, 1, "does not fall along e.std, y.std", [False] * 3),
        ({"rho": (0.5, 0, 0.9999)}, 50, "far from the model's in y", None),
    ],
)
def test_a_doubtful_estimate_says_why(parameters, shift, message, has_error, model):
    with collecting_warnings() as warnings:
        result = hd.estimate(model, {"y": X + shift}, "ml", {"e.std": (0.4, 0, 9), **parameters}, starts=1)
    assert any(message in each for each in warnings), warnings
    assert has_error is None or np.isfinite(result["std_error"].values).tolist() == has_error


def test_moments_at_the_estimate(tmp_path):
    text = """
    var y x level; varexo e u; parameters rho; rho = 0.6;
    model; x = rho*x(-1) + e; y = x + u; level = level(-1) + y; end; shocks; var e = 0.64; var u = 3; end;
    """
    options = {"starts": 0, "lik_init": 3, "moments": True, "horizons": [1, 2]}
    result = hd.estimate(written(tmp_path, text), {"x": X}, "ml", {"rho": (0.6, 0, 1)}, **options)
    assert result["std"].values == pytest.approx([2, 1, np.nan], nan_ok=True)
    own = result.sel(variable="y", shock="u")
    assert own["variance_share"] == pytest.approx(0.75)
    assert own["conditional_variance_share"].values == pytest.approx(3 / (3 + 0.64 * np.array([1, 1.36])))


def test_a_mode_at_the_edge_of_determinacy(tmp_path):
    text = AR.replace("y = mu + x", "y = mu*y(+1) + x/10")
    with pytest.warns(hd.HpcdsgeWarning, match="edge of the region in which the model has a solution, in mu"):
        result = hd.estimate(written(tmp_path, text), {"y": X}, "ml", {"mu": (0.5, 0, 3)}, starts=1)
    assert result["estimate"].item() == pytest.approx(1, abs=1e-5)


def test_tempering_weighs_two_modes(tmp_path):
    text = AR.replace("y = mu + x", "y = mu^2 + x") + "steady_state_model; x = 0; y = mu^2; end;"
    prior, grid = {"mu": {"prior": "normal", "mean": 1, "std": 2}}, np.linspace(-3, 3, 601)
    result = hd.estimate(written(tmp_path, text), {"y": 4 + X}, "bayes", prior, sampler="smc", mutations=3)
    heights = [ar_likelihood(4 + X - mu**2) for mu in grid] + stats.norm(1, 2).logpdf(grid)
    assert (result["draws"] > 0).mean() == pytest.approx(special.softmax(heights)[grid > 0].sum(), abs=0.05)


def test_the_pole_of_a_prior_is_not_taken_for_the_mode(model):
    prior = {"rho": {"prior": "beta", "mean": 0.129, "std": 0.223}}
    result = hd.estimate(model, {"x": autoregression(60, seed=3)}, "bayes", prior, draws=0)
    assert result["search_height"].max() > result["log_posterior"] + 1
    assert result["estimate"].item() > 0.2


@pytest.mark.parametrize(("sampler", "draws"), [("mh", 5000), ("smc", 1000)])
def test_the_draws_agree_with_quadrature(sampler, draws, model):
    std, rho = np.meshgrid(np.arange(0.2, 1.2, 0.005), np.arange(0.0025, 1, 0.005))
    heights = (
        ar_likelihood(X, rho, std) + stats.gamma(4, scale=0.15).logpdf(std) + stats.norm(0.5, 0.5).logpdf(rho)
    )
    weights = special.softmax(heights)
    means = np.array([(weights * x).sum() for x in (std, rho)])
    spreads = np.sqrt([(weights * x**2).sum() for x in (std, rho)] - means**2)
    result = hd.estimate(
        model,
        {"x": X},
        "bayes",
        PRIORS,
        sampler=sampler,
        draws=draws,
        starts=1,
        keep=1000,
        backend=LocalBackend(1),
    )
    assert (np.abs(result["posterior_mean"] - means) < 0.12 * spreads).all()
    assert result["posterior_std"].values == pytest.approx(spreads, rel=0.1)
    density = special.logsumexp(heights) + 2 * np.log(0.005)
    assert result["log_marginal_density"] == pytest.approx(density, abs=0.12)
    assert result["log_marginal_density_laplace"] == pytest.approx(density, abs=0.12)
    assert result["zero_density"].sel(cause="no stable solution") > 0
    assert result.sizes["draw"] <= 1000


@pytest.mark.parametrize(("sampler", "draws"), [("mh", 600), ("smc", 100)])
def test_the_draws_depend_neither_on_workers_nor_on_pauses(sampler, draws, model, tmp_path):
    def run(workers):
        with collecting_warnings():
            options = {"sampler": sampler, "draws": draws, "starts": 2, "keep": 100}
            return hd.estimate(model, {"x": X}, "bayes", PRIORS, backend=LocalBackend(workers), **options)

    whole, pauses = run(1), 0
    with checkpoint.saving_to(tmp_path / "checkpoint", 0, lambda: True):
        while True:
            try:
                assert run(3).equals(whole)
                break
            except checkpoint.PausedError:
                pauses += 1
    assert pauses > 5


@pytest.mark.parametrize(("sampler", "draws"), [("mh", 240), ("smc", 60)])
def test_simulation_based_calibration(sampler, draws, model):
    """A truth drawn from the prior has a uniform rank among the draws (Talts and others, 2018)."""
    prior, ranks = {"rho": {"prior": "beta", "mean": 0.5, "std": 0.05**0.5}}, []
    for seed, truth in enumerate(np.random.default_rng(1).beta(2, 2, 30)):
        options = {"sampler": sampler, "draws": draws, "chains": 1, "burn_in": 0.2, "starts": 0, "seed": seed}
        with collecting_warnings():
            result = hd.estimate(
                model, {"x": autoregression(30, truth, seed=seed)}, "bayes", prior, **options
            )
        ranks.append((result["draws"] < truth).mean().item())
    assert stats.kstest(ranks, "uniform").pvalue > 0.05
    assert np.std(ranks) == pytest.approx(12**-0.5, rel=0.25)


def test_poor_chains_are_told_from_good_ones(model):
    chains = np.array([autoregression(4000, 0.8, seed=seed) for seed in range(4)])
    r_hat, effective = convergence(np.stack([chains, chains + np.c_[[0, 0, 0, 1]]], axis=2))
    assert r_hat[0] < 1.01 < 1.05 < r_hat[1]
    assert effective[0] == pytest.approx(16_000 * 0.2 / 1.8, rel=0.15)
    with pytest.warns(hd.HpcdsgeWarning, match="do not yet describe the posterior"):
        hd.estimate(model, {"x": X}, "bayes", PRIORS, draws=100, scale=0.01, starts=1)
