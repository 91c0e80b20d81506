"""Tables and figures of a solve repeated on independent draws, as parameterized expectations can be."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.report.boxes import BOX_CAPTION, BOX_QUANTILES, draw_boxes
from hpcdsge.report.items import Cell, Column, Item, Panel, Table, figures
from hpcdsge.report.results import Scope
from hpcdsge.report.style import Styles

Records = Mapping[str, xr.Dataset]  # stored solutions, by method


def replications(case: Scope) -> Iterator[Item]:
    records = {
        entry.label: case.store.group(f"{entry.path}/solution").to_dataset()
        for entry in case.solved
        if entry.options.get("replications", 1) > 1
    }
    if not records:
        return
    name, styles = f"{case.name}/replications", case.styles
    titles = ("method", "converged", "failed", "selected", "criterion", "nearest", "farthest")
    caption = "Replications by their distance from the median of all, under each criterion."
    yield Table(name, "Replications", caption, list(map(Column, titles)), partial(_choices, records))

    expectations = _labels(records, "expectation")
    panels = [
        Panel(
            term, partial(_boxes, records, styles, expectation, term), expectation * (len(expectations) > 1)
        )
        for expectation in expectations
        for term in _labels(records, "term")
    ]
    yield from figures(f"{name}/coefficients", "Coefficients", BOX_CAPTION, panels)
    for kind in _labels(records, "kind"):
        panels = [
            Panel(variable, partial(_bands, records, styles, kind, variable), "period")
            for variable in _labels(records, "variable")
        ]
        caption = "The median over replications, in a band that holds 95% of them."
        yield from figures(f"{name}/{kind}", f"Responses to a {kind} shock", caption, panels)
    panels = [
        Panel(criterion, partial(_errors, records, styles, criterion), "replications", "distance")
        for criterion in _labels(records, "criterion")
    ]
    caption = "How far from the median of all is the replication that the first few would select."
    yield from figures(f"{name}/error", "Error against the number of replications", caption, panels)


def _labels(records: Records, dimension: str) -> list[str]:
    return list(
        dict.fromkeys(label for record in records.values() for label in record[dimension].values.tolist())
    )


def _select(records: Records, **labels: str) -> Iterator[tuple[str, xr.Dataset]]:
    """Select `labels` in each method that has them. Methods may differ in their terms and variables."""
    for method, record in records.items():
        if all(label in record[dimension].values for dimension, label in labels.items()):
            yield method, record.sel(labels)


def _choices(records: Records) -> Iterator[list[Cell]]:
    for method, record in records.items():
        failed = int((record["failure"] != "").sum())
        counts = [record.sizes["replication"] - failed, failed, int(record["selected"])]
        criteria = record["criterion"].values.tolist()
        for criterion, choice in zip(criteria, record["choice"].values, strict=True):
            yield [method, *counts, criterion, *(int(number) if number >= 0 else None for number in choice)]


def _boxes(records: Records, styles: Styles, expectation: str, term: str, axes: Axes) -> None:
    quantiles = {
        method: np.quantile(
            record["coefficients"].values[record["failure"].values == ""], BOX_QUANTILES
        ).tolist()
        for method, record in _select(records, expectation=expectation, term=term)
    }
    draw_boxes(quantiles, styles, axes)


def _bands(records: Records, styles: Styles, kind: str, variable: str, axes: Axes) -> None:
    for method, record in _select(records, kind=kind, variable=variable):
        low, median, high = record["band"].sel(quantile=[0.025, 0.5, 0.975]).values
        axes.fill_between(record["period"], low, high, color=styles.colour(method), alpha=0.18, linewidth=0)
        axes.plot(record["period"], median, **styles.line(method))


def _errors(records: Records, styles: Styles, criterion: str, axes: Axes) -> None:
    for method, record in _select(records, criterion=criterion):
        axes.plot(record["count"], record["error"].sel(extreme="nearest"), **styles.line(method))
    axes.set_ylim(bottom=0)
