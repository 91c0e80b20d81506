"""Figures of the stored solutions themselves, for a job without `decision_rules`."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcdsge.numerics import Floats
from hpcdsge.report.failures import with_failures
from hpcdsge.report.items import Item, Panel, figures
from hpcdsge.report.lines import draw_lines, typical_range
from hpcdsge.report.results import Scope

_POINTS = 101


def stored_policies(case: Scope) -> Iterator[Item]:
    """Plot each decision rule along each state. It is evaluated afresh, as a grid may be too coarse."""
    if "decision_rules" in case.comparisons:
        return
    # The names are found once for a sweep, since making a case's model costs more than all its tables.
    key = "policy", *((entry.label, entry.method) for entry in case.solved)
    if key not in case.shared:
        model = case.store.model(case.case, case.model) if _grids(case) else None
        case.shared[key] = (model.states, model.variables) if model else ((), ())
    states, variables = case.shared[key]

    @cache
    def axes_of() -> dict[str, Floats]:
        tables = _grids(case)
        dimensions = next(iter(tables[0].data_vars.values())).dims
        return {
            state: np.linspace(*typical_range(table[dimension].values for table in tables), _POINTS)
            for state, dimension in zip(states, dimensions, strict=True)
        }

    @cache
    def cuts(label: str) -> dict[str, dict[str, Floats]]:
        solution = case.store.solution(label, case.case, case.model)
        fixed = dict(zip(states, solution.model.steady_state_point, strict=True))
        return {state: solution.policy(**fixed | {state: axis}) for state, axis in axes_of().items()}

    def draw(name: str, state: str, axes: Axes) -> None:
        values = {entry.label: cuts(entry.label)[state][name] for entry in case.solved}
        draw_lines(values, case.styles, lambda own: (axes_of()[state], own), axes)

    caption = "The other states are at their steady values." if len(states) > 1 else ""
    for state in states:
        panels = [Panel(name, partial(draw, name, state), state) for name in variables if name not in states]
        for figure in figures(f"{case.name}/policy/{state}", f"Policies along {state}", caption, panels):
            yield with_failures(figure, case.failed(), case.case_names)


def _grids(case: Scope) -> list[xr.Dataset]:
    """The stored policies that lie on a grid of the states."""
    tables = [case.store.result(f"{entry.path}/policy") for entry in case.solved]
    return [table for table in tables if "point" not in table.dims and table.data_vars]
