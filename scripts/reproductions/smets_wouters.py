"""Tables 1A and 1B of Smets and Wouters (2007): the posterior means, by both samplers.

HPCDSGE_SW2007 names their model file, as for `scripts/benchmark likelihood`.
"""

from collections.abc import Iterator

from benchmarks.harness import Figure
from benchmarks.likelihood import smets_wouters

import hpcdsge as hd

# The printed mean, and the 5% and 95% quantiles, by the file's names.
PAPER = {
    "ea.std": (0.45, 0.41, 0.50),
    "eb.std": (0.23, 0.19, 0.27),
    "eg.std": (0.53, 0.48, 0.58),
    "eqs.std": (0.45, 0.37, 0.53),
    "em.std": (0.24, 0.22, 0.27),
    "epinf.std": (0.14, 0.11, 0.16),
    "ew.std": (0.24, 0.20, 0.28),
    "crhoa": (0.95, 0.94, 0.97),
    "crhob": (0.22, 0.07, 0.36),
    "crhog": (0.97, 0.96, 0.99),
    "crhoqs": (0.71, 0.61, 0.80),
    "crhoms": (0.15, 0.04, 0.24),
    "crhopinf": (0.89, 0.80, 0.96),
    "crhow": (0.96, 0.94, 0.99),
    "cmap": (0.69, 0.54, 0.85),
    "cmaw": (0.84, 0.75, 0.93),
    "csadjcost": (5.74, 3.97, 7.42),
    "csigma": (1.38, 1.16, 1.59),
    "chabb": (0.71, 0.64, 0.78),
    "cprobw": (0.70, 0.60, 0.81),
    "csigl": (1.83, 0.91, 2.78),
    "cprobp": (0.66, 0.56, 0.74),
    "cindw": (0.58, 0.38, 0.78),
    "cindp": (0.24, 0.10, 0.38),
    "czcap": (0.54, 0.36, 0.72),
    "cfc": (1.60, 1.48, 1.73),
    "crpi": (2.04, 1.74, 2.33),
    "crr": (0.81, 0.77, 0.85),
    "cry": (0.08, 0.05, 0.12),
    "crdy": (0.22, 0.18, 0.27),
    "constepinf": (0.78, 0.61, 0.96),
    "constebeta": (0.16, 0.07, 0.26),
    "constelab": (0.53, -1.3, 2.32),
    "ctrend": (0.43, 0.40, 0.45),
    "cgy": (0.52, 0.37, 0.66),
    "calfa": (0.19, 0.16, 0.21),
}
SAMPLERS = {"mh": {"draws": 125_000, "burn_in": 0.2}, "smc": {"draws": 2000, "chains": 1}}


def measure() -> Iterator[Figure]:
    for sampler, options in SAMPLERS.items():
        # The file starts in 1947, and the paper in 1966, after four quarters of presample.
        result = hd.estimate(smets_wouters(), None, "bayes", sampler=sampler, first_obs=71, **options)
        for name, (printed, low, high) in PAPER.items():
            mean = result["posterior_mean"].sel(parameter=name).item()
            yield Figure(f"{sampler}: {name}", mean, at_most=high, at_least=low, detail=f"printed {printed}")
        detail = (
            f"Laplace {result['log_marginal_density_laplace'].item():.1f}; {result.attrs['seconds']:.0f} s"
        )
        yield Figure(f"{sampler}: log marginal density", result["log_marginal_density"].item(), detail=detail)
        yield Figure(f"{sampler}: the largest R-hat", result["r_hat"].max().item(), at_most=1.05)
