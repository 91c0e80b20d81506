"""How models and solutions become groups, and groups become them again."""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcdsge.store.group import Attributes, Group, Variable, plain

if TYPE_CHECKING:
    from hpcdsge.model.language.source import Source
    from hpcdsge.model.model import Model
    from hpcdsge.model.recipe import Recipe
    from hpcdsge.solution import Solution

FORMAT_VERSION = 2  # the newest; a store with no stacks needs only format 1, and says so
# What else lies beside a label in a case's group, and beside an analysis in a label's group.
RESERVED_LABELS = ("parameters", "parameter_name", "steady_state", "variable_name", "estimation")
RESERVED_ANALYSES = ("solution", "policy")
# The attribute that names a task of each of the first three kinds. Any other kind's is `task`.
_NAMED_BY = {"methods": "method", "estimation": "method", "analyses": "analysis"}


def full_name(kind: str, name: str) -> str:
    """The name of a task, as its key and its group have it. `kind` is its table in a job."""
    return name if kind in _NAMED_BY else f"{kind}.{name}"


def task_attributes(kind: str, name: str, options: Mapping[str, Any], key: str) -> Attributes:
    naming = {_NAMED_BY.get(kind, "task"): full_name(kind, name)}
    return {**naming, "options": json.dumps(options, default=str), "key": key}


def kind_and_name(label: str, attrs: Attributes, is_subtask: bool) -> tuple[str, str]:
    """What `task_attributes` was given."""
    if "task" in attrs:
        kind, _, name = attrs["task"].partition(".")
        return kind, name
    kind = "analyses" if is_subtask else "estimation" if label == "estimation" else "methods"
    return kind, attrs[_NAMED_BY[kind]]


def case_group(model: Model) -> Group:
    """The dimensions have names that no group below uses, since xarray aligns a group with its parents."""
    variables = {}
    for name, dim, values in (
        ("parameters", "parameter_name", model.parameters),
        ("steady_state", "variable_name", model.steady_values),
    ):
        variables[dim] = Variable.encode((dim,), np.array([*values], str))
        variables[name] = Variable.encode((dim,), [*values.values()])
    return Group(case_attributes(model.recipe), variables)


def case_attributes(recipe: Recipe) -> Attributes:
    """A recipe, but for its name and text, which the model's group has."""
    attrs = {"overrides": json.dumps(dict(recipe.overrides)), "shocks": json.dumps(dict(recipe.shocks))}
    attrs |= {} if recipe.command is None else {"command": json.dumps(recipe.command)}
    return attrs if recipe.is_standard else {**attrs, "transforms": json.dumps(recipe.transforms)}


def model_attributes(recipe: Recipe) -> Attributes:
    """The file's text, and its companions as a JSON object of their contents in base 64."""
    files = {name: b64encode(content).decode() for name, content in recipe.source.companions}
    return plain({"text": recipe.source.text} | ({"companions": json.dumps(files)} if files else {}))


def source_from(model: Attributes, name: str) -> Source:
    from hpcdsge.model.model_file import source_of

    files = tuple((file, b64decode(code)) for file, code in json.loads(model.get("companions", "{}")).items())
    return source_of(model["text"], name, files)


def recipe_from(model: Attributes, name: str, case: Attributes) -> Recipe:
    from hpcdsge.model.recipe import Recipe

    overrides, shocks = json.loads(case["overrides"]), json.loads(case["shocks"])
    transforms = json.loads(case["transforms"]) if "transforms" in case else Recipe.transforms
    command = json.loads(case.get("command", "null"))
    return Recipe(name, source_from(model, name), overrides, shocks, tuple(transforms), command)


def model_from(recipe: Recipe, case: Group) -> Model:
    from hpcdsge.model.model import Model

    return Model.of(recipe, case.labelled("steady_state"))


def solution_group(solution: Solution) -> Group:
    arrays = solution.plain_arrays()
    group = Group.from_arrays(*arrays) if arrays else Group.from_dataset(solution.to_dataset())
    diagnostics = plain(solution.diagnostics)
    own = {
        "method": solution.method,
        "options": json.dumps(solution.options),
        "diagnostics": " ".join(diagnostics),
    }
    group.attrs = {**diagnostics, **group.attrs, **own}
    return group


def diagnostics_of(attrs: Attributes) -> Attributes:
    return {name: attrs[name] for name in attrs["diagnostics"].split()}


def solution_from(model: Model, group: Group) -> Solution:
    from hpcdsge.methods import restore

    dataset = group.to_dataset(is_indexed=False)
    solution = restore(model, group.attrs["method"], json.loads(group.attrs["options"]), dataset)
    solution.diagnostics.update(diagnostics_of(group.attrs))
    return solution
