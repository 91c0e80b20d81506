"""The tables that Dynare prints for `stoch_simul`, and its responses and paths as figures."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hpcdsge.report.commands import OWN, Answers
from hpcdsge.report.commands.arrays import columns_table, fixed_point, matrix_table
from hpcdsge.report.items import Cell, Column, Item, Panel, Table, figures
from hpcdsge.simulation.summary import ERROR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEGLIGIBLE = 1e-10  # beside the largest response to the same shock, or the largest coefficient of a rule
_MAX_DATES = 200


def items(answers: Answers) -> Iterator[Item]:
    results = {label: _listed(result) for label, result in answers.by_method.items()}
    whole, first = answers.first, next(iter(results.values()))
    if "timing" in whole:
        yield _summary(f"{answers.name}/summary", whole)
    if first.sizes["shock"]:
        covariance, title = first["shock_covariance"], "Matrix of covariance of exogenous shocks"
        yield matrix_table(f"{answers.name}/shocks", title, "", covariance, fixed_point(covariance, 6))
    if "rule_slope" in first and first.attrs["order"] <= 2 and not first.attrs["nofunctions"]:
        yield _rules(f"{answers.name}/rules", first)
    if "std" in first:
        yield _moments(f"{answers.name}/moments", results)
    for label, result in results.items():
        ending = ("", "") if label == OWN else (f"-{label}", f", by {label}")
        for part, title, matrix, number_format in _matrices(result):
            caption = _error_note(result, matrix) + f" Source: {result.attrs['shares']}." * (
                "share" in str(matrix.name)
            )
            yield matrix_table(
                f"{answers.name}/{part}{ending[0]}", title + ending[1], caption.strip(), matrix, number_format
            )
    yield from _responses(answers, results) if "irf" in first else ()
    yield from _paths(answers, results) if "path" in first else ()


def _listed(result: xr.Dataset) -> xr.Dataset:
    return result.sel(
        {dim: result.attrs["variables"].split() for dim in ("variable", "other") if dim in result.dims}
    )


def _summary(name: str, result: xr.Dataset) -> Table:
    static, _, mixed, forward = np.bincount(result["timing"], minlength=4).tolist()
    rows: list[list[Cell]] = [
        ["variables", result.sizes["variable"]],
        ["stochastic shocks", result.sizes["shock"]],
        ["state variables", sum("(" in each for each in result["argument"].values)],
        ["jumpers", mixed + forward],
        ["static variables", static],
    ]
    return Table(name, "Model summary", "", [Column("number of"), Column("count")], lambda: rows)


def _rules(name: str, result: xr.Dataset) -> Table:
    arguments, constant = result["argument"].values.tolist(), result["steady_state"].values
    terms = {"Constant": constant} | dict(zip(arguments, result["rule_slope"].values.T, strict=True))
    caption = (
        "Each term is in deviations from the steady state" + ", in logs" * ("logs" in result.attrs) + "."
    )

    def rows() -> Iterator[list[Cell]]:
        every = terms
        if "rule_curvature" in result:
            correction, curvatures = result["rule_correction"].values, result["rule_curvature"].values
            every = {"Constant": 0, "(correction)": correction} | terms | {"Constant": constant + correction}
            for i, j in zip(*np.tril_indices(len(arguments)), strict=True):
                every[f"{arguments[j]},{arguments[i]}"] = curvatures[:, i, j] / (1 + (i == j))
        least = _NEGLIGIBLE * np.abs(result["rule_slope"].values).max(axis=1, initial=0)
        return ([term, *row.tolist()] for term, row in every.items() if (np.abs(row) > least).any())

    columns = [
        Column(variable, fixed_point([row[at] for row in terms.values()], 6))
        for at, variable in enumerate(result["variable"].values.tolist())
    ]
    return Table(name, "Policy and transition functions", caption, [Column("term"), *columns], rows)


def _moments(name: str, results: dict[str, xr.Dataset]) -> Table:
    columns, sources, first = dict[Column, xr.DataArray](), [], next(iter(results.values()))
    for label, result in results.items():
        own = {"mean": result["mean"], "std. dev.": result["std"]}
        own |= {"variance": result["std"] ** 2} if len(results) == 1 else {}
        own |= {
            part: result[part] for part in ("skewness", "kurtosis") if part in result and len(results) == 1
        }
        ending = f", {label}" * (label != OWN)
        columns |= {Column(title + ending, fixed_point(each, 4)): each for title, each in own.items()}
        if f"std{ERROR}" in result:
            errors = {"error of mean": result[f"mean{ERROR}"], "error of std.": result[f"std{ERROR}"]}
            columns |= {Column(title + ending, ".1e"): each for title, each in errors.items()}
        sources.append(f"{label}: " * (len(results) > 1) + result.attrs["moments"])
    caption = f"Source: {'; '.join(sources)}." + " In logs." * ("logs" in first.attrs)
    title = "Moments of simulated variables" if "is_sample" in first.attrs else "Theoretical moments"
    return columns_table(name, title + _filter_of(first), caption, columns)


def _matrices(result: xr.Dataset) -> Iterator[tuple[str, str, xr.DataArray, str]]:
    """Each with the end of its name, its title and its format."""
    filtered = _filter_of(result)
    if "variance_share" in result and np.count_nonzero(np.diag(result["shock_covariance"])) > 1:
        shares = 100 * result["variance_share"].dropna("variable", how="all")
        yield "variance_decomposition", f"Variance decomposition (in percent){filtered}", shares, ".2f"
    for horizon in result["horizon"].values if "horizon" in result else ():
        shares = 100 * result["conditional_variance_share"].sel(horizon=horizon).dropna("variable", how="all")
        yield (
            f"horizon-{horizon}",
            f"Conditional variance decomposition (in percent), period {horizon}",
            shares,
            ".2f",
        )
    if "corr" in result and (moves := np.isfinite(np.diag(result["corr"]))).any():
        if not result.attrs["nocorr"]:
            yield "correlations", f"Matrix of correlations{filtered}", result["corr"][moves, moves], ".4f"
        if result.sizes["lag"]:
            yield (
                "autocorrelations",
                f"Coefficients of autocorrelation{filtered}",
                result["autocorr"][moves],
                ".4f",
            )


def _filter_of(result: xr.Dataset) -> str:
    return f" ({result.attrs['filter']})" if "filter" in result.attrs else ""


def _error_note(result: xr.Dataset, matrix: xr.DataArray) -> str:
    if (errors := result.get(f"{matrix.name}{ERROR}")) is None:
        return ""
    largest = np.fmax.reduce(errors.values.ravel(), initial=0) * (100 if "share" in str(matrix.name) else 1)
    return f"The largest standard error is {largest:.2g}." if largest else ""


def _responses(answers: Answers, results: dict[str, xr.Dataset]) -> Iterator[Item]:
    def draw(shock: str, name: str, axes: Axes) -> None:
        axes.axhline(0, color="0.6", linewidth=0.6)
        own = {label: result["irf"].sel(shock=shock, variable=name) for label, result in results.items()}
        answers.draw(own, lambda curve: (curve["period"], curve), axes)

    first = next(iter(results.values()))
    unit = "logs" if "logs" in first.attrs else "each variable's own units"
    size = "one standard deviation" if not first.attrs["relative_irf"] else "the size that relative_irf gives"
    peaks = np.fmax.reduce([np.abs(result["irf"].values).max(axis=2) for result in results.values()])
    for shock, row in zip(first["shock"].values.tolist(), peaks, strict=True):
        names = first["variable"].values[row > _NEGLIGIBLE * min(np.fmax.reduce(row), 1)].tolist()
        panels = [Panel(name, partial(draw, shock, name), "period") for name in names]
        caption = f"Deviations in {unit}, after an orthogonalised shock of {size}."
        yield from figures(f"{answers.name}/irf/{shock}", f"Responses to {shock}", caption, panels)


def _paths(answers: Answers, results: dict[str, xr.Dataset]) -> Iterator[Item]:
    def curve(name: str, result: xr.Dataset) -> tuple[Any, Any]:
        path = result["path"].sel(variable=name)[-_MAX_DATES:]
        return path["date"], path

    def draw(name: str, axes: Axes) -> None:
        answers.draw(results, partial(curve, name), axes)

    panels = [Panel(name, partial(draw, name), "period") for name in answers.first.attrs["variables"].split()]
    yield from figures(
        f"{answers.name}/path", "The simulated path", f"Up to its last {_MAX_DATES} periods.", panels
    )
