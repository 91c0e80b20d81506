"""The tables and figures of an estimation by likelihood, and of the commands around it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hpcdsge.report.commands import Answers
from hpcdsge.report.commands.arrays import columns_table, fixed_point, matrix_table
from hpcdsge.report.items import Cell, Column, Item, Panel, Table, figures
from hpcdsge.report.style import Styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _GREY = "#0072B2", "#777777"
_TRACE_POINTS, _MOST_CHAINS, _MOST_HORIZONS, _RECENT = 500, 8, 12, 20
_SCALARS = {
    "log_likelihood": "log likelihood",
    "log_likelihood_error": "its Monte Carlo error",
    "log_prior": "log prior",
    "log_posterior": "log posterior",
    "log_marginal_density_laplace": "log marginal density, by Laplace",
    "log_marginal_density": "log marginal density, from the draws",
}


def items(answers: Answers) -> Iterator[Item]:
    """Of `estimation`, `calib_smoother` and `forecast`: whatever the result holds."""
    result, name = answers.first, answers.name
    if result.sizes.get("parameter"):
        yield from _estimates(name, result)
    if rows := _summary(result):
        yield Table(f"{name}/fit", "Fit", "", [Column("quantity"), Column("value", ".4f")], lambda: rows)
    if "draws" in result:
        parameters = result["parameter"].values.tolist()
        panels = [Panel(each, partial(_densities, result.sel(parameter=each))) for each in parameters]
        yield from figures(f"{name}/densities", "Priors and posteriors", "", panels)
        if result.attrs["sampler"] == "mh":
            panels = [
                Panel(each, partial(_trace, result["draws"].sel(parameter=each)), "draw kept")
                for each in parameters
            ]
            yield from figures(f"{name}/traces", "Traces", "Each chain after its burn-in.", panels)
    listed = result.attrs.get("variables", "").split() or np.ravel(result.get("observable", [])).tolist()
    bands = f"Bands hold {result.attrs.get('level', 0):.0%}."
    if "smoothed" in result:
        caption = f"Means over the draws. {bands}" * ("smoothed_lower" in result)
        shocks = result["shock"].values[np.abs(result["smoothed_shock"].values).max(axis=1) > 0].tolist()
        panels = [
            Panel(each, partial(_banded, result.sel(shock=each), "smoothed_shock"), "period")
            for each in shocks
        ]
        yield from figures(f"{name}/shocks", "Smoothed shocks", caption, panels)
        panels = [Panel(each, partial(_smoothed, result, each), "period") for each in listed]
        yield from figures(f"{name}/smoothed", "Smoothed variables", caption, panels)
    if "std" in result:
        ends = {"std. dev.": "std", "from": "std_lower", "to": "std_upper"}
        columns = {
            Column(title): result[each].sel(variable=listed) for title, each in ends.items() if each in result
        }
        yield columns_table(
            f"{name}/moments", "Theoretical moments", bands * ("std_lower" in result), columns
        )
        shares = 100 * result["variance_share"].sel(variable=listed)
        yield matrix_table(f"{name}/shares", "Variance decomposition (in percent)", "", shares, ".2f")
    for horizon in np.ravel(result.get("share_horizon", [])):
        shares = 100 * result["conditional_variance_share"].sel(variable=listed, share_horizon=horizon)
        title = f"Conditional variance decomposition (in percent), period {horizon}"
        yield matrix_table(f"{name}/horizon-{horizon}", title, "", shares, ".2f")
    if "forecast" in result:
        means = result["forecast"].sel(variable=listed)[:, :_MOST_HORIZONS]
        yield matrix_table(f"{name}/forecasts", "Forecasts, by horizon", "", means, fixed_point(means, 4))
        panels = [Panel(each, partial(_forecast, result.sel(variable=each)), "horizon") for each in listed]
        yield from figures(f"{name}/forecast", "Forecasts", bands, panels)
    for shock in result["shock"].values.tolist() if "irf" in result else ():
        own = result.sel(shock=shock)
        panels = [Panel(each, partial(_banded, own.sel(variable=each), "irf"), "period") for each in listed]
        yield from figures(
            f"{name}/irf-{shock}", f"Responses to {shock}", bands * ("irf_lower" in result), panels
        )


def _estimates(name: str, result: xr.Dataset) -> Iterator[Table]:
    def columns(titles: dict[str, str]) -> dict[Column, xr.DataArray]:
        formats = {"r_hat": ".3f", "effective_draws": ".0f"}
        return {
            Column(title, formats.get(array, ".4g")): result[array]
            for title, array in titles.items()
            if array in result
        }

    priors = {"prior": "prior_shape", "prior mean": "prior_mean", "prior std.": "prior_std"}
    mode = "mode" if result.attrs.get("is_searched") else "start"
    title = "Maximum likelihood" if result.attrs["method"] == "ml" else "Posterior mode"
    title = title if mode == "mode" else "Starting values, with no search"
    yield columns_table(
        f"{name}/mode", title, "", columns({**priors, mode: "estimate", "std. error": "std_error"})
    )
    if "draws" in result:
        level, rates = (
            f"{result.attrs['level']:.0%}",
            ", ".join(f"{x:.0%}" for x in result["acceptance_rate"].values[:_MOST_CHAINS]),
        )
        titles = {"prior mean": "prior_mean", "mean": "posterior_mean", "std.": "posterior_std"}
        titles |= {
            f"{level} from": "posterior_lower",
            "to": "posterior_upper",
            "R-hat": "r_hat",
            "effective draws": "effective_draws",
        }
        sampler = "Metropolis–Hastings" if result.attrs["sampler"] == "mh" else "sequential Monte Carlo"
        caption = f"By {sampler}; the acceptance rates are {rates}. The intervals are the shortest."
        yield columns_table(f"{name}/posterior", "Posterior", caption, columns(titles))


def _summary(result: xr.Dataset) -> list[list[Cell]]:
    rows: list[list[Cell]] = [
        [title, float(result[array])] for array, title in _SCALARS.items() if array in result
    ]
    if "zero_density" in result:
        rows.append(["draws proposed", int(result["proposals"])])
        rows += [
            [f"with density zero: {cause}", int(n)]
            for cause, n in result["zero_density"].to_series().items()
            if n
        ]
    return rows


def _densities(result: xr.Dataset, axes: Axes) -> None:
    draws = result["draws"].values.ravel()
    heights, edges = np.histogram(draws, 40 if len(draws) > 4000 else 20, density=True)
    axes.stairs(heights, edges, fill=True, color=_BLUE, alpha=0.25)
    axes.plot(np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0], color=_BLUE, lw=0.9, gid="posterior")
    axes.plot(result["prior_grid"], result["prior_density"], color=_GREY, linestyle="--", gid="prior")
    axes.set_ylim(0, 1.15 * max(heights.max(), np.quantile(result["prior_density"], 0.9)))


def _trace(draws: xr.DataArray, axes: Axes) -> None:
    shown, styles = draws[:_MOST_CHAINS, :: -(-draws.shape[1] // _TRACE_POINTS)], Styles([])
    for number, chain in enumerate(shown, 1):
        axes.plot(chain["draw"], chain, color=styles.colour(label := f"chain {number}"), lw=0.5, gid=label)


def _banded(result: xr.Dataset, name: str, axes: Axes, label: str | None = None) -> None:
    dates = result[result[name].dims[0]]
    if f"{name}_lower" in result:
        axes.fill_between(
            dates, result[f"{name}_lower"], result[f"{name}_upper"], color=_BLUE, alpha=0.2, lw=0
        )
    axes.plot(dates, result[name], color=_BLUE, lw=1, gid=label)


def _smoothed(result: xr.Dataset, variable: str, axes: Axes) -> None:
    _banded(result.sel(variable=variable), "smoothed", axes, "smoothed")
    if variable in result["observable"]:
        axes.plot(
            result["period"], result["data"].sel(observable=variable), ".", color="black", ms=2, gid="data"
        )


def _forecast(result: xr.Dataset, axes: Axes) -> None:
    _banded(result, "forecast", axes, "forecast")
    if "smoothed" in result:
        recent = result["smoothed"].values[-_RECENT:]
        axes.plot(np.arange(1 - len(recent), 1), recent, color=_GREY, lw=1, gid="smoothed")


def decomposition(answers: Answers) -> Iterator[Item]:
    result = answers.first
    parts = result["grouped"].rename(group="shock") if "grouped" in result else result["contribution"]
    panels = [
        Panel(each, partial(_stacked, parts.sel(variable=each)), "period")
        for each in result.attrs["variables"].split()
    ]
    caption = "The line is the smoothed deviation from the steady state and the trend."
    yield from figures(f"{answers.name}/contributions", "Shock decomposition", caption, panels)


def _stacked(parts: xr.DataArray, axes: Axes) -> None:
    styles, periods = Styles([]), parts["period"].values
    edges, ends = np.r_[periods, periods[-1] + 1] - 0.5, np.zeros((2, len(periods)))
    for shock, values in zip(parts["shock"].values.tolist(), parts.values, strict=True):
        colour = "#BBBBBB" if shock == "initial" else styles.colour(shock)
        for end, own in zip(ends, (values.clip(0), values.clip(max=0)), strict=True):
            axes.stairs(end + own, edges, baseline=end.copy(), fill=True, color=colour, alpha=0.75, lw=0)
            end += own
        axes.plot([], [], color=colour, alpha=0.75, lw=6, gid=shock)  # for the legend
    axes.plot(periods, parts.sum("shock"), color="black", lw=0.9)


def identification(answers: Answers) -> Iterator[Item]:
    result = answers.first
    groups = result["group"].values
    verdicts = [
        "identified" if not g else f"in group {g}" if (groups == g).sum() > 1 else "no effect" for g in groups
    ]
    columns = {Column("value"): result["value"], Column("effect", ".2g"): result["effect"]}
    columns |= {
        Column("own share", ".2g"): result["own_share"],
        Column("verdict"): result["group"].copy(data=verdicts),
    }
    caption = (
        f"The observables' means and spectrum have rank {int(result['rank'])} in {len(groups)} parameters. "
        "The effect is their relative change for a relative change in the parameter, and its own share is "
        "what no others can mimic. The parameters of a group can offset one another exactly."
    )
    yield columns_table(f"{answers.name}/identification", "Local identification", caption, columns)
