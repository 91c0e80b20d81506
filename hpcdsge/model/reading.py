"""Reading a model from its text or its file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdsge.model.language.commands import Command, Results
from hpcdsge.model.language.companions import with_companions
from hpcdsge.model.language.folder import Carried, Project
from hpcdsge.model.language.macros import expand
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.running import Run, Solver
from hpcdsge.model.language.source import Source
from hpcdsge.model.model import Model, named_values
from hpcdsge.model.model_file import model_file, source_of
from hpcdsge.model.recipe import Recipe
from hpcdsge.model.transforms import STANDARD


def read_model(
    text: str | Source,
    name: str,
    parameters: Mapping[str, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    steady_state: Mapping[str, float] | None = None,
    command: int | None = None,
) -> Model:
    """The model of a text whose macros are expanded, such as `Model.text`.

    A given steady state, of all variables and auxiliaries, is taken as it is. Stored pickles call this.
    """
    source = text if isinstance(text, Source) else source_of(text, name)
    overrides, distributions = named_values(parameters, "parameters"), named_values(shocks, "shocks")
    recipe = Recipe(name, source, overrides, distributions, command=command)
    return Model.of(recipe, steady_state)


def read_source(
    path: Path, label: str, defines: Mapping[str, Any] | None, project: Project, is_whole: bool = False
) -> Source:
    """The expanded text of a .mod file, which messages call `label`, and the files that it reads.

    Those are the ones that `load_model` needs, or with `is_whole` the ones that any of its commands does.
    """
    source = expand(path, label, named_values(defines, "defines"), project)
    return with_companions(source, project, "end" if is_whole else None, _solver(source))


def read_commands(
    source: Source, parameters: Mapping[str, float] | None = None, results: Results | None = None
) -> list[Command]:
    """A file's commands in the order that it reaches them, one for each pass of a loop.

    The source must have been read whole. `results` answers the lines that read what commands leave.
    """
    return run_file(source, parameters, results).commands


def run_file(source: Source, parameters: Mapping[str, float] | None, results: Results | None) -> Run:
    """The whole pass behind `read_commands`, which also knows the lines that were skipped."""
    fixed = model_file(source, STANDARD).fixed(parameters) if parameters else {}
    files = Carried(source.companions, Path(source.file).stem)
    return Run(reading_of(source), files, {}, fixed, _solver(source), results).go("end")


def _solver(source: Source) -> Solver:
    return lambda calibration: model_file(source, STANDARD).steady_state(calibration)
