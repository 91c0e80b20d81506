"""The built-in models, and the loading of any model."""

import filecmp
import os
from collections.abc import Mapping
from contextlib import suppress
from glob import escape, glob
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, unknown, warn
from hpcdsge.model.language.source import Source
from hpcdsge.model.model import Model
from hpcdsge.model.reading import read_model, read_source

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in _FOLDER.glob("*.mod"))


def load_model(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    defines: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
) -> Model:
    """Load a built-in model by name, or a .mod file by path.

    `parameters` and `defines` take the place of the file's own parameter values and macro variables.
    `shocks` gives distributions other than the Gaussian.
    """
    expanded = load_source(source, defines)
    return read_model(expanded, Path(expanded.file).stem, parameters, shocks)


def load_source(
    source: str | os.PathLike[str], defines: Mapping[str, Any] | None = None, folder: Path = Path()
) -> Source:
    """A model's text with its macros expanded, for `read_model`. `folder` is where the user's files are."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is given by its name or its path, not by {source!r}")
    if source in names():
        file = f"{source}.mod"
        with suppress(OSError):
            if not filecmp.cmp(folder / file, _FOLDER / file, shallow=False):
                warn(f"'{source}' is the built-in model; for your own file of that name, write {file}")
        return read_source(_FOLDER / file, file, defines)
    path = _find(os.path.expanduser(source))
    return read_source(Path(path), path, defines)


def _find(path: str) -> str:
    for candidate in (path, f"{path}.mod"):
        if os.path.isfile(candidate):
            return candidate
    if os.path.exists(path):
        raise InputError("is not a model file", path)
    folder, name = os.path.split(path)
    nearby = [os.path.basename(file) for file in sorted(glob(os.path.join(escape(folder), "*.mod")))]
    cause = unknown("model", name, nearby if folder else [*names(), *nearby])
    raise InputError(f"no such file; {cause}", path) if folder or "." in name else InputError(cause)
