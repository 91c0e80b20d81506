"""Reading a model from its text or its file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcdsge.model.language.commands import Command, Results
from hpcdsge.model.language.companions import with_companions
from hpcdsge.model.language.folder import REFUSED, Carried, Project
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
    return new_run(source, parameters, results).go("end")


def new_run(source: Source, parameters: Mapping[str, float] | None, results: Results | None = None) -> Run:
    fixed = model_file(source, STANDARD).fixed(parameters) if parameters else {}
    files = Carried(source.companions, Path(source.file).stem)
    return Run(reading_of(source), files, {}, fixed, _solver(source), results)


def with_commands_files(source: Source) -> Source:
    """A loaded model's source, with the files that its estimation reads, if its folder is still there."""
    if "estimation" not in reading_of(source).written or not os.path.isfile(source.file):
        return source
    found = with_companions(source, Project(Path(source.file), Path()), "end", _solver(source)).companions
    own = dict(source.companions)
    added = {name: content for name, content in found if name.removeprefix(REFUSED) not in own}
    return replace(source, companions=tuple(sorted((added | own).items())))


def _solver(source: Source) -> Solver:
    return lambda calibration: model_file(source, STANDARD).steady_state(calibration)
