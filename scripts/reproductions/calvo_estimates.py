"""Section 7 of Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013): the Calvo model on US data.

HPCDSGE_US_DATA names a file of the quarterly FRED series in OBSERVABLES, from 1961Q2 to 2007Q4.
"""

import os
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from benchmarks.harness import ROOT, Figure, UnavailableError

import hpcdsge as hd
from hpcdsge.estimation.moments.inference import p_value

OBSERVABLES = {
    "dc_obs": "400*diff(log(PCECC96/CNP16OV))",
    "di_obs": "400*diff(log(FPIx/CNP16OV))",
    "infl_obs": "400*diff(log(CPIAUCSL))",
    "r1_obs": "TB3MS",
    "r40_obs": "GS10",
    "logh_obs": "log(AWHMAN/120)",
}
# The printed Q, degrees of freedom and p-value. They check the definition of the J test, not the estimator.
TABLE_5 = {"GMM2nd": (0.0920, 24, 0.8437), "GMM3rd": (0.1055, 24, 0.7183), "SMM3rd": (0.0958, 32, 0.9797)}
AS_IN_THE_PAPER = {"centred": False, "sampling": "newey_west_about_model"}
# A tail above 1 and a skew below it make a distribution, whatever the search tries.
SHAPES = {
    f"{shock}.{part}": row
    for shock in ("e_a", "e_d")
    for part, row in (("skew", (0.0, -0.95, 0.95)), ("tail", (2.0, 1.0, 10.0)))
}

MODEL = hd.load_model("nk_calvo")  # at the paper's GMM2nd estimates
JOB = tomllib.loads((ROOT / "jobs" / "estimate.toml").read_text(encoding="utf-8"))["estimation"]
FAR_STARTS = JOB["parameters"]


def measure() -> Iterator[Figure]:
    for column, (objective, freedom, printed) in TABLE_5.items():
        found = p_value(186 * objective, freedom)
        what = f"Table 5, {column}: error of the p-value from the printed Q"
        yield Figure(what, abs(found - printed), 1e-3, detail=f"{found:.4f}, printed {printed}")
    yield from _against_the_paper("Table 4's moments", JOB["data"])[1]

    if not (data := os.environ.get("HPCDSGE_US_DATA")):
        raise UnavailableError("set HPCDSGE_US_DATA to a file of FRED series; see docs/estimation.md")
    shared = {"observables": OBSERVABLES, "newey_west_lags": 10}
    yield from _against_the_paper("the paper's weights", data, **shared, **AS_IN_THE_PAPER)[1]
    second, figures = _against_the_paper("GMM, order 2", data, **shared)
    yield from figures
    other = _fit(data, "gmm", _starting_at(MODEL.parameters), **shared)
    yield Figure("GMM, order 2, from the paper's parameters: objective", float(other["objective"]))

    third = _fit(data, "gmm", _starting_at(second["estimate"].to_series()), order=3, **shared)
    yield from _described("GMM, order 3", third)
    free = _starting_at(third["estimate"].to_series()) | SHAPES
    without = ["third(logh_obs)", "fourth(logh_obs)"]
    yield from _described("SMM, order 3", _fit(data, "smm", free, order=3, without=without, **shared))


def _starting_at(values: Mapping[str, float]) -> dict[str, tuple[float, ...]]:
    return {name: (values[name], *FAR_STARTS[name][1:]) for name in FAR_STARTS}


def _fit(data: Any, method: str, free: Mapping[str, Any], **options: Any) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=hd.HpcdsgeWarning):  # of bounds, which NaN shows
        return hd.estimate(MODEL, data, method, free, **options)


def _against_the_paper(title: str, data: Any, **options: Any) -> tuple[xr.Dataset, list[Figure]]:
    """Fit from far away, and judge the paper's parameters by the same weight."""
    result = _fit(data, "gmm", FAR_STARTS, **options)
    printed = _fit(data, "gmm", _starting_at(MODEL.parameters), optimiser="none", **options)
    gaps = (printed["data"] - printed["model"]).values
    ours, theirs = float(result["objective"]), gaps @ result["weight"].values @ gaps
    what, detail = f"{title}: objective over that at Table 3's GMM2nd", f"{ours:.4g} against {theirs:.4g}"
    return result, [Figure(what, ours / theirs, at_most=1, detail=detail), *_described(title, result)]


def _described(title: str, result: xr.Dataset) -> Iterator[Figure]:
    attrs = result.attrs
    detail = f"{attrs['evaluations']} evaluations, {attrs['failed_evaluations']} failed"
    if not np.isnan(p := result["p_value"].item()):
        detail += f"; {result['degrees_of_freedom'].item()} degrees of freedom, p = {p:.2g}"
    yield Figure(f"{title}: objective", float(result["objective"]), detail=detail)
    for name, value, error in result[["estimate", "std_error"]].to_dataframe().itertuples():
        yield Figure(f"{title}: {name}", value, detail=f"{value:.6g} ({error:.2g})")
