"""The figures of a perfect-foresight, extended or piecewise-linear path."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.report.commands import Answers
from hpcdsge.report.items import Column, Item, Panel, Table, figures
from hpcdsge.report.lines import draw_lines
from hpcdsge.report.style import Styles


def items(answers: Answers) -> Iterator[Item]:
    result = answers.first
    yield _summary(f"{answers.name}/summary", result)
    if "regime" in result and result.sizes["constraint"]:
        yield spells(f"{answers.name}/spells", result["regime"])
    curves = _curves(result)
    for method, other in list(answers.by_method.items())[1:]:
        for name in other["variable"].values.tolist():
            curves[name][method] = other["path"].sel(variable=name)
    # Each rplot or occbin_graph of the file has a line of names. An empty one stands for all variables.
    plots = [line.split() for line in result.attrs.get("plots", "").splitlines()]
    plots = (
        [[name for name in names if name in curves] for names in plots]
        if "variables" not in result.attrs
        else []
    )
    everything = result["variable"].values.tolist()
    if "linear" in result:
        names = dict.fromkeys(name for each in plots or [[]] for name in each or everything)
        panels = [panel(name, curves[name], answers.styles) for name in names]
        caption = "In levels. The linear path ignores the constraints."
    else:
        groups = dict.fromkeys(tuple(names) for names in plots if names) or [(name,) for name in everything]
        panels = [
            panel(
                ", ".join(names),
                {name * (len(names) > 1): curves[name][""] for name in names},
                answers.styles,
            )
            for names in groups
        ]
        caption = "In levels."
    yield from figures(f"{answers.name}/path", "Simulated path", caption, panels)


def panel(title: str, curves: Mapping[str, xr.DataArray], styles: Styles) -> Panel:
    return Panel(title, partial(_draw, curves, styles), "period")


def _draw(curves: Mapping[str, xr.DataArray], styles: Styles, axes: Axes) -> None:
    draw_lines(curves, Styles([]) if "" in curves else styles, lambda curve: (curve["period"], curve), axes)


def _curves(result: xr.Dataset) -> dict[str, dict[str, xr.DataArray]]:
    """By the name of a variable or shock, and then by the label in the legend."""
    labels = (
        {"path": result.attrs.get("answered_by", "piecewise linear"), "linear": "linear"}
        if "linear" in result
        else {"path": ""}
    )
    found = {
        name: {label: result[array].sel(variable=name) for array, label in labels.items()}
        for name in result["variable"].values.tolist()
    }
    return found | {
        name: {"": result["shock_path"].sel(shock=name)} for name in result["shock"].values.tolist()
    }


def _summary(name: str, result: xr.Dataset) -> Table:
    path, count = result["path"].values, result.sizes["period"]
    columns = {"period 1": path[:, 0], "lowest": path.min(axis=1), "highest": path.max(axis=1)}
    columns[f"period {count}"] = path[:, -1]
    caption = f"The largest residual is {result.attrs['residual']:.1e}." if "residual" in result.attrs else ""
    return Table(
        name,
        f"A path of {count} periods",
        caption,
        [Column("variable"), *(Column(title, ".6g") for title in columns)],
        lambda: zip(result["variable"].values.tolist(), *(x.tolist() for x in columns.values()), strict=True),
    )


def spells(name: str, regime: xr.DataArray) -> Table:
    def rows() -> Iterator[list[str | int]]:
        for constraint, flags in zip(regime["constraint"].values.tolist(), regime.values, strict=True):
            edges = np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2).tolist()
            listed = ", ".join(f"{a + 1} to {b}" if b > a + 1 else str(b) for a, b in edges[:8])
            yield [constraint, listed + ", ..." * bool(edges[8:]) or "none", int(flags.sum())]

    caption = "The periods in which each constraint is not as in the steady state."
    return Table(name, "Regimes", caption, [Column("constraint"), Column("periods"), Column("count")], rows)
