"""A file's results as the M_, oo_ and options_ of Dynare's NAME_results.mat."""

import json
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import savemat

from hpcdsge import files
from hpcdsge.commands import module_of
from hpcdsge.errors import ComputationError, InputError, unknown
from hpcdsge.report.paths import distinct_paths
from hpcdsge.report.results import commands_by_case
from hpcdsge.store import Store, TaskEntry

_NAMES = {"endo": "variable", "exo": "shock", "param": "model_parameter"}


def write_results(store: Store, folder: Path, patterns: Sequence[str] = ()) -> Iterator[Path]:
    """Write what Dynare would hold at the end of the file, for each case and method.

    `patterns` choose commands by their labels or paths instead, and each file is then as after that command.
    """
    by_case, wanted = commands_by_case(store), dict[str, list[TaskEntry]]()
    if not by_case:
        raise InputError("has no results of a .mod file's commands, which a .mat file holds", str(store.path))
    for (model, case), tasks in by_case.items():
        stem = model if len(by_case) == 1 else f"{model}_{case}"
        own = [task for task in tasks if _method_of(task) is None]
        for method in () if patterns else dict.fromkeys(map(_method_of, tasks)):
            ending = f"_{method}" if method else ""
            answers = {task.path: task for task in tasks if _method_of(task) == method}
            wanted[stem + ending] = [answers.get(task.path + ending, task) for task in own]
        for place, task in enumerate(tasks):
            if any(fnmatchcase(name, each) for name in _names_of(task) for each in patterns):
                before = [
                    each
                    for each in tasks[:place]
                    if each in own and not task.path.startswith(f"{each.path}_")
                ]
                wanted[f"{stem}_{_names_of(task)[0]}"] = [*before, task]
    names = [name for task in store.commands for name in _names_of(task)]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(unknown("command", pattern, dict.fromkeys(names)))
    folder.mkdir(parents=True, exist_ok=True)
    for name, tasks in zip(
        distinct_paths([f"{stem}_results" for stem in wanted]), wanted.values(), strict=True
    ):
        workspace = {key: _as_matlab(value) for key, value in _workspace(store, tasks).items()}
        with files.replacing(path := folder / f"{name}.mat") as draft, draft.open("wb") as file:
            savemat(file, workspace, long_field_names=True, do_compression=True, oned_as="column")
        yield path


def _names_of(task: TaskEntry) -> tuple[str, str]:
    return task.path.rpartition("/")[2], task.path[1:]


def _method_of(task: TaskEntry) -> str | None:
    return json.loads(task.attrs["options"]).get("method")


def _workspace(store: Store, tasks: Sequence[TaskEntry]) -> dict[str, Any]:
    """The first task describes the file. Each later one overwrites the fields that it sets."""
    described, name = store.result(tasks[0].path), tasks[0].path.split("/")[1]
    model: dict[str, Any] = {"fname": name, "dname": name}
    for kind, dim in _NAMES.items():
        model |= {f"{kind}_names": described[dim].values.tolist(), f"{kind}_nbr": described.sizes[dim]}
        model |= {
            f"{kind}_names_{form}": described[f"{dim}_{form}_name"].values.tolist()
            for form in ("long", "tex")
        }
    model["orig_endo_nbr"] = model["endo_nbr"]
    outcome: dict[str, Any] = {}
    options: dict[str, Any] = {}
    last = {task.name: task for task in tasks}
    for task in tasks[1:]:
        if (module := module_of(task.name)) and task.failure and task is last[task.name]:
            # The file would otherwise pass an earlier command's results off as this one's.
            raise ComputationError(
                f"{task.path[1:]} failed, so name an earlier command to export: {task.failure}"
            )
        if module and not task.failure:
            result = store.result(task.path)
            fields = module.leaves(result) if hasattr(module, "leaves") else {}
            outcome |= fields | (
                {"irfs": outcome.get("irfs", {}) | fields["irfs"]} if "irfs" in fields else {}
            )
            _take_common(result, model, outcome, options)
    series = dict(zip(model["endo_names"], outcome.get("endo_simul", ()), strict=False))
    return {**series, "M_": model, "oo_": outcome, "options_": options, **outcome.get("irfs", {})}


def _take_common(
    result: xr.Dataset, model: dict[str, Any], outcome: dict[str, Any], options: dict[str, Any]
) -> None:
    if "steady_state" in result:
        model["endo_names"] = names = result["variable"].values.tolist()  # a planner adds multipliers
        model["endo_nbr"], outcome["steady_state"] = len(names), result["steady_state"].values
        for form in ("long", "tex"):
            model[f"endo_names_{form}"] += names[len(model[f"endo_names_{form}"]) :]
    if "parameter_value" in result:
        model |= {"params": result["parameter_value"].values, "Sigma_e": result["shock_covariance"].values}
    if "timing" in result:
        static, backward, mixed, forward = np.bincount(result["timing"], minlength=4).tolist()
        model |= {"nstatic": static, "npred": backward, "nboth": mixed, "nfwrd": forward}
        model |= {
            "nspred": backward + mixed,
            "nsfwrd": mixed + forward,
            "maximum_lag": int(backward + mixed > 0),
        }
    if "variables" in result.attrs:
        outcome["var_list"] = result.attrs["variables"].split()
        sizes = {"irf": "period", "periods": "date", "ar": "lag"}
        options |= {name: result.sizes.get(dim, 0) for name, dim in sizes.items()}
        options |= {name: result.attrs[name] for name in ("order", "pruning") if name in result.attrs}


def _as_matlab(value: Any) -> Any:
    """A list becomes a cell: a column of names, or a row of arrays."""
    if isinstance(value, Mapping):
        return {name: _as_matlab(item) for name, item in value.items()}
    if isinstance(value, list):
        cell = np.fromiter(map(_as_matlab, value), object, len(value))
        return cell[:, None] if all(isinstance(item, str) for item in value) else cell[None]
    return float(value) if isinstance(value, int) else value
