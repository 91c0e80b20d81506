"""The Monte Carlo study of Pérez-García (1998), from jobs/monte_carlo.toml."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarks.harness import Figure
from reproductions.stores import store_of

from hpcdsge.store import Store
from hpcdsge.symbolic.evaluation import evaluate

METHODS = ("LQA", "SIM", "UHL", "PEA")
MODELS = ("brock_mirman", "hansen", "cooley_hansen")
# Each table's model, case, periods and printed decimals.
TABLES = {
    12: ("hansen", "case6", 3000, 3),
    13: ("hansen", "case6", 150, 3),
    14: ("cooley_hansen", "case1", 3000, 3),
    15: ("brock_mirman", "case6", 3000, 3),
    16: ("hansen", "case6", 3000, 3),
    18: ("hansen", "case6", 3000, 4),
}
# The entries that differ, for the reasons in docs/validation.md.
EXPLAINED = {
    (14, "SIM", "N", "mean"),
    (14, "UHL", "y", "mean"),
    (14, "LQA", "lambda", "skewness"),
    (14, "LQA", "(1-alpha)*y/N", "skewness"),
    (15, "PEA", "y-c", "at 0"),
    (16, "LQA", "x", "at 1"),
    (16, "PEA", "c", "at -1"),
    (16, "PEA", "c", "at 0"),
}


def measure() -> Iterator[Figure]:
    with store_of("monte_carlo") as store:
        yield from compare(store)


def compare(store: Store) -> Iterator[Figure]:
    yield from _rejections(store)
    yield from _money_identity(store)
    yield from _lost_paths(store)
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        rows = list(csv.reader(line for line in file if not line.startswith("#")))
    for table in TABLES:
        yield from _against_table(store, table, [row[1:] for row in rows if int(row[0]) == table])


def _across_cases(store: Store, model: str, method: str, analysis: str, name: str) -> np.ndarray:
    cases = [entry.case for entry in store.entries if (entry.model, entry.label) == (model, method)]
    return np.array([store.analysis(analysis, method, case, model)[name].item() for case in cases])


def _rejections(store: Store) -> Iterator[Figure]:
    """An accurate method has 5% of 250 statistics in the upper tail; 10% is 3.6 standard errors more."""
    for model in MODELS:
        for method in METHODS:
            shares = 100 * _across_cases(store, model, method, "den_haan_marcet,periods=3000", "upper_tail")
            limit = {"at_most": 10} if method in ("UHL", "PEA") else {"at_least": 10}
            what = f"{model}, {method}: % rejected at 3000 periods, median case"
            yield Figure(what, np.nanmedian(shares), **limit, detail=" ".join(f"{x:.1f}" for x in shares))


def _money_identity(store: Store) -> Iterator[Figure]:
    for method in METHODS:
        found = _across_cases(store, "cooley_hansen", method, "money", "correlation")
        limit = {"at_most": 0.999} if method == "LQA" else {"at_least": 0.999999}
        what = f"money identity, {method}: lowest correlation of its two sides"
        yield Figure(what, found.min(), **limit, detail=" ".join(f"{x:.4f}" for x in found))


def _lost_paths(store: Store) -> Iterator[Figure]:
    for model, method, cases, periods, finding in (
        ("hansen", "LQA", (7, 8, 9), 3000, "almost impossible to solve"),
        ("cooley_hansen", "SIM", (5, 6), 3000, "almost impossible to solve"),
        ("cooley_hansen", "SIM", (5, 6), 150, "30%"),
    ):
        for case in cases:
            attrs = store.analysis(f"den_haan_marcet,periods={periods}", method, f"case{case}", model).attrs
            what = f"{model} case {case}, {method}: % of paths lost in {periods} periods"
            share = attrs["explosive_paths"] / attrs["replications"]
            yield Figure(what, 100 * share, detail=f"paper: {finding}")


def _against_table(store: Store, table: int, rows: list[list[str]]) -> Iterator[Figure]:
    """An entry agrees if it is within the printed standard deviation, and the rounding of the print."""
    count, misses = 0, {}
    for method, variable, *numbers in rows:
        ours = _statistics(store, table, method, variable)
        means, spreads = np.array(numbers, float).reshape(-1, 2).T
        for (name, own), mean, spread in zip(ours.items(), means, spreads, strict=True):
            count += 1
            if not abs(own - mean) <= spread + 0.5 * 10.0 ** -TABLES[table][3]:
                misses[table, method, variable, name] = f"{own:.5f} for {mean:g} ({spread:g})"
    listing = "".join(f"\n      {' '.join(entry[1:])}: {text}" for entry, text in misses.items())
    yield Figure(
        f"Table {table}: entries outside the printed spread, of {count}", len(misses), detail=listing
    )
    yield Figure(
        f"Table {table}: those of them that are unexplained", len(misses.keys() - EXPLAINED), at_most=0
    )


def _statistics(store: Store, table: int, method: str, variable: str) -> dict[str, float]:
    name, case, periods, _ = TABLES[table]
    result = store.analysis(f"statistics,periods={periods}", method, case, name).sel(variable=variable)
    model = store.model(case, name)
    (steady_state,) = evaluate([model.expression(variable, "variable")], model.steady_value)
    if table < 15:
        others = {key: result[key].item() for key in ("relative_std", "skewness", "kurtosis")}
        return {"mean": result["mean"].item() - steady_state, **others}
    if table < 18:  # the paper shifts output, and we the other variable
        return {f"at {j}": result["cross_corr"].sel(shift=-j).item() for j in range(-4, 5)}
    fits = {}
    for order in (1, 2, 3):
        constant, *slopes = result["ar"].sel(order=order).values[: order + 1]
        fits[f"AR({order}) constant"] = constant - steady_state * (1 - sum(slopes))
        fits |= {f"AR({order}) lag {lag}": slope for lag, slope in enumerate(slopes, 1)}
    return fits
