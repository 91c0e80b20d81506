"""One figure of a solution or of any result, without a store."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hpcdsge.errors import InputError, unknown, warn
from hpcdsge.report import any_arrays, drawing
from hpcdsge.report.commands import Answers
from hpcdsge.report.contents import SECTIONS
from hpcdsge.report.estimation import fit_figures
from hpcdsge.report.items import Figure, Item, Panel
from hpcdsge.report.lines import draw_lines, typical_range
from hpcdsge.report.policy import best_rule
from hpcdsge.report.results import Comparison
from hpcdsge.report.style import Styles
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.solution import Solution
from hpcdsge.store import AnalysisEntry, Entry

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

_MAX_PANELS = 30


def plot(
    result: Solution | xr.Dataset | Mapping[str, Solution] | Mapping[str, xr.Dataset],
    variables: str | Sequence[str] | None = None,
    *,
    shock: str | Sequence[str] | None = None,
    state: str | Sequence[str] | None = None,
) -> matplotlib.figure.Figure:
    """Draw a solution's decision rules, or the result of any analysis, command or estimation.

    Parameters
    ----------
    result : Solution, xarray.Dataset, or a mapping from labels to either
        Those in a mapping are drawn over each other, and must be of one kind.
    variables : str or list of str, optional
        The variables to draw. By default all, in at most 30 panels.
    shock : str or list of str, optional
        The shocks whose responses or shares to draw.
    state : str or list of str, optional
        The states along which to draw decision rules. The others are at their steady values.

    Returns
    -------
    matplotlib.figure.Figure
        It belongs to pyplot, so ``pyplot.show()`` and a notebook show it.

    Raises
    ------
    InputError
        If a name is unknown, or there is nothing to draw.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth")
    >>> solutions = {f"order {n}": hd.solve(model, "perturbation", order=n) for n in (1, 2)}
    >>> figure = hd.plot(solutions, ["c", "l"], state="k_lag")
    >>> [axes.get_title() for axes in figure.axes]
    ['c', 'l']
    """
    is_several = isinstance(result, Mapping) and not isinstance(result, xr.Dataset)
    labelled: Any = result if is_several else {"": result}
    given = {str(label): each for label, each in labelled.items()}
    asked = {"variable": variables, "shock": shock, "state": state}
    chosen = {
        dim: [names] if isinstance(names, str) else [*names]
        for dim, names in asked.items()
        if names is not None
    }
    styles = Styles(given)
    if given and all(isinstance(each, Solution) for each in given.values()):
        panels = _decision_rules(given, chosen, styles)
    elif given and all(isinstance(each, xr.Dataset) for each in given.values()):
        panels = _panels({label: _narrowed(each, chosen) for label, each in given.items()}, styles)
    else:
        raise InputError(
            f"plot takes a solution, a result, or a mapping of either; not a {type(result).__name__}"
        )
    if not panels:
        raise InputError("there is nothing to draw in this result")
    if len(panels) > _MAX_PANELS:
        warn(f"{_MAX_PANELS} of {len(panels)} panels are drawn; choose by variables, shock or state")
    return drawing.shown(Figure("", "", "", panels[:_MAX_PANELS]))


def _among(kind: str, names: Sequence[str], known: Sequence[str]) -> list[str]:
    for name in names:
        if name not in known:
            raise InputError(unknown(kind, str(name), known))
    return [*names]


def _decision_rules(
    solutions: Mapping[str, Solution], chosen: Mapping[str, list[str]], styles: Styles
) -> list[Panel]:
    """Each state runs over the solutions' bounds, or else over three standard deviations to either side."""
    models = [solution.model for solution in solutions.values()]
    states = [name for name in models[0].states if all(name in model.states for model in models)]
    shared = [name for name in models[0].variables if all(name in model.variables for model in models)]
    names = _among(
        "variable", chosen.get("variable", [name for name in shared if name not in states]), shared
    )
    _among("shock", chosen.get("shock", []), [])

    def range_of(solution: Solution, state: str) -> Any:
        row = solution.model.states.index(state)
        steady, std = solution.model.steady_state_point[row], dynamics_of(solution.model).state_std[row]
        width = 3 * std or 0.1 * abs(steady) or 0.1
        return np.array((solution.bounds or {}).get(state, (steady - width, steady + width)))

    def draw(name: str, state: str, axes: Axes) -> None:
        axis = np.linspace(*typical_range(range_of(each, state) for each in solutions.values()), 101)

        def curve(solution: Solution) -> tuple[Any, Any]:
            fixed = dict(zip(solution.model.states, solution.model.steady_state_point, strict=True))
            return axis, solution.policy(**fixed | {state: axis})[name]

        draw_lines(solutions, styles, curve, axes)

    along = _among("state", chosen.get("state", states), states)
    return [Panel(name, partial(draw, name, state), state) for state in along for name in names]


def _narrowed(result: xr.Dataset, chosen: Mapping[str, list[str]]) -> xr.Dataset:
    """Responses and paths have an array for each variable, and other results a dimension of variables."""
    for dim, names in chosen.items():
        if dim == "variable" and dim not in result.dims:
            result = result[_among(dim, names, [*map(str, result.data_vars)])]
        elif _among(dim, names, np.ravel(result.coords.get(dim, [])).tolist()) and dim in result.dims:
            result = result.sel(
                {each: names for each in (dim, "other" * (dim == "variable")) if each in result.dims}
            )
            if dim == "variable" and "variables" in result.attrs:
                result = result.assign_attrs(variables=" ".join(names))
    return result


@dataclass(frozen=True, eq=False)
class _InMemory(Comparison):
    results: Mapping[str, xr.Dataset]

    def _read(self, entry: Entry) -> xr.Dataset:
        return self.results[entry.label]


def _panels(results: Mapping[str, xr.Dataset], styles: Styles) -> list[Panel]:
    """The panels that a report would have, or else one for each array."""
    kinds = {
        ("estimation" if "sampler" in each.attrs else each.attrs.get("command"), each.attrs.get("analysis"))
        for each in results.values()
    }
    if len(kinds) > 1:
        raise InputError("the results to be drawn together must be of one kind")
    figures: list[Figure] = []
    with suppress(KeyError):  # the user may have dropped some of its arrays
        figures = [item for item in _items(*kinds.pop(), results, styles) if isinstance(item, Figure)]
    titles = [figure.title.partition(" (")[0] for figure in figures]
    return [
        panel._replace(title=f"{title}: {panel.title}")
        if len(set(titles)) > 1 and title.startswith("Resp")
        else panel
        for figure, title in zip(figures, titles, strict=True)
        for panel in figure.panels
    ] or any_arrays.panels(results, styles)


def _items(
    command: str | None, analysis: str | None, results: Mapping[str, xr.Dataset], styles: Styles
) -> Iterator[Item]:
    if command:
        yield from Answers(command, "", "", lambda: results, styles).items()
    if [*results] == [""] and "data_std_error" in results[""]:
        yield from fit_figures(results[""], "")
    elif "candidates" in (first := next(iter(results.values()))) and len(results) == 1:
        yield from best_rule("", "", first)
    if analysis:
        analyses = {analysis: AnalysisEntry(analysis, analysis, {}, {}, None)}
        entries = [Entry("", "", label, "", {}, {}, None, analyses) for label in results]
        comparison = _InMemory(None, entries, analysis, "", False, styles, results)  # type: ignore[arg-type]
        for maker in (maker for section in SECTIONS for maker in section.for_case.get(analysis, [])):
            yield from maker(comparison)
