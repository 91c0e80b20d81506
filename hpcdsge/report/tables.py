"""The tables of each kind of analysis."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from hpcdsge.report.items import Cell, Column, Item, Table
from hpcdsge.report.results import Comparison
from hpcdsge.report.tabulating import Source, table_of

_ROUNDING = -12  # in log10; static equations get a table only if some error is larger
_MAX_GENERIC_SIZE = 50  # numbers for each method, in a result that has no table of its own


def euler_errors(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("unit"): "unit",
        Column("largest in the box", ".2f"): "box_max",
        Column("largest, ergodic", ".2f"): "ergodic_max",
        Column("mean, ergodic", ".2f"): "ergodic_mean",
    }
    caption = "In log10. A unit that names a variable c means 1 − c*/c, where c* would satisfy the equation."
    if any(result.sizes["equation"] for _, result in comparison):
        yield table_of(comparison, "", "Euler errors by equation", caption, ["equation"], columns)
    if any((result["static_max"] > _ROUNDING).any() for _, result in comparison):
        columns = {Column("largest", ".2f"): "static_max", Column("mean", ".2f"): "static_mean"}
        caption = "In log10, on the ergodic set: left less right side, over the largest term."
        title = "Errors of the equations without an expectation"
        yield table_of(comparison, "static", title, caption, ["static_equation"], columns)


def equation_errors(comparison: Comparison) -> Iterator[Item]:
    variants: dict[str, xr.Dataset] = {}
    for label, result in comparison.by_method.items():
        schemes = {name: result.sel(scheme=name, drop=True) for name in comparison.names("scheme")}
        pruned, unpruned = result["rmse"].values
        if np.allclose(pruned, unpruned, 1e-6, 1e-14, equal_nan=True):
            variants[label] = schemes["pruned"]
        else:
            variants |= {f"{label} {name}": own for name, own in schemes.items()}

    def rows(variable: str) -> Iterator[list[Cell]]:
        errors = 100 * np.array([own[variable].values for own in variants.values()])
        for equation, row in zip(comparison.names("equation"), errors.T.tolist(), strict=True):
            yield [equation, *row]
        yield ["average", *errors.mean(axis=1).tolist()]
        lost = (own["explosive_paths"] + own["undefined_paths"] for own in variants.values())
        yield ["paths left out", *map(int, lost)]

    columns = [Column("equation"), *(Column(title, ".3g") for title in variants)]
    for variable, title, what in (
        ("rmse", "Root mean squared errors along paths", "Left less right side"),
        ("relative_rmse", "Relative errors along paths", "Left less right side over the largest term"),
    ):
        caption = f"{what}, in per cent, from {comparison.sample}. Where pruning matters, both are shown."
        name = f"{comparison.name}/{variable}"
        yield Table(name, comparison.title(title), caption, columns, partial(rows, variable))


def den_haan_marcet(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("lower tail", ".1%"): "lower_tail",
        Column("upper tail", ".1%"): "upper_tail",
        Column("statistic", ".2f"): "statistic",
        Column("degrees of freedom", ".3g"): "degrees_of_freedom",
    }
    level = 100 * comparison.first.attrs["level"]
    caption = (
        f"An accurate solution has about {level:g}% of the statistics in each tail. {comparison.means_note}"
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
    caption = f"Tests at {level:g}% of a zero intercept, a zero slope and no ARCH. {comparison.means_note}"
    yield table_of(comparison, "", "AR(1) fit and ARCH test of the residuals", caption, ["equation"], columns)
    lags = {Column(f"lag {lag}", ".3f"): ("autocorr", {"lag": lag}) for lag in comparison.names("lag")}
    title = "Autocorrelations of the residuals"
    yield table_of(comparison, "autocorr", title, comparison.means_note, ["equation"], lags)


def identity(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("correlation", ".6f"): "correlation",
        Column("mean gap", ".1e"): "mean_gap",
        Column("root mean square", ".1e"): "rms_gap",
        Column("largest gap", ".1e"): "max_gap",
    }
    caption = f"The two sides of {comparison.first.attrs['equation']}. {comparison.means_note}"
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
    if any(result.attrs["source"] == "simulation" for result in comparison.by_method.values()):
        columns |= {
            Column(f"sampling error of the {name}", ".1e"): f"{name}_sampling_error"
            for name in ("mean", "std")
        }
    sources = ", ".join(
        f"{label}: {result.attrs['source']}" for label, result in comparison.by_method.items()
    )
    yield table_of(comparison, "", "Ergodic moments", f"Sources: {sources}.", ["variable"], columns)


def statistics(comparison: Comparison) -> Iterator[Item]:
    attrs, caption = comparison.first.attrs, comparison.means_note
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
    """Tables for an analysis that has none of its own: its small arrays, grouped by their dimensions."""
    groups: dict[tuple[str, ...], dict[Column, Source]] = {}
    for name, values in comparison.first.data_vars.items():
        if values.size <= _MAX_GENERIC_SIZE and not str(name).endswith(
            ("_spread", "_quantiles", "_sampling_error")
        ):
            dims, column = tuple(map(str, values.dims)), Column(str(name).replace("_", " "))
            groups.setdefault(dims, {})[column] = str(name)
    for dims, columns in groups.items():
        kind = comparison.entries[0].analyses[comparison.label].analysis
        yield table_of(comparison, "-".join(dims), kind.replace("_", " ").capitalize(), "", dims, columns)
