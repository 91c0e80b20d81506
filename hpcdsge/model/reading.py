"""Reading a model from its text or its file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError
from hpcdsge.model.language.macros import expand
from hpcdsge.model.language.source import Source
from hpcdsge.model.model import Model, named_values
from hpcdsge.model.model_file import source_of
from hpcdsge.model.recipe import Recipe


def read_model(
    text: str | Source,
    name: str,
    parameters: Mapping[str, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    steady_state: Mapping[str, float] | None = None,
) -> Model:
    """The model of a text whose macros are expanded, such as `Model.text`.

    A given steady state, of all variables and auxiliaries, is taken as it is. Stored pickles call this.
    """
    source = text if isinstance(text, Source) else source_of(text, name)
    recipe = Recipe(name, source, named_values(parameters, "parameters"), named_values(shocks, "shocks"))
    return Model.of(recipe, steady_state)


def read_source(path: Path, label: str, defines: Mapping[str, Any] | None = None) -> Source:
    """The expanded text of a .mod file, which messages call `label`."""
    source = expand(path, label, named_values(defines, "defines"))
    companion = path.with_name(f"{path.stem}_steadystate.m")
    if os.path.isfile(companion):
        raise InputError(
            f"Dynare takes this model's steady state, and perhaps its parameters, from {companion.name}, and "
            "hpcdsge runs no MATLAB; move that file away, and give steady_state_model or initval instead",
            label,
        )
    return source
