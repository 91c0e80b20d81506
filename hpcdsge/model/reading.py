"""Reading a model from its text or its file. Files read lately are remembered by their content."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from hpcdsge.errors import InputError
from hpcdsge.model.language.decoding import plain_lines
from hpcdsge.model.language.macros import expand
from hpcdsge.model.language.source import Source
from hpcdsge.model.model import Model, named_values
from hpcdsge.model.model_file import ModelFile

_REMEMBERED = 16
_recent: dict[Source, ModelFile] = {}
_in_use: WeakValueDictionary[Source, ModelFile] = WeakValueDictionary()
_lock = threading.Lock()


def read_model(
    text: str | Source,
    name: str,
    parameters: Mapping[str, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    steady_state: Mapping[str, float] | None = None,
) -> Model:
    """The model of a text whose macros are expanded, such as `Model.text`.

    A given steady state, of all variables and auxiliaries, is taken as it is.
    """
    return _model_file(text, name).calibrate(
        name, named_values(parameters, "parameters"), named_values(shocks, "shocks"), steady_state
    )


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


def _model_file(text: str | Source, name: str) -> ModelFile:
    with _lock:
        if isinstance(text, Source):
            source = text
        else:
            same = (known for known in list(_in_use) if known.text == text)
            source = next(same, None) or Source.plain(plain_lines(text), name)
        file = _in_use.get(source) or _in_use.setdefault(source, ModelFile(source))
        _recent.pop(source, None)
        _recent[source] = file
        if len(_recent) > _REMEMBERED:
            del _recent[next(iter(_recent))]
    return file
