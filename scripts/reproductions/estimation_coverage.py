"""Monte Carlo: how often 95% intervals cover the truth, and how often a J test of size 5% rejects it."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from benchmarks.harness import Figure
from scipy import signal

import hpcdsge as hd
from tests.support.estimation import FREE, TRUTH, errors_in_std_errors, small_data, small_model

GROWTH = {"rho": (0.9, 0, 0.999), "sigma": (0.01, 0.001, 0.1), "beta": (0.985, 0.9, 0.9999)}


def measure() -> Iterator[Figure]:
    yield from _quadratic("gmm", 500)
    # Two replications make the simulation's noise a third of the variance, which tests its term.
    yield from _quadratic("smm", 200, replications=2, without=["third(y)", "fourth(y)"])
    yield from _growth("newey_west")
    yield from _growth("auto")
    yield from _autoregression("newey_west")
    yield from _autoregression("auto")


def _quadratic(method: str, count: int, **options: Any) -> Iterator[Figure]:
    model = small_model()
    results = [hd.estimate(model, small_data(4000, n), method, FREE, seed=n, **options) for n in range(count)]
    return _rates(f"quadratic model, 4000 periods, {method}", results, TRUTH, is_judged=True)


def _growth(sampling: str, count: int = 40) -> Iterator[Figure]:
    """One persistent shock behind two observables is the hard case for Newey and West's estimator."""
    model = hd.load_model("growth")
    paths = hd.simulate(hd.solve(model, "perturbation", order=2), 200, count, burn_in=500)[["c", "l"]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [
            hd.estimate(model, paths.sel(replication=n), "gmm", GROWTH, sampling=sampling, seed=n)
            for n in range(count)
        ]
    title = f"growth model, 200 periods, {sampling}"
    yield from _rates(title, results, model.parameters, is_judged=sampling == "auto")
    warned = sum("inference is unreliable" in str(warning.message) for warning in caught)
    limits = (0.1, None) if sampling == "auto" else (None, 0.9)
    yield Figure(f"{title}: share that warn", warned / count, *limits)


def _autoregression(sampling: str, count: int = 80) -> Iterator[Figure]:
    """A short sample of a persistent series, drawn without the package."""
    model, truth = small_model(), TRUTH | {"rho": 0.9}
    free = {"mu": FREE["mu"], "rho": (0.5, -0.95, 0.999), "sigma": FREE["sigma"]}
    shocks = np.random.default_rng(0).standard_normal((count, 620))
    with warnings.catch_warnings(action="ignore"):
        results = [
            hd.estimate(model, {"x": x}, "gmm", free, order=1, lags=2, sampling=sampling, seed=n)
            for n, x in enumerate(1 + signal.lfilter([0.5], [1, -0.9], shocks)[:, 500:])
        ]
    return _rates(f"AR(1), 120 periods, {sampling}", results, truth, is_judged=False)


def _rates(title: str, results: Sequence[xr.Dataset], truth: Any, is_judged: bool) -> Iterator[Figure]:
    margin = 3 * np.sqrt(0.05 * 0.95 / len(results))

    def figure(what: str, rate: float, nominal: float, detail: str) -> Figure:
        limits = (round(nominal + margin, 3), round(nominal - margin, 3)) if is_judged else (None, None)
        return Figure(f"{title}: {what}", rate, *limits, detail)

    covered = np.mean([np.abs(errors_in_std_errors(result, truth)) < 1.96 for result in results], axis=0)
    names = results[0]["parameter"].values
    yield figure("coverage", covered.mean(), 0.95, ", ".join(map("{} {:.3f}".format, names, covered)))
    rejected = np.mean([result["p_value"] < 0.05 for result in results])
    yield figure("size of J", float(rejected), 0.05, f"{len(results)} samples")
