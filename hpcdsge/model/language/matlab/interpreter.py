"""The machine that finds functions in files and in the library."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hpcdsge.errors import unknown
from hpcdsge.model.language.decoding import MAX_CHARACTERS, decoded
from hpcdsge.model.language.folder import Files
from hpcdsge.model.language.matlab.disk import HOME, Disk
from hpcdsge.model.language.matlab.faults import MAX_STEPS, Failure, MatlabError
from hpcdsge.model.language.matlab.frames import Frame, Machine
from hpcdsge.model.language.matlab.indexing import pick
from hpcdsge.model.language.matlab.library import LIBRARY
from hpcdsge.model.language.matlab.program import Definition, Program, program_of_file, program_of_text
from hpcdsge.model.language.matlab.statements import Statement, execute
from hpcdsge.model.language.matlab.values import Function, Value
from hpcdsge.model.language.source import Place

# Projects carry copies of these, which are slower and less exact than the library's.
_NOT_FROM_FILES = ("csolve", "fsolve", "fzero")
EVALUATORS = {"eval", "evalc", "evalin", "feval"}
_TAKE_NAMES = {*_NOT_FROM_FILES, "feval", "run", "str2func", "fminsearch", "fminunc", "fmincon", "lsqnonlin"}
_RUN_TEXT = {*_TAKE_NAMES, *EVALUATORS}
_READ_DATA = {
    "load",
    "csvread",
    "dlmread",
    "importdata",
    "readmatrix",
    "xlsread",
    "load_params_and_steady_state",
}


class Interpreter(Machine):
    def __init__(self, files: Files, place: Place) -> None:
        super().__init__(place)
        self.disk = Disk(files)
        self._model = place.file
        self._found: dict[tuple[str, ...], Function | None] = {}
        self.programs: dict[str, Program] = {}  # by what messages call their files
        self._paths: dict[str, str] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around every entry from Python."""
        try:
            with np.errstate(all="ignore"):
                yield
        except RecursionError:
            raise self.limit("the MATLAB code, or a value of it, is nested too deeply") from None

    def function(self, name: str) -> Function | None:
        key = name, str(self.disk.write_count), *self.disk.searched
        if key not in self._found:
            self.spend(len(key))
            folders = key[2:] if name.isidentifier() and name not in _NOT_FROM_FILES else ()
            in_files = (self.in_file(f"{folder}/{name}.m") for folder in folders)
            self._found[key] = next(filter(None, in_files), LIBRARY.get(name))
        return self._found[key]

    def undefined(self, name: str, frame: Frame, is_called: bool) -> Function:
        if is_called:
            cause = f"'{name}' is not a variable, a function that hpcdsge has, or a file beside the model"
        else:
            self.spend(len(frame.variables))
            cause = unknown("variable or script", name, [each for each in frame.variables if each[-1] != "_"])
        refusals = "".join(f" ({refusal})" for refusal in list(self.disk.refusals.values())[:1])
        raise (Failure if is_called or refusals else MatlabError)(cause + refusals)

    def path_of(self, file: str) -> str:
        return self._paths.get(file, f"{HOME}/{posixpath.basename(self._model).removesuffix('.mod')}")

    def constant(self, value: Value) -> Function:
        """What is read like a variable, though no frame holds it."""
        return Function("a result", lambda frame, indices, wanted: [pick(value, indices)], "pure")

    def definition_of(self, function: Function) -> Definition | None:
        definitions = (each for program in self.programs.values() for each in program.definitions)
        return next((each for each in definitions if each.function is function), None)

    def read_ahead(
        self, statements: Iterable[Statement], expressions: Iterable[str], variables: set[str]
    ) -> None:
        """Read every file that the statements name, since other parameter values may take other branches."""
        self.steps_left = MAX_STEPS
        waiting, seen = list(statements), set(self.programs)
        waiting += [each for code in expressions for each in program_of_text(code).block]
        waiting += [each for file in seen for each in _all_of(self.programs[file])]
        while waiting:
            statement = waiting.pop()
            named = statement.strings if statement.names & _TAKE_NAMES else frozenset()
            for name in sorted((statement.names - variables) | named):
                with suppress(Failure):
                    self.function(name.removesuffix(".m"))
            for name in sorted(statement.strings) if statement.names & _READ_DATA else ():
                with suppress(Failure):
                    self.disk.data([f"{name}.mat", name])
            waiting += [each for file in self.programs.keys() - seen for each in _all_of(self.programs[file])]
            seen |= self.programs.keys()

    def may_reach(self, statement: Statement, wanted: set[str], local: Iterable[Definition]) -> bool:
        """Whether a statement has one of these names, itself or in a function or script that it names."""
        waiting, seen, definitions = [statement], set[str](), {each.name: each for each in local}
        while waiting:
            statement = waiting.pop()
            quoted = {word for text in statement.strings for word in re.findall(r"\w+", text)}
            names = statement.names | (quoted if statement.names & _RUN_TEXT else set())
            if names & wanted:
                return True
            for name in sorted(names - seen - self.base.variables.keys()):
                seen.add(name)
                waiting += [definitions[name]] if name in definitions else []
                with suppress(Failure):
                    self.function(name)
                files = (file for file in self.programs if posixpath.basename(file) == f"{name}.m")
                waiting += [each for file in files for each in _all_of(self.programs[file])]
        return False

    def in_file(self, path: str) -> Function | None:
        self.disk.require_unwritten(path)
        if (content := self.disk.read(path)) is None:
            return None
        file = posixpath.normpath(posixpath.join(posixpath.dirname(self._model), self.disk.relative(path)))
        if len(content) > MAX_CHARACTERS:
            raise Failure(f"{file} is larger than the limit of {MAX_CHARACTERS:,} bytes")
        self.programs[file] = program = program_of_file(decoded(content), file)
        self._paths[file] = path
        if program.is_function:
            return program.definitions[0].function

        def script(frame: Frame, arguments: list[Value], wanted: int) -> list[Value]:
            if arguments or wanted:
                raise MatlabError(f"{file} is a script, which takes and gives no values")
            functions, place = frame.functions, frame.place
            frame.functions = {**functions, **program.functions}
            try:
                with self.inside(frame):
                    execute(program.block, frame)
            finally:
                frame.functions, frame.place = functions, place
            return []

        return Function(file, script, "file")


def _all_of(program: Program) -> list[Statement]:
    return [*program.block, *program.definitions]
