"""How models and solutions become groups, and groups become them again."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.store.group import Attributes, Group, Variable, plain

if TYPE_CHECKING:
    from hpcdsge.model.model import Model
    from hpcdsge.model.recipe import Recipe
    from hpcdsge.solution import Solution

FORMAT_VERSION = 1
# What else lies beside a label in a case's group, and beside an analysis in a label's group.
RESERVED_LABELS = ("parameters", "parameter_name", "steady_state", "variable_name", "estimation")
RESERVED_ANALYSES = ("solution", "policy")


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
    from hpcdsge.model.transforms import STANDARD

    attrs = {"overrides": json.dumps(dict(recipe.overrides)), "shocks": json.dumps(dict(recipe.shocks))}
    return attrs if recipe.transforms == STANDARD else {**attrs, "transforms": json.dumps(recipe.transforms)}


def model_from(text: str, name: str, case: Group) -> Model:
    from hpcdsge.model.model import Model
    from hpcdsge.model.model_file import source_of
    from hpcdsge.model.recipe import Recipe

    overrides, shocks = (json.loads(case.attrs[key]) for key in ("overrides", "shocks"))
    transforms = json.loads(case.attrs["transforms"]) if "transforms" in case.attrs else Recipe.transforms
    recipe = Recipe(name, source_of(text, name), overrides, shocks, tuple(transforms))
    return Model.of(recipe, case.labelled("steady_state"))


def solution_group(solution: Solution) -> Group:
    group = Group.from_dataset(solution.to_dataset())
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

    solution = restore(model, group.attrs["method"], json.loads(group.attrs["options"]), group.to_dataset())
    solution.diagnostics.update(diagnostics_of(group.attrs))
    return solution
