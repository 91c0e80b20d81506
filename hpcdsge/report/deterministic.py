"""A job's deterministic paths, and solutions beside the piecewise-linear one."""

from collections.abc import Iterator

from hpcdsge.report.commands.paths import panel, spells
from hpcdsge.report.failures import in_place_of
from hpcdsge.report.items import Item, figures
from hpcdsge.report.results import Comparison, Scope


def job_paths(scope: Scope) -> Iterator[Item]:
    prefix = f"/{scope.name}/"
    for task in scope.store.paths:
        if not task.path.startswith(prefix):
            continue
        title = f"Path: {(label := task.path.removeprefix(prefix))}"
        if task.failure:
            yield in_place_of(f"{task.path[1:]}/path", title, [(label, task.failure)])
            continue
        result = scope.store.result(task.path)
        caption = "In levels." + " The first replication." * ("replication" in result.dims)
        result = result.isel(replication=0, missing_dims="ignore")
        if result.sizes.get("constraint"):
            yield spells(f"{task.path[1:]}/spells", result["regime"])
        paths = {str(name): path for name, path in result.data_vars.items() if path.dims == ("period",)}
        panels = [panel(name, {"": path}, scope.styles) for name, path in paths.items()]
        yield from figures(f"{task.path[1:]}/path", title, caption, panels)


def beside_piecewise_linear(comparison: Comparison) -> Iterator[Item]:
    paths = {label or "solution": result["path"] for label, result in comparison.by_method.items()}
    paths["piecewise linear"] = comparison.first["piecewise_linear"]
    panels = [
        panel(name, {label: path.sel(variable=name) for label, path in paths.items()}, comparison.styles)
        for name in comparison.names("variable")
    ]
    caption = "In levels, on the same shocks. The piecewise-linear path ignores risk and curvature."
    yield from comparison.figures("", "Beside the piecewise-linear solution", caption, panels)
