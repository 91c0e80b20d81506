"""Points dealt into panels, and drawn as curves along one dimension or as a heat map over two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcdsge.errors import InputError, unknown
from hpcdsge.report.items import Figure, Item, Panel, figures
from hpcdsge.report.paper.naming import Naming
from hpcdsge.report.paper.points import Gathered, Point, varying
from hpcdsge.report.style import Styles
from hpcdsge.store.exhibits import FigureLayout, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 12  # on a curve


def figures_of(
    name: str, title: str, layout: FigureLayout, gathered: Sequence[Gathered], naming: Naming
) -> list[Item]:
    """Each array and each variable has a panel. Whatever else varies has a curve in it, or another map."""
    points, plane = (
        [point for each in gathered for point in each.points],
        [layout.x, *filter(None, [layout.y])],
    )
    for own in (each.points for each in gathered if any(point.value is not None for point in each.points)):
        known = dict.fromkeys(dim for point in own for dim in point.where)
        for dim in (dim for dim in plane if dim not in known):
            raise InputError(unknown("dimension to draw along", dim, known))
    for dim in (dim for dim in layout.apart if not any(dim in point.where for point in points)):
        raise InputError(unknown("dimension", dim, points[0].where))
    styles, panels = Styles([]), []
    # A case keeps its colour and its name in a panel that has no other.
    of_job = varying(
        Point({d: x for d, x in p.where.items() if d not in each.in_arrays | {"source"}}, 0)
        for each in gathered
        for p in each.points
    )
    for numbers, own, _ in gathered:
        others = [dim for dim in dict.fromkeys([*of_job, *varying(own)]) if dim not in plane]
        apart = [dim for dim in others if layout.y or dim in ("array", "variable", *layout.apart)]
        for group in _grouped(own, apart):
            heading = naming.heading(numbers, group[0].where, apart)
            if layout.y:
                draw = partial(_heat_map, group, layout.x, layout.y, naming)
            else:
                within = [dim for dim in others if dim not in apart]
                curves = {str(naming.labels(each[0].where, within)): each for each in _grouped(group, within)}
                draw = partial(_curves, curves, layout, naming, styles)
            x_label, y_label = (naming.name(dim) if dim else "" for dim in (layout.x, layout.y))
            panels.append(Panel(heading, draw, x_label, y_label, has_scale=bool(layout.y)))
    caption = layout.caption + " Bands reach two standard errors." * (layout.errors and not layout.y)
    note = "× failed" * any(point.value is None for point in points)
    texts = [*layout.labels.values(), *(each.label or "" for each in layout.panels)]
    has_math = any(text.count("$") > 1 for text in texts)
    found = figures(name, title, caption.strip(), panels)
    return [replace(each, note=note, has_math=has_math) for each in found if isinstance(each, Figure)]


def _grouped(points: Sequence[Point], dims: Sequence[str]) -> list[list[Point]]:
    groups: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(tuple(map(point.where.get, dims)), []).append(point)
    return [*groups.values()]


def _positions(points: Sequence[Point], dim: str, naming: Naming, axis: Any) -> dict[Label, float]:
    """Numbers stand at their values, and names in their order."""
    labels = dict.fromkeys(point.where[dim] for point in points if dim in point.where)
    if not any(isinstance(label, str) for label in labels):
        return {label: float(label) for label in sorted(labels)}
    axis.set_ticks(range(len(labels)), [naming.label(dim, label) for label in labels])
    return {label: float(place) for place, label in enumerate(labels)}


def _curves(
    curves: dict[str, list[Point]], layout: FigureLayout, naming: Naming, styles: Styles, axes: Axes
) -> None:
    positions = _positions([point for own in curves.values() for point in own], layout.x, naming, axes.xaxis)
    x = np.array([*positions.values()])
    for number, (label, own) in enumerate(curves.items()):
        by_label = {point.where.get(layout.x): point for point in own}
        along = [by_label.get(each, Point({}, np.nan)) for each in positions]
        y, errors = (np.array([each[part] for each in along], float) for part in (1, 2))
        style = styles.line(label)
        if all(point.value is None for point in own):
            axes.plot([], [], **style)[0].set_gid(f"{label} (failed)".strip())
            continue
        axes.plot(
            x, y, **style, marker="o" * (len(x) <= _MOST_MARKERS and layout.x != "period"), markersize=3
        )
        if layout.errors:
            axes.fill_between(
                x, y - 2 * errors, y + 2 * errors, color=style["color"], alpha=0.15, linewidth=0
            )
        if failed := [at for at, point in zip(x, along, strict=True) if point.value is None]:
            height, edge = np.full(len(failed), 0.04 + 0.05 * number), axes.get_xaxis_transform()
            axes.plot(failed, height, "x", color=style["color"], transform=edge)
            axes.update_datalim([(at, 0) for at in failed], updatey=False)
    axes.autoscale_view()


def _heat_map(points: Sequence[Point], across: str, up: str, naming: Naming, axes: Axes) -> None:
    x, y = _positions(points, across, naming, axes.xaxis), _positions(points, up, naming, axes.yaxis)
    rows, columns = ({label: at for at, label in enumerate(labels)} for labels in (y, x))
    values = np.full((len(y), len(x)), np.nan)
    for where, value, _ in (point for point in points if across in point.where and up in point.where):
        if value is None:
            axes.plot(x[where[across]], y[where[up]], "x", color="black")
        else:
            values[rows[where[up]], columns[where[across]]] = value
    if values.size:
        mesh = axes.pcolormesh([*x.values()], [*y.values()], values, shading="nearest", cmap="viridis")
        if not np.isnan(values).all():
            axes.figure.colorbar(mesh, axes.inset_axes((1.03, 0, 0.04, 1)))
    axes.grid(False)
