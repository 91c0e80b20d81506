"""Figures of one case, with a curve for each method."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from hpcdsge.report.items import Item, Panel
from hpcdsge.report.lines import draw_lines, draw_on_states, panel_of
from hpcdsge.report.results import Comparison

_MAX_PERIODS = 120
_MIN_SHARE_OUTSIDE = 0.005  # of a density beyond its curve, for the caption to mention it
_ROUNDING = -15  # in log10; an equation whose errors are all smaller gets no panel


def _slice(state: str, where: dict[str, str], result: xr.Dataset) -> tuple[Any, Any]:
    return result["position"].sel(state=state), result["slices"].sel(where).sel(state=state)


def decision_rules(comparison: Comparison) -> Iterator[Item]:
    fixed = dict(zip(comparison.names("state"), comparison.names("at"), strict=True))
    for state in fixed:
        others = ", ".join(f"{name} = {value:.4g}" for name, value in fixed.items() if name != state)
        panels = [
            panel_of(comparison, name, partial(_slice, state, {"variable": name}), state, draw=draw_on_states)
            for name in comparison.names("variable")
        ]
        caption = others and f"At {others}."
        yield from comparison.figures(state, f"Decision rules along {state}", caption, panels)


def euler_slices(comparison: Comparison) -> Iterator[Item]:
    slices = (
        result["slices"].transpose("equation", "state", ...) for result in comparison.by_method.values()
    )
    is_exact = np.all([np.fmax.reduce(own.values, axis=2) < _ROUNDING for own in slices], axis=0)
    panels = [
        panel_of(
            comparison,
            equation,
            partial(_slice, state, {"equation": equation}),
            state,
            f"log10 error ({unit})",
            draw_on_states,
        )
        for equation, unit, row in zip(*map(comparison.names, ("equation", "unit")), is_exact, strict=True)
        for state in compress(comparison.names("state"), ~row)
    ]
    caption = "The other states are at their steady values, or as near as the box allows."
    yield from comparison.figures("slices", "Euler errors along each state", caption, panels)


def euler_maps(comparison: Comparison) -> Iterator[Item]:
    first = comparison.first
    if "map" not in first or first["map"].ndim < 3 or first["map"].size == 0:
        return
    across, up, *hidden = map(str, first["map"].dims[1:])
    maps = {label: result["map"].max(["equation", *hidden]) for label, result in comparison.by_method.items()}
    maps = {
        label: errors for label, errors in maps.items() if min(errors.shape) > 1 and errors.notnull().any()
    }
    if not maps:
        return
    low = np.floor(min(np.nanquantile(errors, 0.02) for errors in maps.values()))
    high = max(np.ceil(max(np.nanmax(errors) for errors in maps.values())), low + 1)

    def draw(errors: xr.DataArray, axes: Axes) -> None:
        extent = (*errors[across].values[[0, -1]], *errors[up].values[[0, -1]])
        axes.imshow(errors.T, "magma_r", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
        axes.grid(False)

    panels = [Panel(label, partial(draw, errors), across, up) for label, errors in maps.items()]
    caption = f"log10 of the largest error over {' and over '.join(['the equations', *hidden])}."
    yield from comparison.figures("maps", "Maps of Euler errors", caption, panels)


def densities(comparison: Comparison) -> Iterator[Item]:
    def curve(name: str, result: xr.Dataset) -> tuple[Any, Any]:
        return result["position"].sel(variable=name), result["density"].sel(variable=name)

    panels = [panel_of(comparison, name, partial(curve, name)) for name in comparison.names("variable")]
    outside = max(float(result["share_outside"].fillna(0).max()) for result in comparison.by_method.values())
    caption = f"From {comparison.sample}."
    if outside > _MIN_SHARE_OUTSIDE:
        caption += f" Up to {outside:.1%} of a distribution lies beyond its curve."
    yield from comparison.figures("", "Densities", caption, panels)


def responses(comparison: Comparison) -> Iterator[Item]:
    def draw(name: str, shock: str, axes: Axes) -> None:
        for label, result in comparison.by_method.items() if f"{name}_band" in first else ():
            periods, band = _response(f"{name}_band", shock, result)
            colour = comparison.styles.colour(label)
            axes.fill_between(
                periods, band.min("band"), band.max("band"), color=colour, alpha=0.15, linewidth=0
            )
        draw_lines(comparison.by_method, comparison.styles, partial(_response, name, shock), axes)

    first, attrs = comparison.first, comparison.first.attrs
    unit = "standard deviations" if attrs["size_units"] == "std" else "the shock's own units"
    caption = "In per cent of the baseline" if "percent" in attrs else "In each variable's own units"
    caption += f", for a shock of size {attrs['size']:g} in {unit}."
    caption += f" The mean over the starting states: {attrs['start']}." if "start" in attrs else ""
    if "band" in first.dims:
        caption += f" Bands span their quantiles from {first['band'].min():g} to {first['band'].max():g}."
    others = {f"{name}_{end}" for name in first.data_vars for end in ("sampling_error", "baseline", "band")}
    others |= {"multiplier"} if "multiplier" in attrs else set()
    names = [name for name in map(str, first.data_vars) if name not in others]
    for shock in comparison.names("shock"):
        panels = [Panel(name, partial(draw, name, shock), "period") for name in names]
        yield from comparison.figures(shock, f"Responses to {shock}", caption, panels)


def _response(name: str, shock: str, result: xr.Dataset) -> tuple[Any, Any]:
    return result["period"], result[name].sel(shock=shock) if "shock" in result.dims else result[name]


def multipliers(comparison: Comparison) -> Iterator[Item]:
    if ratio := comparison.first.attrs.get("multiplier"):
        panels = [
            panel_of(comparison, f"after {shock}", partial(_response, "multiplier", shock), "period")
            for shock in comparison.names("shock")
        ]
        caption = "The ratio of the two responses, each summed up to the period. The first is that on impact."
        yield from comparison.figures("multiplier", f"Multiplier of {ratio}", caption, panels)


def paths(comparison: Comparison) -> Iterator[Item]:
    def curve(name: str, result: xr.Dataset) -> tuple[Any, Any]:
        path = result[name].isel(replication=0, period=slice(_MAX_PERIODS), missing_dims="ignore")
        return path["period"], path

    names = map(str, comparison.first.data_vars)
    panels = [panel_of(comparison, name, partial(curve, name), "period") for name in names]
    caption = f"The first path, for up to {_MAX_PERIODS} periods. Every method has the same shocks."
    yield from comparison.figures("", "A simulated path", caption, panels)


def expectations(comparison: Comparison) -> Iterator[Item]:
    def curve(name: str, integrand: str, result: xr.Dataset) -> tuple[Any, Any]:
        series = result[name][result["integrand"].values == integrand, :_MAX_PERIODS]
        return series["period"], series.values.T

    panels = [
        panel_of(comparison, f"E[{integrand}]", partial(curve, name, integrand), "period", name)
        for integrand in comparison.names("integrand")
        for name in ("value", "error")
    ]
    yield from comparison.figures("", "Expectations and their errors", "", panels)


def chi_squared(comparison: Comparison) -> Iterator[Item]:
    def curve(equation: str, result: xr.Dataset) -> tuple[Any, Any]:
        own = result.sel(equation=equation)
        probabilities = special.chdtr(own["degrees_of_freedom"].values, own["statistic_quantiles"].values)
        return probabilities, own["quantile"]

    def draw(equation: str, axes: Axes) -> None:
        axes.plot([0, 1], [0, 1], color="0.8", linewidth=3)
        draw_lines(comparison.by_method, comparison.styles, partial(curve, equation), axes)

    panels = [
        Panel(equation, partial(draw, equation), "χ² probability", "share of replications")
        for equation in comparison.names_with_values("statistic", "equation")
    ]
    caption = f"An accurate solution follows the grey diagonal. From {comparison.sample}."
    title = "Den Haan–Marcet statistic against its χ² distribution"
    yield from comparison.figures("distribution", title, caption, panels)
