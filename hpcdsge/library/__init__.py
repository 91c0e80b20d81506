"""The built-in models, and the loading of any model."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.model import Model
from hpcdsge.model.reading import read_file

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
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is given by its name or its path, not by {source!r}")
    if source in names():
        return read_file(_FOLDER / f"{source}.mod", f"{source}.mod", parameters, defines, shocks)
    path = _find(os.path.expanduser(source))
    return read_file(Path(path), path, parameters, defines, shocks)


def _find(path: str) -> str:
    for candidate in (path, f"{path}.mod"):
        if os.path.isfile(candidate):
            return candidate
    if os.path.exists(path):
        raise InputError("is not a model file", path)
    folder, name = os.path.split(path)
    neighbours = (
        sorted(file.name for file in Path(folder).glob("*.mod")) if os.path.isdir(folder or ".") else []
    )
    cause = unknown("model", name, neighbours if folder else [*names(), *neighbours])
    raise InputError(
        f"there is no such file, so {cause}" if folder or "." in name else cause,
        path if folder or "." in name else None,
    )
