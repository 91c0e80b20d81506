"""The compiled posterior against closed forms, the joint normal density, and Dynare 5.3."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import hpcdsge as hd
from hpcdsge.estimation.likelihood.priors import Densities, Prior
from hpcdsge.estimation.likelihood.smoothing import responses, smooth
from tests.support.likelihood import AR, FOLDER, ar_likelihood, autoregression, written

RHO = {"rho": (0.6, -2, 2)}


def test_a_file_gives_dynares_numbers(tmp_path):
    """Every prior, a correlation, a measurement error, the smoother, forecasts and a decomposition."""
    store = hd.run_job(FOLDER / "model.mod", out=tmp_path / "model.h5")
    for case in json.loads((FOLDER / "expected.json").read_text())["results"]:
        pending = [((), case["values"])]
        for _ in case.get("by", []):
            pending = [((*keys, key), inner) for keys, values in pending for key, inner in values.items()]
        array = store.command(case["command"])[case["array"]]
        for keys, values in pending:
            found = array.sel(dict(zip(case.get("by", []), keys, strict=True)))
            assert found.values == pytest.approx(values, abs=case["tolerance"])
    store.close()


@pytest.mark.parametrize(
    "shape", ["beta", "gamma", "normal", "inv_gamma", "inv_gamma2", "uniform", "weibull"]
)
def test_a_prior_has_its_mean_and_deviation(shape):
    prior = Prior.of(shape, 0.7, 0.12, *{"uniform": (), "beta": (0.2, 1.5)}.get(shape, (0.2,)))
    edges = np.linspace(prior.quantile(1e-12), prior.quantile(1 - 1e-12), 20_001)
    x = (edges[1:] + edges[:-1]) / 2
    mass = np.exp(Densities([prior])(x[:, None]))[:, 0] * np.diff(edges)
    assert [mass.sum(), mass @ x, np.sqrt(mass @ (x - 0.7) ** 2)] == pytest.approx([1, 0.7, 0.12], rel=1e-5)
    assert prior.share_below(edges[3000]) == pytest.approx(mass[:3000].sum(), rel=1e-4)


def test_gaps_long_lags_and_correlated_errors_give_the_joint_normal_density(tmp_path):
    text = """
    var a b p; varexo e u; parameters rho;
    rho = 0.5;
    model; a = rho*a(-1) + 0.2*a(-3) + e + 0.4*u(-2); p = 0.6*p(+2) + a; b = 2 + p - u; end;
    shocks; var e = 1; var u = 0.5; corr e, u = 0.3; var a = 0.1; var b = 0.2; var a, b = 0.05; end;
    """
    periods, path = 40, written(tmp_path, text)
    data = np.random.default_rng(0).standard_normal((periods, 2)) + np.array([0, 2])
    data[:20, 0] = data[19:24, 1] = data[[30, 39], 0] = data[39, 1] = np.nan
    solution = hd.solve(hd.load_model(path), "perturbation")
    lags = solution.exact_moments(periods)[1]
    joint = np.block(
        [[lags[t - s] if t >= s else lags[s - t].T for s in range(periods)] for t in range(periods)]
    )
    cells = np.arange(len(joint)).reshape(periods, -1)
    is_seen = np.isfinite(data)
    seen, gaps = cells[:, :2][is_seen], (data - [0, 2])[is_seen]
    errors = np.kron(np.eye(periods), [[0.1, 0.05], [0.05, 0.2]])[np.ix_(is_seen.ravel(), is_seen.ravel())]
    covariance = joint[np.ix_(seen, seen)] + errors

    frame = pd.DataFrame(data, columns=["a", "b"])
    expected = stats.multivariate_normal(cov=covariance).logpdf(gaps)
    assert hd.log_likelihood(solution, frame) == pytest.approx(expected, abs=1e-9)
    posterior = hd.posterior(path, frame, {"rho": (0.5, 0, 1)})
    assert posterior([0.5]) == pytest.approx(expected, abs=1e-9)
    smoothed = smooth(posterior, posterior.start)
    means = joint[:, seen] @ linalg.solve(covariance, gaps)
    assert smoothed.states[:, smoothed.linear.variables] == pytest.approx(means[cells[:, :3]], abs=1e-9)


def test_series_that_never_overlap_need_only_one_shock(tmp_path):
    x, is_early = autoregression(30), np.arange(30) < 12
    data = {"y": np.where(is_early, 1 + x, np.nan), "x": np.where(is_early, np.nan, x)}
    assert hd.posterior(written(tmp_path, AR), data, RHO)([0.6]) == pytest.approx(ar_likelihood(x))
    with pytest.raises(hd.InputError, match="stochastic singularity: there are 2 observables, but only 1"):
        hd.posterior(tmp_path / "model.mod", {"y": x, "x": x}, RHO)


def test_a_unit_root_is_exact(tmp_path):
    """The level tells nothing, so the likelihood is that of the differences, up to a constant."""
    text = "var y x; varexo e; parameters rho; rho = 0.6; model; x = rho*x(-1) + e; y = y(-1) + x; end;"
    path, x = written(tmp_path, text + "shocks; var e; stderr 0.5; end;"), autoregression(50)
    with pytest.warns(hd.HpcdsgeWarning, match="has a unit root"):
        posterior = hd.posterior(path, {"y": 1e4 + np.r_[0, x.cumsum()]}, RHO)
    for rho in (0.1, 0.95):
        assert posterior([rho]) == pytest.approx(ar_likelihood(x, rho) - np.log(2 * np.pi) / 2)
    assert smooth(posterior, posterior.start).shocks[2:, 0] == pytest.approx(x[1:] - 0.6 * x[:-1])
    unseen = hd.posterior(path, {"x": x}, RHO, lik_init=3)
    assert unseen([0.3]) == pytest.approx(ar_likelihood(x, 0.3))


def test_a_diffuse_likelihood_has_dynares_constant(tmp_path):
    text = """
    var y trend drift; varexo e u; parameters rho; rho = 0.6;
    model; y = 2*trend + e; trend = trend(-1) + drift; drift = drift(-1) + rho*u; end;
    shocks; var e = 1; var u = 1; end;
    """
    data = {"y": [1.0, 3.0, np.nan, 8.0, 9.5]}
    assert hd.posterior(written(tmp_path, text), data, RHO, lik_init=3)([0.6]) == pytest.approx(
        -7.5016, abs=1e-4
    )


def test_a_correlation_may_be_named_in_either_order(tmp_path):
    text = """
    var a; varexo e u; model; a = e + u; end; shocks; var e = 1; var u = 1; end;
    estimated_params; corr e, u, 0.1; end; estimated_params_init; corr u, e, 0.3; end;
    """
    assert hd.posterior(written(tmp_path, text), {"a": [0.3]}).start.tolist() == [0.3]


@pytest.mark.parametrize("prefilter", [0, 1])
@pytest.mark.parametrize("in_logs", [False, True])
def test_a_trend_counts_from_the_first_row_of_the_file(prefilter, in_logs, tmp_path):
    x = autoregression(40)
    text = AR.replace("y = mu + x", "log(y) = mu + log(x)").replace(
        "x = rho*x(-1)", "log(x) = rho*log(x(-1))"
    )
    text = (
        (text + "initval; x = 1; y = 2; end;" if in_logs else AR)
        + f"""
    varobs y; observation_trends; y (mu/10); end; estimated_params; mu, 2; end;
    estimation(datafile=data, first_obs=6, nobs=30, presample=1,
        prefilter={prefilter} {", loglinear" * in_logs});
    """
    )
    y = 2 + 0.2 * np.arange(1, 41) + x
    posterior = hd.posterior(written(tmp_path, text, y=np.exp(y) if in_logs else y))
    used = x[5:35] - prefilter * x[5:35].mean()
    assert posterior([2]) == pytest.approx(ar_likelihood(used) - ar_likelihood(used[:1]))


@pytest.mark.parametrize("name", ["cooley_hansen", "nk_rotemberg", "inventories"])
def test_the_compiled_solution_is_the_general_one(name):
    model = hd.load_model(name)
    free, first = next(iter(model.parameters)), model.variables[0]
    value = model.parameters[free] * 0.999
    posterior = hd.posterior(model, {first: [1.0]}, {free: (value, None, None)}, lik_init=3)
    moved = posterior.model_at([value])
    assert moved.steady_state == pytest.approx(model.with_parameters({free: value}).steady_state)
    solution = hd.solve(pickle.loads(pickle.dumps(moved)), "perturbation")
    found, shock = responses(posterior.linear(posterior.start), 6)[:, :, 0], moved.shocks.names[0]
    expected = solution.exact_response({shock: moved.shocks.std[0]}, moved.steady_state_point, 6)
    assert found == pytest.approx(expected[:, : found.shape[1]], rel=1e-7, abs=1e-10)


STEADY_STATES = {
    "closed form": "steady_state_model; x = 0; y = mu^2; scale = y; end;",
    "guess": "initval; y = 2; end;",
    "MATLAB": "",
}


@pytest.mark.parametrize("kind", STEADY_STATES)
def test_the_steady_state_follows_each_draw(kind, tmp_path):
    text = AR.replace(
        "y = mu + x", f"sqrt(y) = mu + x/(2*sqrt({'steady_state(y)' if kind == 'guess' else 'scale'}))"
    )
    if kind == "MATLAB":
        code = "function [ys, p, check] = f(ys, exo, M_, o)\np = M_.params; ys = [p(2)^2; 0];"
        code += "p(3) = ys(1); check = 0;"
        written(tmp_path, code, "model_steadystate.m")
    path = written(tmp_path, text.replace("rho mu;", "rho mu scale;") + STEADY_STATES[kind])
    x = autoregression(20)
    posterior = pickle.loads(pickle.dumps(hd.posterior(path, {"y": 9 + x}, {"mu": (1, -9, 9), **RHO})))
    assert posterior({"mu": 3}) == pytest.approx(ar_likelihood(x))
    assert posterior({"mu": -1}) == -np.inf
    assert ("no steady state" if kind == "guess" else "does not solve") in posterior.cause({"mu": -1})


def test_a_draw_with_no_solution_has_a_cause(tmp_path):
    text = AR.replace("y = mu + x", "y = mu*y(+1) + x").replace("mu = 1", "mu = 0.5")
    posterior = hd.posterior(written(tmp_path, text), {"y": [0.1, 0.2]}, {**RHO, "mu": (0.5, 0, 2)})
    for point, cause in {
        (1.5, 0.5): "stable",
        (1, 0.5): "unit root",
        (0.5, 1.5): "indeterminacy",
        (3, 0.5): "bounds",
    }.items():
        assert posterior(point) == -np.inf
        assert cause in posterior.cause(point)
    assert not posterior.cause(posterior.start)
    with pytest.raises(hd.InputError, match="must have 2 numbers"):
        posterior([0.5])


@pytest.mark.parametrize(("stated", "correlation"), [("corr e, u = 0.5", 0.5), ("var e, u = 0.5", 0.25)])
def test_a_correlation_or_a_covariance_stays_as_the_file_states_it(stated, correlation, tmp_path):
    text = f"var a b; varexo e u; model; a = e; b = u; end; shocks; var e = 1; var u = 1; {stated}; end;"
    posterior = hd.posterior(written(tmp_path, text), {"a": [0.3], "b": [-0.4]}, {"e.std": (1, 0, 9)})
    covariance = [[4, 2 * correlation], [2 * correlation, 1]]
    assert posterior([2]) == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf([0.3, -0.4]))


def test_a_parameter_computed_from_an_estimated_one_keeps_its_value(tmp_path):
    x = autoregression(10)
    with pytest.warns(hd.HpcdsgeWarning, match="computes mu from an estimated parameter"):
        posterior = hd.posterior(written(tmp_path, AR + "mu = 10*rho;"), {"y": 6 + x}, RHO)
    assert posterior([0.2]) == pytest.approx(ar_likelihood(x, 0.2))
