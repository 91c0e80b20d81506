"""Figures of the stored solutions themselves, for a job without `decision_rules`."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from matplotlib.axes import Axes

from hpcdsge.numerics import Floats
from hpcdsge.report.items import Item, Panel, figures
from hpcdsge.report.lines import draw_lines, typical_range
from hpcdsge.report.results import Scope

_POINTS = 101


def stored_policies(case: Scope) -> Iterator[Item]:
    """Plot each decision rule along each state. It is evaluated afresh, as a grid may be too coarse."""
    if "decision_rules" in case.comparisons:
        return
    tables = [case.store.policy(entry.label, entry.case, entry.model) for entry in case.solved]
    tables = [table for table in tables if "point" not in table.dims and table.data_vars]
    if not tables:
        return
    model = case.store.model(case.case, case.model)
    fixed = dict(zip(model.states, model.steady_state_point, strict=True))
    dimensions = next(iter(tables[0].data_vars.values())).dims
    axes_of = {
        state: np.linspace(*typical_range(table[dimension].values for table in tables), _POINTS)
        for state, dimension in zip(fixed, dimensions, strict=True)
    }

    @cache
    def cuts(label: str) -> dict[str, dict[str, Floats]]:
        solution = case.store.solution(label, case.case, case.model)
        return {state: solution.policy(**fixed | {state: axis}) for state, axis in axes_of.items()}

    def draw(name: str, state: str, axes: Axes) -> None:
        values = {entry.label: cuts(entry.label)[state][name] for entry in case.solved}
        draw_lines(values, case.styles, lambda own: (axes_of[state], own), axes)

    caption = "The other states are at their steady values." if len(fixed) > 1 else ""
    for state in fixed:
        panels = [
            Panel(name, partial(draw, name, state), state) for name in model.variables if name not in fixed
        ]
        yield from figures(f"{case.name}/policy/{state}", f"Policies along {state}", caption, panels)
