"""How models and solutions become groups, and groups become them again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcdsge.store.group import Attributes, Group, Variable, plain

if TYPE_CHECKING:
    from hpcdsge.model.language.source import Source
    from hpcdsge.model.model import Model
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
    return Group(case_attributes(model.overrides, model.shock_options), variables)


def case_attributes(overrides: Mapping[str, float], shocks: Mapping[str, Any]) -> Attributes:
    return {"overrides": json.dumps(dict(overrides)), "shocks": json.dumps(dict(shocks))}


def model_from(text: str | Source, name: str, case: Group) -> Model:
    from hpcdsge.model.reading import read_model

    overrides, shocks = (json.loads(case.attrs[key]) for key in ("overrides", "shocks"))
    return read_model(text, name, overrides, shocks, case.labelled("steady_state"))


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
