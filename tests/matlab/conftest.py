import pytest

from hpcdsge.model.language.folder import Project
from hpcdsge.model.language.matlab.interpreter import Interpreter
from hpcdsge.model.language.matlab.program import program_of_file
from hpcdsge.model.language.matlab.statements import execute
from hpcdsge.model.language.matlab.values import known
from hpcdsge.model.language.source import Place


@pytest.fixture
def matlab(tmp_path):
    """Run MATLAB code in a folder, and give the value that it leaves in r."""

    def matlab(code, folder=tmp_path, steps=None):
        machine = Interpreter(Project(folder / "m.mod", folder), Place("m.mod", 1))
        machine.steps_left = steps or machine.steps_left
        program = program_of_file(code, "m.m")
        machine.base.functions = program.functions
        with machine.running():
            execute(program.block, machine.base)
        return known(machine.base.variables.get("r"))

    return matlab
