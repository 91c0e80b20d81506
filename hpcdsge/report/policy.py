"""Welfare, and the search for the best simple rule."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.report.items import Cell, Column, Item, Panel, Table, figures
from hpcdsge.report.results import Comparison, Scope
from hpcdsge.simulation.summary import ERROR
from hpcdsge.store import Store, TaskEntry

_KINDS = ("conditional", "unconditional")
_TRIED, _UNSOLVED, _BEST = "#0072B2", "#D55E00", "#000000"


def welfare(comparison: Comparison) -> Iterator[Item]:
    results = {entry.path: result for entry, result in comparison}

    def table(name: str, title: str, caption: str, ending: str, number_format: str) -> Table:
        columns = {Column(kind, number_format): kind + ending for kind in _KINDS}
        if any(_KINDS[0] + ending + ERROR in result for result in results.values()):
            columns |= {Column(f"sampling error, {kind}", ".1e"): kind + ending + ERROR for kind in _KINDS}
        if not ending:
            columns[Column("steady state", number_format)] = "steady_state"

        def rows() -> Iterator[list[Cell]]:
            for entry in comparison.entries:
                result, factor = results[entry.path], 100 if ending else 1
                cells = [factor * float(result[x]) if x in result else None for x in columns.values()]
                yield [entry.case, entry.label, *cells, result.attrs["source"]]

        titles = [Column("case"), Column("method"), *columns, Column("source")]
        return Table(comparison.name + name, comparison.title(title), caption, titles, rows)

    caption = "Conditional welfare has no shock in its first period. Unconditional is the ergodic mean."
    yield table("", "Welfare", caption, "", ".8g")
    if "base" in comparison.first.attrs:
        caption = (
            f"The per cent that consumption in the base ({comparison.first.attrs['base']}) must rise for it "
            "to be as good. Both economies start from the base's states."
        )
        yield table("/gain", "Welfare gains", caption, "_gain", ".4f")


def rules(case: Scope) -> Iterator[Item]:
    for task in case.store.rules:
        place, _, label = task.path[1:].rpartition("/")
        if place == case.name:
            yield from searched(case.store, task, f"The best rule: {label}")


def searched(store: Store, task: TaskEntry, title: str) -> Iterator[Item]:
    if task.failure:
        yield Table(task.path[1:], title, "", [Column("failed")], lambda: [[task.failure]])
    else:
        yield from best_rule(task.path[1:], title, store.result(task.path))


def best_rule(name: str, title: str, result: xr.Dataset) -> Iterator[Item]:
    attrs, measure = result.attrs, "loss" if "loss" in result else "welfare"
    label = measure if measure == "loss" else f"{attrs['criterion']} welfare"
    arrays = [result[each].values.tolist() for each in ("parameter", "estimate", "start", "lower", "upper")]
    rows: list[list[Cell]] = [list(row) for row in zip(*arrays, strict=True)]
    rows.append([label, float(result[measure]), float(result[f"{measure}_at_start"]), "", ""])
    columns = [Column(each, ".7g") for each in ("", "best", "start", "lower bound", "upper bound")]
    caption = f"From {attrs['evaluations']} candidates, solved by {attrs['solver']}."
    caption += f" Among them were {attrs['failures']}." * bool(attrs["unsolved"])
    yield Table(f"{name}/best", title, caption, columns, lambda: rows)

    gaps = np.abs(result[f"candidate_{measure}"].values - float(result[measure]))

    def draw(parameter: str, axes: Axes) -> None:
        own = result.sel(parameter=parameter)
        tried, is_unsolved = own["candidates"].values, np.isnan(gaps)
        axes.plot(tried[gaps > 0], np.log10(gaps[gaps > 0]), ".", color=_TRIED, markersize=3)
        top = axes.get_xaxis_transform()
        axes.plot(tried[is_unsolved], np.full(is_unsolved.sum(), 0.97), "x", color=_UNSOLVED, transform=top)
        axes.axvline(float(own["estimate"]), color=_BEST, linewidth=0.8)
        axes.margins(y=0.1)

    y_label = "log10 of the loss above the best" if measure == "loss" else "log10 of welfare forgone"
    panels = [Panel(each, partial(draw, each), each, y_label) for each in result["parameter"].values.tolist()]
    caption = "A dot for each candidate, a cross for each that has no solution, and a line at the best."
    yield from figures(f"{name}/candidates", "The candidates", caption, panels)
