"""The findings of Sánchez-Fuentes (2022), from jobs/pea_replications.toml."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import xarray as xr
from benchmarks.harness import Figure
from reproductions.stores import store_of

Records = Mapping[int, xr.Dataset]  # stored solutions, from the shortest sample to the longest
_MIN_PERIODS = 10_000  # the findings on convergence, medians and replications use samples this long


def measure() -> Iterator[Figure]:
    with store_of("pea_replications") as store:
        for model in ("neoclassical", "cooley_hansen"):
            records = {
                entry.options["periods"]: store.group(f"{entry.path}/solution").to_dataset()
                for entry in store.entries
                if entry.model == model
            }
            for finding in (_convergence, _spread, _medians, _choices, _enough_replications):
                yield from (figure._replace(what=f"{model}: {figure.what}") for figure in finding(records))


def _listed(numbers: object, form: str) -> str:
    return " ".join(format(number, form) for number in np.ravel(numbers))


def _capital(record: xr.Dataset, kind: str) -> np.ndarray:
    """The (replications, periods) of its response; NaN in a failed replication."""
    return record["response"].sel(kind=kind, variable="k").values


def _convergence(records: Records) -> Iterator[Figure]:
    shares = {periods: 100 * float((record["failure"] == "").mean()) for periods, record in records.items()}
    worst = min(share for periods, share in shares.items() if periods >= _MIN_PERIODS)
    detail = _listed(list(shares.values()), ".1f")
    yield Figure("% converged from 10,000 periods up, worst length", worst, at_least=99, detail=detail)


def _spread(records: Records) -> Iterator[Figure]:
    """The distance from the median should fall as one over the root of the length."""
    for criterion in ("coefficients", "transitory", "permanent"):
        typical = [float(record["distance"].sel(criterion=criterion).median()) for record in records.values()]
        slope = np.polyfit(np.log(list(records)), np.log(typical), 1)[0]
        what = f"{criterion}, elasticity of the spread in the length"
        yield Figure(what, slope, at_least=-0.7, at_most=-0.4, detail=_listed(typical, ".3g"))


def _medians(records: Records) -> Iterator[Figure]:
    *others, longest = (record for periods, record in records.items() if periods >= _MIN_PERIODS)
    for name, numbers in {
        "coefficients": lambda record: record["coefficients"].values[:, 0],
        "transitory responses": lambda record: _capital(record, "transitory"),
        "permanent responses": lambda record: _capital(record, "permanent"),
    }.items():
        centre = np.nanmedian(numbers(longest), axis=0)
        gap = max(
            np.max(np.abs(np.nanmedian(found, axis=0) - centre) / np.nanstd(found, axis=0))
            for found in map(numbers, others)
        )
        # The median of 250 has a standard error of 0.08 deviations.
        yield Figure(f"median {name}, largest gap between lengths in deviations", gap, at_most=0.3)


def _choices(records: Records) -> Iterator[Figure]:
    nearest = [record["choice"].sel(extreme="nearest").values for record in records.values()]
    agreeing = np.mean([a == b for numbers in nearest for a, b in combinations(numbers, 2)])
    detail = "; ".join(_listed(numbers, "d") for numbers in nearest)
    yield Figure("share of pairs of criteria that select alike", agreeing, at_most=1 / 3, detail=detail)


def _enough_replications(records: Records) -> Iterator[Figure]:
    """Of the error that selecting among 250 removes, how much is gone after fewer?"""
    shares = []
    for record in (record for periods, record in records.items() if periods >= _MIN_PERIODS):
        error, typical = record["error"].sel(extreme="nearest"), record["distance"].mean("replication")
        shares.append((typical - error) / (typical - error.isel(count=-1)))
    gained = xr.concat(shares, "length").mean(["length", "criterion"]).sel(count=[10, 25, 50, 75, 100])
    detail = f"after {_listed(gained['count'], 'd')}: {_listed(gained, '.2f')}"
    yield Figure(
        "share of the gain that 100 replications give", gained.values[-1], at_least=0.85, detail=detail
    )
