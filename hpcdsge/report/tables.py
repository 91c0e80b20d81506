"""The tables of each kind of analysis."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, product, starmap, zip_longest
from typing import Any

import xarray as xr

from hpcdsge.report.items import Cell, Column, Item, Spread, Table
from hpcdsge.report.results import Comparison, left_out
from hpcdsge.store import Entry

_LARGEST_UNKNOWN = 50  # numbers for each method, in a result that has no table of its own

Source = str | tuple[str, dict[str, Any]]  # a result's variable, and where in it


def table_of(
    comparison: Comparison,
    part: str,
    title: str,
    caption: str,
    dims: Sequence[str],
    columns: Mapping[Column, Source],
) -> Table:
    """A row for each case, label along `dims` and method, in that order, so that methods are neighbours."""
    spans_cases, counts_paths = comparison.spans_cases, "explosive_paths" in comparison.first.attrs
    sources = [(source, {}) if isinstance(source, str) else source for source in columns.values()]

    def rows_of(entry: Entry, result: xr.Dataset) -> Iterator[list[Cell]]:
        values = [_cells(result, name, where, dims) for name, where in sources]
        labels = product(*(result[dim].values.tolist() for dim in dims))
        for label, *cells in zip(labels, *values, strict=True):
            yield [
                *[entry.case] * spans_cases,
                *label,
                entry.label,
                *cells,
                *[left_out(result)] * counts_paths,
            ]

    def rows() -> Iterator[list[Cell]]:
        for _, results in groupby(comparison, lambda pair: pair[0].case):
            yield from filter(None, chain.from_iterable(zip_longest(*starmap(rows_of, results))))

    leading = [Column(name) for name in (*["case"] * spans_cases, *dims, "method")]
    trailing = [Column("paths left out")] * counts_paths
    name = f"{comparison.name}/{part}" if part else comparison.name
    return Table(name, comparison.title(title), caption, [*leading, *columns, *trailing], rows)


def _cells(result: xr.Dataset, name: str, where: dict[str, Any], dims: Sequence[str]) -> list[Cell]:
    def flat(variable: str) -> list[Any]:
        return result[variable].sel(where).transpose(*dims).values.reshape(-1).tolist()

    if f"{name}_spread" in result:
        return [Spread(*pair) for pair in zip(flat(name), flat(f"{name}_spread"), strict=True)]
    return flat(name)


def across(comparison: Comparison) -> str:
    return f"Means over {comparison.sample}, with standard deviations across them in brackets."


def euler_errors(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("unit"): "unit",
        Column("largest in the box", ".2f"): "box_max",
        Column("largest, ergodic", ".2f"): "ergodic_max",
        Column("mean, ergodic", ".2f"): "ergodic_mean",
    }
    caption = "In log10. A unit that names a variable c means 1 − c*/c, where c* would satisfy the equation."
    yield table_of(comparison, "", "Euler errors by equation", caption, ["equation"], columns)


def equation_errors(comparison: Comparison) -> Iterator[Item]:
    for variable, title, what in (
        ("rmse", "Root mean squared errors along paths", "Left less right side"),
        ("relative_rmse", "Relative errors along paths", "Left less right side over the largest term"),
    ):
        caption = f"{what}, in per cent, from {comparison.sample}."
        runs = list(product(comparison.by_method, comparison.names("scheme")))

        def rows(variable: str = variable, runs: list[tuple[str, str]] = runs) -> Iterator[list[Cell]]:
            results = [comparison.by_method[label].sel(scheme=scheme) for label, scheme in runs]
            errors = [100 * result[variable].values for result in results]
            for row, equation in enumerate(comparison.names("equation")):
                yield [equation, *(float(column[row]) for column in errors)]
            yield ["average", *(float(column.mean()) for column in errors)]
            yield [
                "paths left out",
                *(int(result["explosive_paths"] + result["undefined_paths"]) for result in results),
            ]

        columns = [Column("equation"), *(Column(f"{label} {scheme}", ".4f") for label, scheme in runs)]
        yield Table(f"{comparison.name}/{variable}", comparison.title(title), caption, columns, rows)


def den_haan_marcet(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("lower tail", ".1%"): "lower_tail",
        Column("upper tail", ".1%"): "upper_tail",
        Column("statistic", ".2f"): "statistic",
        Column("degrees of freedom", ".3g"): "degrees_of_freedom",
    }
    level = 100 * comparison.first.attrs["level"]
    caption = (
        f"An accurate solution has about {level:g}% of the statistics in each tail. {across(comparison)}"
    )
    yield table_of(comparison, "", "Den Haan–Marcet test", caption, ["equation"], columns)


def residual_tests(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("intercept", ".1e"): "intercept",
        Column("intercept rejected", ".1%"): "intercept_rejected",
        Column("slope", ".3f"): "slope",
        Column("slope rejected", ".1%"): "slope_rejected",
        Column("ARCH", ".2f"): "arch",
        Column("ARCH rejected", ".1%"): "arch_rejected",
    }
    level = 100 * comparison.first.attrs["level"]
    caption = f"Tests at {level:g}% of a zero intercept, a zero slope and no ARCH. {across(comparison)}"
    yield table_of(comparison, "", "AR(1) fit and ARCH test of the residuals", caption, ["equation"], columns)
    lags = {Column(f"lag {lag}", ".3f"): ("autocorr", {"lag": lag}) for lag in comparison.names("lag")}
    yield table_of(
        comparison, "autocorr", "Autocorrelations of the residuals", across(comparison), ["equation"], lags
    )


def identity(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("correlation", ".6f"): "correlation",
        Column("mean gap", ".1e"): "mean_gap",
        Column("root mean square", ".1e"): "rms_gap",
        Column("largest gap", ".1e"): "max_gap",
    }
    caption = f"The two sides of {comparison.first.attrs['equation']}. {across(comparison)}"
    yield table_of(comparison, "", "Identity", caption, [], columns)


def explosions(comparison: Comparison) -> Iterator[Item]:
    columns = {
        Column(f"{title}, {scheme}"): (variable, {"scheme": scheme})
        for variable, title in (("explosive_paths", "exploded"), ("undefined_paths", "outside the domain"))
        for scheme in comparison.names("scheme")
    }
    caption = f"Among {comparison.sample}. Only perturbation is ever pruned."
    yield table_of(comparison, "", "Explosive paths", caption, [], columns)


def moments(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {Column("mean", ".5g"): "mean", Column("std", ".5g"): "std"}
    columns |= {
        Column(f"autocorr {lag}", ".4f"): ("autocorr", {"lag": lag}) for lag in comparison.names("lag")[:5]
    }
    sources = ", ".join(
        f"{label}: {result.attrs['source']}" for label, result in comparison.by_method.items()
    )
    yield table_of(comparison, "", "Ergodic moments", f"Sources: {sources}.", ["variable"], columns)


def statistics(comparison: Comparison) -> Iterator[Item]:
    attrs, caption = comparison.first.attrs, across(comparison)
    caption += f" In logs: {attrs['logs']}." if attrs["logs"] else ""
    caption += f" All but the mean are HP-filtered ({attrs['hp_filter']:g})." if attrs["hp_filter"] else ""
    columns: dict[Column, Source] = {
        Column("mean"): "mean",
        Column("std", ".3g"): "std",
        Column(f"std relative to {attrs['reference']}", ".3f"): "relative_std",
        Column("skewness", ".3f"): "skewness",
        Column("kurtosis", ".3f"): "kurtosis",
    }
    yield table_of(comparison, "", "Descriptive statistics", caption, ["variable"], columns)
    shifts = {Column(f"j = {j}", ".3f"): ("cross_corr", {"shift": j}) for j in comparison.names("shift")}
    title = f"Correlation of each variable at t + j with {attrs['reference']} at t"
    yield table_of(comparison, "cross_corr", title, caption, ["variable"], shifts)
    lags = {
        Column(f"lag {j}" if j else "constant", ".4f"): ("ar", {"lag": j}) for j in comparison.names("lag")
    }
    yield table_of(comparison, "ar", "Autoregressions", caption, ["variable", "order"], lags)


def any_analysis(comparison: Comparison) -> Iterator[Item]:
    """The small arrays of a result, grouped by their dimensions."""
    groups: dict[tuple[str, ...], dict[Column, Source]] = {}
    for name, values in comparison.first.data_vars.items():
        if values.size <= _LARGEST_UNKNOWN and not str(name).endswith(("_spread", "_quantiles")):
            groups.setdefault(tuple(map(str, values.dims)), {})[Column(str(name).replace("_", " "))] = str(
                name
            )
    for dims, columns in groups.items():
        kind = comparison.entries[0].analyses[comparison.label].analysis
        yield table_of(comparison, "-".join(dims), kind.replace("_", " ").capitalize(), "", dims, columns)
