"""An estimation's tables and its figure."""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.report.commands import lone
from hpcdsge.report.items import Cell, Column, Item, Panel, Table, figures
from hpcdsge.store import EstimationEntry, Store

_DATA, _MODEL = "#000000", "#0072B2"


def summary(store: Store) -> list[Item]:
    """A table with one row for each estimation, for the top of the report."""

    def rows() -> Iterator[list[Cell]]:
        for entry in store.estimations:
            row: list[Cell] = [entry.model, entry.case, entry.attrs["method"]]
            if entry.failure:
                yield [*row, None, None, None, None, None, "failed"]
                continue
            result, attrs = store.result(entry.path), entry.attrs
            if "sampler" in attrs:
                height = float(result.get("log_posterior", result["log_likelihood"]))
                yield [*row, height, None, None, None, attrs["seconds"], "warnings" * ("warnings" in attrs)]
                continue
            degrees_of_freedom = int(result["degrees_of_freedom"]) or None
            row += [float(result["objective"]), degrees_of_freedom, float(result["p_value"])]
            yield [*row, attrs["evaluations"], attrs["seconds"], "warnings" if "warnings" in attrs else ""]

    titles = ["model", "case", "estimator", "objective", "degrees of freedom", "p-value", "evaluations"]
    columns = [*map(Column, titles), Column("seconds", ".1f"), Column("remark")]
    caption = "Where there is a p-value, the objective is Hansen's J. A small p-value rejects the model."
    if any(entry.attrs["method"] in ("ml", "bayes") for entry in store.estimations):
        caption += " By likelihood, it is the log likelihood or the log posterior at the mode."
    return [Table("estimation", "Estimation", caption, columns, rows)] if store.estimations else []


def details(store: Store, entry: EstimationEntry) -> list[Item]:
    """One case's estimates, warnings, and fit to the data."""
    name = entry.path[1:]
    remarks = [[kind, line] for kind, lines in entry.remarks.items() for line in lines]
    columns = [Column("kind"), Column("message")]
    warnings = [Table(f"{name}/cautions", "Cautions", "", columns, lambda: remarks)] if remarks else []
    if entry.failure:
        return [*warnings]
    result = store.result(entry.path)
    if "sampler" in result.attrs:
        return [*warnings, *lone("estimation", name, result).items()]
    attrs, has_errors = result.attrs, bool(result["data_std_error"].notnull().any())
    sample = f", on {attrs['observations']} observations, {attrs['sample']}" if "sample" in attrs else ""
    options = ", ".join(f"{key} {value}" for key, value in json.loads(attrs["solver_options"]).items())
    solver = attrs["solver"] + f" ({options})" * bool(options)
    caption = f"By {attrs['method'].upper()} with {solver}{sample}."
    if attrs["failures"]:
        caption += f" Of {attrs['evaluations']} evaluations, there were {attrs['failures']}."
    estimates = {
        "parameter": result["parameter"],
        "estimate": result["estimate"],
        "standard error": result["std_error"],
        "first step": result["first_step"],
        "start": result["start"],
        "lower bound": result["lower"],
        "upper bound": result["upper"],
    }
    fit = {"moment": result["moment"], "data": result["data"], "fitted": result["model"]}
    if has_errors:
        fit["standard error of the data"] = result["data_std_error"]
        fit["gap in standard errors"] = (result["model"] - result["data"]) / result["data_std_error"]
    return [
        _table(f"{name}/parameters", "Estimates", caption, estimates),
        *warnings,
        _table(f"{name}/moments", "Data against model", "", fit),
        *fit_figures(result, f"{name}/fit"),
    ]


def _table(name: str, title: str, caption: str, arrays: dict[str, xr.DataArray]) -> Table:
    columns = [Column(heading, ".3g" if "error" in heading else ".5g") for heading in arrays]
    rows = list(zip(*(array.values.tolist() for array in arrays.values()), strict=True))
    return Table(name, title, caption, columns, lambda: rows)


def fit_figures(result: xr.Dataset, name: str) -> list[Item]:
    """A panel for each kind of moment, or for each response."""
    result = result.assign(bar=2 * result["data_std_error"].fillna(0))
    is_response, groups = result.attrs["method"] == "irf", dict[str, list[int]]()
    for row, label in enumerate(result["moment"].values.tolist()):
        title = " to ".join(label[4:].split(",")[:2]) if is_response else label.partition("(")[0]
        groups.setdefault(title, []).append(row)
    draw, labels = (_response, ("period", "")) if is_response else (_scatter, ("data", "model"))
    panels = [
        Panel(title, partial(draw, result.isel(moment=rows)), *labels) for title, rows in groups.items()
    ]
    caption = (
        "Points are the targets, and the line is the model."
        if is_response
        else "The diagonal is an exact fit. The widest gap is named."
    )
    caption += " Bars reach two standard errors of the data." * bool(result["data_std_error"].notnull().any())
    return figures(name, "The fit", caption, panels)


def _response(result: xr.Dataset, axes: Axes) -> None:
    periods = np.array([int(label[:-1].rpartition(",")[2]) for label in result["moment"].values])
    order = periods.argsort()
    axes.errorbar(periods, result["data"], result["bar"], fmt=".", color=_DATA, lw=0.7)
    axes.plot(periods[order], result["model"][order], color=_MODEL)


def _scatter(result: xr.Dataset, axes: Axes) -> None:
    data, model = result["data"].values, result["model"].values
    axes.errorbar(data, model, xerr=result["bar"], fmt="o", color=_MODEL, lw=0.7, ms=3.5)
    limits = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot(limits, limits, color="#999999", linewidth=0.7, zorder=0)
    axes.set(xlim=limits, ylim=limits)
    worst = int(np.abs(model - data).argmax())
    is_right = data[worst] > np.mean(limits)
    axes.annotate(
        str(result["moment"].values[worst]).partition("(")[2][:-1],
        (data[worst], model[worst]),
        xytext=(-5 if is_right else 5, 3),
        textcoords="offset points",
        ha="right" if is_right else "left",
        fontsize=7,
    )
