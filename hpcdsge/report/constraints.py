"""How often and where each occasionally binding constraint binds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.report.failures import with_failures
from hpcdsge.report.items import Cell, Column, Item, Panel, Table
from hpcdsge.report.lines import panel_of
from hpcdsge.report.results import Comparison, Scope
from hpcdsge.report.tabulating import Source, table_of

_MIN_VISITS = 5e-4  # a bin that holds a smaller share of the periods is mostly noise, and is not drawn


def shares(comparison: Comparison) -> Iterator[Item]:
    columns: dict[Column, Source] = {
        Column("binds", ".1%"): "share_binding",
        Column("mean spell", ".1f"): "mean_spell",
        Column("broken", ".1%"): "share_violated",
        Column("largest violation", ".1e"): "largest_violation",
        Column("complementarity error", ".1e"): "complementarity_error",
    }
    caption = f"Shares of periods; one past the bound counts as binding too. {comparison.means_note}"
    yield table_of(comparison, "", "How often constraints bind", caption, ["constraint"], columns)


def solvers_shares(model: Scope) -> Iterator[Item]:
    """The share of periods that each global solver found to bind, for a job without the analysis."""
    entries = [entry for entry in model.solved if "share_binding" in entry.diagnostics]
    if "constraints" in model.comparisons or not entries:
        return
    rows: list[list[Cell]] = [
        [e.case, e.label, e.diagnostics["share_binding"], e.diagnostics.get("shares_binding", "")]
        for e in entries
    ]
    columns = [Column("case"), Column("method"), Column("any binds", ".1%"), Column("each")]
    caption = "Shares of the ergodic set, from each solver's own check. The analysis constraints shows where."
    table = Table(f"{model.name}/share_binding", "How often constraints bind", caption, columns, lambda: rows)
    yield with_failures(table, model.failed(), model.case_names)


def regions(comparison: Comparison) -> Iterator[Item]:
    plane = [str(name) for name in comparison.first["region"].dims[1:]]
    if len(plane) < 2 or any(np.ptp(comparison.first[name].values) == 0 for name in plane):
        return

    def draw(constraint: str, axes: Axes) -> None:
        for label, result in comparison.by_method.items():
            x, y = (result[name].values for name in plane)
            region, line = result["region"].sel(constraint=constraint).values.T, comparison.styles.line(label)
            alpha = 0.3 / len(comparison.by_method)
            axes.contourf(x, y, region, [0.5, 1.5], colors=[line["color"]], alpha=alpha)
            axes.contour(x, y, region, [0.5], colors=[line["color"]], linestyles=[line["linestyle"]])
            axes.plot([], [], **line)  # for the legend
        # Methods have boxes of their own, and are compared where those overlap.
        for name, limits in zip(plane, ("xlim", "ylim"), strict=True):
            low = max(result[name].values[0] for result in comparison.by_method.values())
            high = min(result[name].values[-1] for result in comparison.by_method.values())
            if low < high:
                axes.update({limits: (low, high)})

    fixed = zip(comparison.names("state"), comparison.names("at"), strict=True)
    others = ", ".join(f"{name} = {value:.4g}" for name, value in fixed if not np.isnan(value))
    caption = "In the shaded region the constraint binds, or is broken." + (others and f" At {others}.")
    panels = [
        Panel(name, partial(draw, name), plane[0], "".join(plane[1:]))
        for name in comparison.names("constraint")
    ]
    yield from comparison.figures("regions", "Where constraints bind", caption, panels)


def spells(comparison: Comparison) -> Iterator[Item]:
    def curve(constraint: str, result: xr.Dataset) -> tuple[Any, Any]:
        shares = result["spell_share"].sel(constraint=constraint)
        return result["length"], 100 * shares.where(shares.cumsum() - shares < 0.999)

    if all("spell_share" in result for result in comparison.by_method.values()):  # release 0.1.0 has none
        panels = [
            panel_of(comparison, name, partial(curve, name), "length, in periods", "% of spells")
            for name in comparison.names_with_values("spell_share", "constraint")
        ]
        title = "How long spells at a bound last"
        yield from comparison.figures("spells", title, f"From {comparison.sample}.", panels)


def profiles(comparison: Comparison) -> Iterator[Item]:
    """The share of periods in which each constraint binds, as a function of each state."""

    def curve(constraint: str, state: str, result: xr.Dataset) -> tuple[Any, Any]:
        own = result.sel(constraint=constraint, state=state)
        return own["position"], 100 * own["share_by_state"].where(own["visits"] > _MIN_VISITS)

    panels = [
        panel_of(comparison, name, partial(curve, name, state), state, "binds, % of periods")
        for name in comparison.names("constraint")
        for state in comparison.names("state")
    ]
    title = "How often constraints bind, given one state"
    yield from comparison.figures("by_state", title, f"From {comparison.sample}.", panels)
