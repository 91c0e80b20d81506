"""Panels for a result that has no figure of its own: curves, bars or a map for each array."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hpcdsge.report.items import Panel
from hpcdsge.report.lines import draw_lines
from hpcdsge.report.style import Styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DERIVED = "_sampling_error", "_spread", "_quantiles"
_MAX_CURVES = 13


def panels(results: Mapping[str, xr.Dataset], styles: Styles) -> list[Panel]:
    """Single numbers are drawn only if there is nothing else, or if there are several results to compare."""
    found: list[tuple[str, dict[str, xr.DataArray]]] = []
    scalars = found.copy()
    for name, array in next(iter(results.values())).data_vars.items():
        if array.dtype.kind in "fiu" and not str(name).endswith(_DERIVED) and array.notnull().any():
            arrays = {label: result[name] for label, result in results.items() if name in result}
            (found if array.ndim or len(arrays) > 1 else scalars).append(
                (str(name).replace("_", " "), arrays)
            )
    return [panel for title, arrays in found or scalars for panel in _panels_of(title, arrays, styles)]


def _panels_of(title: str, arrays: Mapping[str, xr.DataArray], styles: Styles) -> Iterator[Panel]:
    array = next(iter(arrays.values()))
    last = str(array.dims[-1]) if array.dims else ""
    is_series = bool(last) and array[last].dtype.kind in "fiu" and array.shape[-1] > 1
    if array.ndim > 2 or (array.ndim == 2 and is_series and (last in ("period", "date") or len(arrays) > 1)):
        for at, label in enumerate(array[array.dims[0]].values.tolist()):
            own = {
                key: each.sel({array.dims[0]: label}) if array.dims[0] in each.indexes else each[at]
                for key, each in arrays.items()
            }
            yield from _panels_of(f"{title}: {label}", own, styles)
    elif array.ndim < 2:
        yield Panel(title, partial(_curves if is_series else _bars, arrays, styles), last * is_series)
    else:
        draw = _labelled_curves if is_series and len(array) <= _MAX_CURVES else _map
        for label, each in arrays.items():
            yield Panel(f"{title}: {label}" if label else title, partial(draw, each), last * is_series)


def _curves(arrays: Mapping[str, xr.DataArray], styles: Styles, axes: Axes) -> None:
    draw_lines(arrays, styles, lambda array: (array[array.dims[0]], array), axes)


def _labelled_curves(array: xr.DataArray, axes: Axes) -> None:
    rows = dict(zip(map(str, array[array.dims[0]].values), array, strict=True))
    styles = Styles(rows)
    for label, row in rows.items():
        axes.plot(row[row.dims[0]], row, label=label, **styles.line(label))[0].set_gid(None)
    axes.legend(fontsize="small", ncols=1 + len(rows) // 6)


def _bars(arrays: Mapping[str, xr.DataArray], styles: Styles, axes: Axes) -> None:
    first, height = next(iter(arrays.values())), 0.8 / len(arrays)
    for number, (label, array) in enumerate(arrays.items()):
        values = np.ravel(array.reindex_like(first) if array.ndim else array)
        axes.barh(
            np.arange(len(values)) + height * (number + 0.5) - 0.4, values, height, color=styles.colour(label)
        )
        axes.plot([], [], color=styles.colour(label), linewidth=5, gid=label)
    labels = first[first.dims[0]].values.tolist() if first.ndim else [""]
    axes.set_yticks(range(len(labels)), _short(labels), fontsize=min(8.5, 100 / len(labels)))
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def _short(labels: list[object]) -> list[str]:
    """Folded and cut to fit a panel's margin."""
    return [textwrap.fill(str(label), 10, max_lines=2, placeholder="…") for label in labels]


def _map(array: xr.DataArray, axes: Axes) -> None:
    """Darker is larger, and red is negative. Small maps have their numbers written in."""
    largest, size = float(np.abs(array).max()) or 1, min(8.5, 90 / max(array.shape))
    axes.pcolormesh(array.values, cmap="RdBu", vmin=-1.8 * largest, vmax=1.8 * largest)
    for axis, dim in zip((axes.yaxis, axes.xaxis), array.dims, strict=True):
        axis.set_ticks(np.arange(array.sizes[dim]) + 0.5, _short(array[dim].values.tolist()), fontsize=size)
    for (row, column), value in np.ndenumerate(array.values) if max(array.shape) <= 12 else ():
        text = f"{value:z.2f}" if 0.1 <= largest < 100 else f"{value:.1g}"
        axes.text(
            column + 0.5,
            row + 0.5,
            text * bool(np.isfinite(value)),
            ha="center",
            va="center",
            fontsize=min(size, 45 / array.shape[1]),
        )
    axes.tick_params(axis="x", labelrotation=45 if array.shape[1] > 5 else 0, pad=1)
    axes.invert_yaxis()
    axes.grid(False)
