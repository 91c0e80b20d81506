"""A panel with one curve for each method."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from statistics import median_high, median_low
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from hpcdsge.numerics import Floats
from hpcdsge.report.items import Panel
from hpcdsge.report.results import Comparison
from hpcdsge.report.style import Styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
Results = Mapping[str, xr.Dataset]  # by method
Curve = Callable[[xr.Dataset], tuple[Any, Any]]


def draw_lines(
    results: Mapping[str, T], styles: Styles, curve: Callable[[T], tuple[Any, Any]], axes: Axes
) -> None:
    for label, result in results.items():
        x, y = curve(result)
        axes.plot(np.asarray(x), np.asarray(y), **styles.line(label))
    low, high = axes.get_ylim()
    if high - low < 1e-9 * abs(high):  # the curve is constant, so do not magnify its rounding errors
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def typical_range(axes: Iterable[Floats]) -> tuple[float, float]:
    """The median, across methods, of the ends of a state's range. One poor method may stray far."""
    lows, highs = zip(*((axis.min(), axis.max()) for axis in axes), strict=True)
    return median_low(lows), median_high(highs)


def draw_on_states(results: Results, styles: Styles, curve: Curve, axes: Axes) -> None:
    """Like `draw_lines`, but over the methods' typical range of the state."""
    first, last = typical_range(np.asarray(curve(result)[0]) for result in results.values())

    def within(result: xr.Dataset) -> tuple[Any, Any]:
        x, y = map(np.asarray, curve(result))
        shown = np.abs(x - (first + last) / 2) <= 0.55 * (last - first)
        return (x[shown], y[shown]) if shown.sum() > 1 else (x, y)

    draw_lines(results, styles, within, axes)


def panel_of(
    comparison: Comparison,
    title: str,
    curve: Curve,
    x_label: str = "",
    y_label: str = "",
    draw: Callable[[Results, Styles, Curve, Axes], None] = draw_lines,
) -> Panel:
    return Panel(
        title, lambda axes: draw(comparison.by_method, comparison.styles, curve, axes), x_label, y_label
    )
