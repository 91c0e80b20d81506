"""A run of a whole file, in which a line may read what an earlier command has found."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hpcdsge.commands import module_of
from hpcdsge.commands.call import Call
from hpcdsge.errors import (
    ComputationError,
    HpcdsgeError,
    StabilityError,
    collecting_warnings,
    listed,
    warn,
)
from hpcdsge.model.language.commands import Command
from hpcdsge.model.language.keywords import OPTIMISERS
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.running import Run
from hpcdsge.model.model import Model
from hpcdsge.model.reading import run_file
from hpcdsge.model.recipe import Recipe
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.solution import Solution

if TYPE_CHECKING:
    from xarray import Dataset

# They say how Dynare is to print, draw or search, whichever command has them.
_DISPLAY = {"print", "noprint", "graph", "nograph", "nodisplay", "graph_format", "tex", "irf_plot_threshold"}
_SEARCH = {"solve_algo", "maxit", "tolf", "tolx", "markowitz", "homotopy_mode", "homotopy_steps"}
_SEARCH |= {"qz_zero_threshold"}
# The same kinds of option, by the names that they have only in options_.
_FIELDS = {"verbosity", "console_mode", "debug", "figures", "impulse_responses", "minimal_workspace"}
_FIELDS |= {"plot_priors", "rplottype", "maxnumberofbytes"}
_FIELDS |= {"steady", "simul", "dynatol", "maxit_", "solve_tolf", "solve_tolx", "jacobian_flag", "threads"}
_FIELDS |= {"instruments", "schur_vec_tol", "ep", "occbin"}  # these are read, but are no command's options
_CALIBRATION = {"M_.params": "parameter_value", "M_.Sigma_e": "shock_covariance"}


class Session:
    """The commands that a file reaches at given parameters, and their results.

    Most files' commands do not depend on each other, and then none is run here until it is asked for.
    Where a calibration or a loop depends on an earlier result, that command is run on the way.
    An estimation is too long for that. Its result is among those `given`, or else what it sets is unknown.
    """

    def __init__(self, recipe: Recipe, seed: int, given: Mapping[int, Dataset | None]) -> None:
        self._recipe, self._seed, self._given = recipe, seed, given
        self._found: dict[int, tuple[Dataset | HpcdsgeError, list[str]]] = {}
        self._read: dict[tuple[str, int], Any] = {}
        with collecting_warnings() as self.warnings:
            run = self._run_alone() or run_file(recipe.source, recipe.overrides, self)
        self.commands, self.skipped = run.commands, run.machine.skipped
        if run.stopped:  # that line is among the skipped, and no command follows it
            self.warnings = [each for each in self.warnings if "No command follows" not in each]

    def _run_alone(self) -> Run | None:
        """The run with no command's results, if that is enough."""
        try:
            with collecting_warnings() as warnings:
                run = run_file(self._recipe.source, self._recipe.overrides, None)
        except HpcdsgeError:
            return None
        if not all(command.is_known for command in run.commands):
            return None
        for message in warnings:
            warn(message)
        return run

    @property
    def unread_settings(self) -> list[str]:
        """The fields of options_ that a MATLAB line has set, and that none of the file's commands reads."""
        read = _DISPLAY | _SEARCH | _FIELDS | {"order", "nocorr", "nomoments"}
        for command in self.commands:
            read |= {*command.options, *getattr(module_of(command.name), "OPTIONS", ())}
        given = (entry for command in self.commands for entry in command.settings.items())
        names = {name: None for name, value in given if name != "qz_criterium" or not _is_default(value)}
        return [name for name in names if name.lower() not in read]

    def call(self, commands: Sequence[Command], solve: Callable[[Model], Solution] | None = None) -> Call:
        """The last of these commands."""

        def result_of(earlier: Command) -> Dataset:
            if isinstance(found := self._outcome(commands[: earlier.number]), HpcdsgeError):
                raise ComputationError(f"it needs {earlier.name} (line {earlier.place.line}), and {found}")
            return found

        command = commands[-1]
        recipe = replace(self._recipe, command=command.number, results=self._read)
        return Call(command, recipe, commands[:-1], result_of, (self._seed << 32) + command.number, solve)

    def result(
        self, number: int, backend: Backend, solve: Callable[[Model], Solution] | None = None
    ) -> Dataset:
        """Run a command, unless it was run on the way."""
        plots = "".join(f"{' '.join(names)}\n" for names in self.commands[number - 1].plots)
        marks = {"plots": plots} if plots else {}
        if solve or number not in self._found:
            return _performed(self.call(self.commands[:number], solve), backend).assign_attrs(marks)
        found, warnings = self._found[number]
        for message in warnings:
            warn(message)
        if isinstance(found, HpcdsgeError):
            raise found
        return found.assign_attrs(marks)

    def value(self, name: str, commands: Sequence[Command]) -> Any:
        """As `Results` has it."""
        if (key := (name, len(commands))) not in self._read:
            if (value := self._left(name, commands)) is None:
                return None
            self._read[key] = value
        return self._read[key]

    def _left(self, name: str, commands: Sequence[Command]) -> Any:
        is_response = not name.startswith(("oo_.", "M_.")) and name != "info"
        if is_response and not name.endswith(self._shock_endings):
            return None
        field = "irfs" if is_response else name.removeprefix("oo_.")
        for command in reversed(commands):
            module, is_optimiser = module_of(command.name), command.name in OPTIMISERS
            if name in _CALIBRATION and not is_optimiser:
                continue
            if not (is_optimiser or name == "info" or field in getattr(module, "LEAVES", ())):
                continue
            found = self._outcome(commands[: command.number])
            if isinstance(found, HpcdsgeError):
                return _code_of(found) if name == "info" and command.after is None else None
            if name == "info":
                return 0.0
            if name in _CALIBRATION:
                return found[_CALIBRATION[name]].values
            if module and field in getattr(module, "LEAVES", ()):
                value = module.leaves(found).get(field)
                if (value := (value or {}).get(name) if is_response else value) is not None:
                    return value
        return None

    @property
    def _shock_endings(self) -> tuple[str, ...]:
        return tuple(f"_{name}" for name in reading_of(self._recipe.source).declarations.random_shocks)

    def _outcome(self, commands: Sequence[Command]) -> Dataset | HpcdsgeError:
        command = commands[-1]
        if command.name in OPTIMISERS:
            given = self._given.get(command.number)
            return ComputationError("that has no result") if given is None else given
        if command.number not in self._found:
            found: Dataset | HpcdsgeError
            with collecting_warnings() as warnings:
                try:
                    found = _performed(self.call(commands), LocalBackend())
                except HpcdsgeError as error:
                    found = error
            self._found[command.number] = found, warnings
        return self._found[command.number][0]


def _is_default(criterium: Any) -> bool:
    """Files set qz_criterium to Dynare's own default before they call its functions."""
    return type(criterium) is float and abs(criterium - 1.000001) < 1e-12


def _performed(call: Call, backend: Backend) -> Dataset:
    command = call.command
    if (module := module_of(command.name)) is None:
        raise ComputationError(f"{command.place}: hpcdsge does not have the command {command.name}")
    if command.after:
        call.result_of(call.earlier[command.after - 1])
    if others := [name for name in command.options if name not in module.OPTIONS | _DISPLAY | _SEARCH]:
        warn(f"{command.place}: these options of {command.name} are not honoured: {listed(others, 100)}")
    result: Dataset = module.run(call, backend)
    marks = {name: int(call.flag(name)) for name in ("noprint", "nograph")}
    return result.assign_attrs(marks, command=command.name, number=command.number, line=command.place.line)


def _code_of(error: HpcdsgeError) -> float | None:
    """Dynare's number for a failure, by which a loop tells where a model is determinate."""
    if isinstance(error, StabilityError):
        return 3.0 if error.is_explosive else 4.0 if error.args[0].startswith("indeterminacy") else 5.0
    return 20.0 if isinstance(error, ComputationError) else None
