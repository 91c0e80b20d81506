"""One self-contained HTML page."""

import base64
import json
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

import jinja2

from hpcdsge.errors import InputError, unknown
from hpcdsge.report import cells, estimation, paper
from hpcdsge.report.commands import answered
from hpcdsge.report.contents import OPENING, SECTIONS
from hpcdsge.report.drawing import render
from hpcdsge.report.items import Figure, Item, Table
from hpcdsge.report.results import Scope, commands_by_case, models_of
from hpcdsge.report.style import Styles
from hpcdsge.store import Store

_MAX_CASES = 6  # shown in detail, unless the reader chooses them
_MAX_FIGURES = 4  # of one case in one section
_MAX_COMMANDS, _MAX_COMMAND_FIGURES = 30, 16
_MAX_ROWS = 400


def page_of(store: Store, cases: Sequence[str] = ()) -> str:
    """Write a store's report as one self-contained HTML page.

    Parameters
    ----------
    store : Store
        The results of a job.
    cases : sequence of str, optional
        The cases to show in detail, as names or patterns for `case` or `model/case`. By default, the first
        few cases of each model.

    Returns
    -------
    str
        The HTML, with its figures embedded.

    Raises
    ------
    InputError
        If one of `cases` matches no case.
    """
    styles = Styles(entry.label for entry in store.entries)
    models = models_of(store, styles)
    every_case = [case for model in models for case in model.cases()]
    detailed, sections = _chosen(every_case, cases) if cases else _first_of_each(models), []
    if laid_out := paper.exhibits(store):
        group = {"model": store.attrs["name"], "case": None, "views": [*map(_view, laid_out)], "omitted": []}
        sections.append({"title": "Tables and figures of the job", "groups": [group]})
    estimations = {(entry.model, entry.case): entry for entry in store.estimations}
    estimated = [(case, estimations.get((case.model, str(case.case)))) for case in detailed]
    if groups := [_group(case, estimation.details(store, entry)) for case, entry in estimated if entry]:
        sections.append({"title": "Estimation", "groups": groups})
    by_case = commands_by_case(store)
    ran = [
        (case, answered(store, by_case.get((case.model, str(case.case)), []), styles)) for case in detailed
    ]
    for place in range(min(max((len(own) for _, own in ran), default=0), _MAX_COMMANDS)):
        shown = [(case, own[place]) for case, own in ran if place < len(own)]
        groups = [_group(case, answers.items(), _MAX_COMMAND_FIGURES) for case, answers in shown]
        if groups := [group for group in groups if group["views"]]:
            sections.append({"title": shown[0][1].title, "groups": groups})
    for section in SECTIONS:
        groups = [_group(scope, section.items(scope)) for scope in (*models, *detailed)]
        if groups := [group for group in groups if group["views"]]:
            sections.append({"title": section.title, "groups": groups})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hpcdsge.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        attrs=store.attrs,
        versions=json.loads(store.attrs["versions"]),
        colours=styles.colours,
        lead=[_view(item) for make in OPENING.values() for item in make(store, styles)],
        sections=sections,
        detailed=len(detailed),
        cases=len(every_case),
        other_commands=max((len(own) for _, own in ran), default=0) - _MAX_COMMANDS,
    )


def _first_of_each(models: Sequence[Scope]) -> list[Scope]:
    return [case for model in models for case in model.cases()[: max(_MAX_CASES // len(models), 1)]]


def _chosen(cases: Sequence[Scope], patterns: Sequence[str]) -> list[Scope]:
    def matches(case: Scope, pattern: str) -> bool:
        return any(name == pattern or fnmatchcase(name, pattern) for name in (str(case.case), case.name))

    for pattern in patterns:
        if not any(matches(case, pattern) for case in cases):
            raise InputError(unknown("case", pattern, dict.fromkeys(str(case.case) for case in cases)))
    return [case for case in cases if any(matches(case, pattern) for pattern in patterns)]


def _group(scope: Scope, items: Iterable[Item], most: int = _MAX_FIGURES) -> dict[str, Any]:
    items = list(items)
    omitted = [item for item in items if isinstance(item, Figure)][most:]
    left_out = set(map(id, omitted))
    views = [_view(item) for item in items if id(item) not in left_out]
    return {
        "model": scope.model,
        "case": scope.case,
        "views": views,
        "omitted": [item.name for item in omitted],
    }


def _view(item: Item) -> dict[str, Any]:
    view: dict[str, Any] = {"name": item.name, "title": item.title, "caption": item.caption}
    if isinstance(item, Table):
        rows = list(islice(item.rows(), _MAX_ROWS + 1))
        formats = [column.format for column in item.columns]
        return view | {
            "titles": [column.title for column in item.columns],
            "is_text": cells.text_columns(item, rows),
            "rows": [list(map(cells.formatted, row, formats)) for row in rows[:_MAX_ROWS]],
            "is_cut": len(rows) > _MAX_ROWS,
        }
    # As an image, an SVG can neither run a script nor clash with another's identifiers.
    return view | {"svg": base64.b64encode(render(item, "svg")).decode()}
