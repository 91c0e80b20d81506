"""The built-in models, and the loading of any model."""

import filecmp
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from glob import escape, glob
from numbers import Integral
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, OptionError, unknown, warn
from hpcdsge.model.language.folder import Project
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
    command: int | None = None,
    folders: Sequence[str | os.PathLike[str]] = (),
) -> Model:
    """Read a Dynare .mod file, or a built-in model, and find its steady state.

    The model, parameters and shock covariance are those in force at the file's first `stoch_simul`, or at
    its end if it has none. For the built-in models, and what a file may contain, see docs/model-files.md.

    Parameters
    ----------
    source : str or path
        The name of a built-in model, such as "growth", or the path of a file. The ending ".mod" may be
        left out, unless a built-in model has the same name.
    parameters : mapping of str to float, optional
        Values that replace the file's own. Whatever the file derives from them is derived again. The
        standard deviation of a shock `e` is the parameter "e.std".
    defines : mapping, optional
        Values of macro variables, which take precedence over the file's `@#define`.
    shocks : mapping, optional
        Distributions other than the Gaussian, by shock, as in
        `{"e": {"distribution": "nig", "tail": 2.0, "skew": -0.5}}`. They are listed in docs/analyses.md.
    command : int, optional
        Take the calibration in force at this command of the file instead. Commands count from 1, in the
        order that the file reaches them, and `hpcdsge check` lists them.
    folders : sequence of paths, optional
        Further folders in which the file may read data and MATLAB code, beside its project's.

    Returns
    -------
    Model
        The model at this calibration, with its steady state.

    Raises
    ------
    InputError
        If the file is missing or cannot be interpreted, or an argument names something that it lacks.
    ComputationError
        If no steady state is found, or the file's closed form for it does not solve the equations.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth", parameters={"tau": 10})
    >>> model.states
    ('k_lag', 'z')
    >>> round(model.steady_state["k"], 2)
    23.14
    >>> len(hd.load_model("countries", defines={"N": 3}).states)
    6
    """
    if command is not None and (
        isinstance(command, bool) or not isinstance(command, Integral) or command < 1
    ):
        raise OptionError(f"'command' must be a whole number from 1 up, not {command!r}", key=("command",))
    expanded = load_source(source, defines, folders=folders, is_whole=command is not None)
    return read_model(expanded, Path(expanded.file).stem, parameters, shocks, None, command and int(command))


def load_source(
    source: str | os.PathLike[str],
    defines: Mapping[str, Any] | None = None,
    folder: Path = Path(),
    folders: Sequence[str | os.PathLike[str]] = (),
    is_whole: bool = False,
) -> Source:
    """A model's text with its macros expanded, and the files that it reads, for `read_model`.

    `folder` is where the work starts from, which may be the project's. It warns if `source` names a
    built-in model and `folder` holds a different file of that name. With `is_whole`, the files are those
    that any command needs.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is given by its name or its path, not by {source!r}")
    folders = [folders] if isinstance(folders, str | os.PathLike) else folders
    if not isinstance(folders, Sequence) or not all(isinstance(each, str | os.PathLike) for each in folders):
        raise OptionError(f"'folders' must list paths, not be {folders!r}", key=("folders",))
    if source in names():
        file = f"{source}.mod"
        with suppress(OSError):
            if not filecmp.cmp(folder / file, _FOLDER / file, shallow=False):
                warn(f"'{source}' is the built-in model; for your own file of that name, write {file}")
        return read_source(_FOLDER / file, file, defines, Project(_FOLDER / file, _FOLDER))
    path = _find(os.path.expanduser(source))
    return read_source(Path(path), path, defines, Project(Path(path), folder, folders), is_whole)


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
