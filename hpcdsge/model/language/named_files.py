"""The files that a command's options name: its data, and the mode that it starts from.

They are read as the file reaches the command, so they become companions of its recipe like any other.
"""

import posixpath
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcdsge.errors import InputError, listed, unknown
from hpcdsge.model.language.decoding import MAX_CHARACTERS, decoded
from hpcdsge.model.language.folder import Carried
from hpcdsge.model.language.matlab.data_files import variables_in
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, Fault, MatlabError, fault_of
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.interpreter import Interpreter
from hpcdsge.model.language.matlab.program import program_of_file
from hpcdsge.model.language.matlab.statements import execute
from hpcdsge.model.language.matlab.values import Deferred, Value, known, reals, texts
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.source import Place
from hpcdsge.numerics import Floats

_ENDINGS = {"datafile": (".m", ".mat", ".csv", ".xls", ".xlsx"), "mode_file": (".mat",)}
_OPTIONS = {"estimation": _ENDINGS, "calib_smoother": ["datafile"], "shock_decomposition": ["datafile"]}


class NamedFile(NamedTuple):
    name: str
    content: bytes | Mapping[str, Value] | Fault  # a table, or MATLAB's variables, or why neither was read

    def read(self) -> bytes | Mapping[str, Value]:
        if isinstance(self.content, Fault):
            raise self.content.error()
        return self.content

    @property
    def is_known(self) -> bool:
        """Whether it holds nothing that an earlier command is to compute."""
        return not isinstance(self.content, Mapping) or not any(
            isinstance(each, Deferred) for each in self.content.values()
        )

    def has(self, variable: str) -> bool:
        return not isinstance(content := self.read(), bytes) and variable in content

    def numbers(self, variable: str) -> Floats:
        return np.array(self._converted(variable, reals, "real numbers"), float)

    def texts(self, variable: str) -> list[str]:
        return [each.strip() for each in self._converted(variable, texts, "text")]

    def series(self, variable: str) -> Floats:
        if (values := self.numbers(variable)).size != max(values.shape):
            raise InputError(f"{variable} is not a vector, but has the size {values.shape}", self.name)
        return values.ravel()

    def _converted(self, variable: str, convert: Any, kind: str) -> Any:
        content = self.read()
        if isinstance(content, bytes) or variable not in content:
            raise InputError(
                unknown("variable", variable, () if isinstance(content, bytes) else content), self.name
            )
        try:
            return convert(known(content[variable]))
        except FAILURES as error:
            reason = f": {error}" if isinstance(error, Failure) else ""
            raise InputError(f"{variable} cannot be read as {kind}{reason}", self.name) from None


def named_files(
    machine: Interpreter, command: Written, settings: Mapping[str, Any], data: Written | None, model: str
) -> dict[str, NamedFile]:
    """By option. A `data` statement gives the datafile, unless the command itself does."""
    names, files = {option: settings.get(option) for option in _OPTIONS.get(command.name, ())}, {}
    if names and data and "datafile" not in command.options:
        names["datafile"] = data.options.get("file")
    for option, name in names.items():
        if isinstance(name, str) and name:
            try:
                files[option] = read_named(machine, name, _ENDINGS[option])
            except FAILURES as error:
                cause = f"its {option} cannot be read: {error}"
                is_own = isinstance(error, Failure) and not error.fault
                files[option] = NamedFile(
                    name, Fault(cause, command.place) if is_own else fault_of(error, name, command.place)
                )
    if command.name == "estimation" and machine.function(restrictions := f"{model}_prior_restrictions"):
        files["prior_restrictions"] = NamedFile(f"{restrictions}.m", b"")
    return files


def file_from(name: str, content: bytes) -> NamedFile:
    """A .m or .mat file that is given from outside a model. Its code can read no other file."""
    machine = Interpreter(Carried((), ""), Place(name, 1))
    try:
        with machine.running():
            return NamedFile(name, _variables(machine, name, content))
    except FAILURES as error:
        raise fault_of(error, "the file", Place(name, 1)).error() from None


def read_named(machine: Interpreter, name: str, endings: tuple[str, ...]) -> NamedFile:
    has_ending, found = posixpath.splitext(name)[1].lower() in endings, {}
    for path in [name] if has_ending else [name + ending for ending in endings]:
        try:
            found[path] = machine.disk.data([path])
        except MatlabError:
            continue
    if not found:
        raise Failure(f"there is no file '{name}'" + f" that ends in {listed(endings)}" * (not has_ending))
    if len(found) > 1:
        raise Failure(f"it may be any of {listed(found)}; write its ending too")
    ((path, content),) = found.items()
    return NamedFile(path, _variables(machine, path, content) if isinstance(content, bytes) else content)


def _variables(machine: Interpreter, name: str, content: bytes) -> bytes | Mapping[str, Value]:
    if name.lower().endswith(".mat"):
        if (variables := variables_in(content)) is None:
            raise Failure(f"'{name}' is not a MATLAB data file")
        return variables
    if not name.lower().endswith(".m"):
        return content
    if len(content) > MAX_CHARACTERS:
        raise Failure(f"{name} is larger than the limit of {MAX_CHARACTERS:,} bytes")
    program = program_of_file(decoded(content), name)
    frame = Frame(machine, {}, program.functions, Place(name, 1))
    with machine.inside(frame):
        execute(program.block, frame)
    return frame.variables
