"""Where the run of a file's commands may end. What follows the last is often a long study of its results."""

from collections.abc import Iterator, Sized

from hpcdsge.model.language.keywords import OUTPUT
from hpcdsge.model.language.matlab.interpreter import EVALUATORS, Interpreter
from hpcdsge.model.language.matlab.program import Program
from hpcdsge.model.language.matlab.statements import Statement
from hpcdsge.model.language.reader import COMMAND, Embedded
from hpcdsge.model.language.workspace import COMMAND_FUNCTIONS

_POSTERIOR = "varobs", "estimated_params", "observation_trends"  # Python may ask for one with no command


def until_last_command(program: Program, machine: Interpreter, commands: Sized) -> Iterator[Statement]:
    """The statements to run, while `commands` grows. The others are listed as skipped."""
    block, wanted = program.block, {COMMAND, *COMMAND_FUNCTIONS, "addpath", "cd"}
    if any("stoch_simul" in text for each in block for text in each.strings):
        wanted |= EVALUATORS

    def matters(statement: Statement) -> bool:
        is_setting = isinstance(statement, Embedded) and statement.keyword.startswith(_POSTERIOR)
        return is_setting or machine.may_reach(statement, wanted, program.definitions)

    last = -1
    for at, statement in enumerate(block):
        if commands and at > last:  # a line that was run may have changed where functions are found
            last = next((later for later in reversed(range(at, len(block))) if matters(block[later])), -1)
            if last < 0:
                break
        yield statement
    else:
        return
    for statement in block[at:]:
        if isinstance(statement, Embedded) and statement.keyword in OUTPUT:
            yield statement
        elif statement.place:
            machine.skipped.setdefault((statement.place, statement.quoted), "no command follows it")
