"""The finding of the files that a model reads, so that its recipe can carry them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hpcdsge.errors import HpcdsgeError, collecting_warnings
from hpcdsge.model.language.folder import Carried, Files, Project
from hpcdsge.model.language.matlab.faults import Fault
from hpcdsge.model.language.matlab.statements import Compound, Statement
from hpcdsge.model.language.reader import Embedded, Reading, reading_of
from hpcdsge.model.language.running import Run, Solver, Until
from hpcdsge.model.language.source import Source


def with_companions(source: Source, project: Project, until: Until, solve: Solver) -> Source:
    """Run the file once against the disk. Whatever is wrong with it is met again when a model is made."""
    with suppress(HpcdsgeError), collecting_warnings():
        reading = reading_of(source)
        statements = list(_before_stoch_simul(reading) if until is None else reading.program.block)
        outcome = _outcome(reading, project, until, solve, statements)
        # Files that make no difference stay out of the recipe, and so out of its tasks' keys.
        may_branch = until is not None or any(isinstance(each, Compound) for each in statements)
        if project.companions and outcome and not (may_branch and project.has_read_a_file):
            is_idle = outcome == _outcome(reading, Carried((), project.name), until, solve, [])
            return source if is_idle else replace(source, companions=project.companions)
    return replace(source, companions=project.companions)


def _before_stoch_simul(reading: Reading) -> Iterator[Statement]:
    for statement in reading.program.block:
        if isinstance(statement, Embedded) and statement.keyword == "stoch_simul":
            return
        yield statement


def _outcome(reading: Reading, files: Files, until: Until, solve: Solver, ahead: list[Statement]) -> Any:
    run = Run(reading, files, {}, {}, solve)
    try:
        run.go(until)
    except HpcdsgeError:
        return None
    finally:
        called = [each.code for each in reading.closed_form.borrowed.values()]
        variables = {*reading.declarations.leaves, *reading.matlab_names}
        run.machine.read_ahead([*ahead, *reading.program.definitions], called, variables)
    named = {leaf: each for leaf, each in (run.faults | run.values).items() if "#" not in leaf.name}
    unread = [
        each for command in run.commands for each in command.files.values() if isinstance(each.content, Fault)
    ]
    return named, set(run.stated), run.stopped, unread
