"""One pass through a file at given overrides, up to the command whose calibration is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Literal

from hpcdsge.errors import HpcdsgeError, InputError, counted, unknown, warn
from hpcdsge.model.language import workspace
from hpcdsge.model.language.calibration import Calibration, label
from hpcdsge.model.language.commands import Command, InForce, Results
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.ending import until_last_command
from hpcdsge.model.language.estimated import calibrate_at_start
from hpcdsge.model.language.folder import Files
from hpcdsge.model.language.keywords import (
    FROM_ANY_POINT,
    OPTIMAL_POLICY,
    OPTIMISERS,
    PATH_MAKERS,
    SOLVE_AS_SET_UP,
    STEADY,
)
from hpcdsge.model.language.matlab.faults import (
    FAILURES,
    MAX_STEPS,
    Failure,
    Fault,
    LimitError,
    MatlabError,
    fault_of,
)
from hpcdsge.model.language.matlab.frames import Frame, Shared
from hpcdsge.model.language.matlab.interpreter import Interpreter
from hpcdsge.model.language.matlab.program import expression_of
from hpcdsge.model.language.matlab.statements import Statement, execute
from hpcdsge.model.language.matlab.values import (
    Function,
    Lazy,
    Unknown,
    Value,
    column,
    known,
    numbers,
    scalar,
)
from hpcdsge.model.language.named_files import named_files
from hpcdsge.model.language.options import Written, settings_of
from hpcdsge.model.language.reader import COMMAND, Reading
from hpcdsge.model.language.script import Borrowed
from hpcdsge.model.language.source import Place
from hpcdsge.model.language.steady_files import SteadyStateFile
from hpcdsge.symbolic.expression import Expr

# None for the first stoch_simul, or else the end of the file. A number is that of a command.
Until = int | Literal["end"] | None
Solver = Callable[[Calibration], Mapping[Expr, float]]
_SOLVE_FIRST = ("stoch_simul", "ramsey_policy", "discretionary_policy")  # the model is loaded as at these


class _Reached(Exception):
    pass


class _Session(Interpreter):
    run: Run

    def undefined(self, name: str, frame: Frame, is_called: bool) -> Function:
        """Commands leave variables behind, such as the response `y_e`."""
        try:
            return super().undefined(name, frame, is_called)
        except Failure as failure:
            if not self.run.has_solved:
                raise
            if not self.run.results or self.run.results.value(name, self.run.commands) is None:
                raise Failure(str(failure)) from None
        return self.constant(known(self.run.result(name)))


class Run(Calibration):
    def __init__(
        self,
        reading: Reading,
        files: Files,
        start: Mapping[Expr, float],
        fixed: Mapping[Expr, float],
        solve: Solver,
        results: Results | None = None,
    ) -> None:
        """`solve` gives a calibration's steady state. It and `results` are asked only for what is read."""
        super().__init__({**reading.start, **start, **fixed}, fixed, stated=reading.closed_form.assigned)
        self._reading, self._solve, self.results = reading, solve, results
        self.declarations, self.leaves = reading.declarations, reading.leaves
        self.commands: list[Command] = []
        # Entries of M_.Sigma_e whose mirror images alone were set: what each shows, and what that was given.
        self.unmirrored: dict[tuple[str, str], tuple[float, Value]] = {}
        self.strings = reading.strings
        self.version = 0  # it rises whenever M_ or oo_ may have changed
        self.has_solved = self.is_stating = self.hides_estimates = False
        self._name = files.name
        self._until: Until = None
        self._optimiser: tuple[int, Written] | None = None
        self.stopped: Fault | None = None  # no later command can be trusted
        self._spoilt: Fault | None = None  # nor can one be run, though the model may still be loaded

        self.machine = machine = _Session(files, reading.place)
        machine.run, machine.base.functions = self, reading.program.functions
        self.reach = reading.reach
        self.shown_edits: set[str] = set()  # those that no solver has overwritten
        described = reading.description(files.name) | {name: float(n) for name, n in self.reach.items()}
        self.model = workspace.Live(self, described, workspace.model_fields)
        self.left = workspace.results_of(self)  # in oo_, by the latest command
        self.outcome = workspace.Live(self, self.left, workspace.result_fields)
        self.settings = Shared(workspace.OPTIONS | {"instruments": column(reading.instruments)})
        machine.globals.update(M_=self.model, oo_=self.outcome, options_=self.settings)
        machine.base.variables.update(machine.globals, var_list_=column([]))
        self._steady_state_file = SteadyStateFile(self, files.name)
        if self._steady_state_file:
            self.stated = ()

    def go(self, until: Until) -> Run:
        self._until = until
        with self.machine.running():
            with suppress(_Reached):
                program = self._reading.program
                self._run_all(
                    until_last_command(program, self.machine, self.commands)
                    if until == "end"
                    else program.block
                )
                if isinstance(until, int):
                    cause = (
                        f"it has no command number {until}, but only {counted(len(self.commands), 'command')}"
                    )
                    raise InputError(cause, self._reading.place.file)
            if self.stopped:
                warn(f"{self.stopped.error()}. No command follows, so the line was left out.")
            if until != "end":
                self._state()
        self._note_settings()
        return self

    def _run_all(self, block: Iterable[Statement]) -> None:
        for statement in block:
            try:
                if execute([statement], self.machine.base):
                    return
            except (Failure, LimitError) as error:
                is_limit = isinstance(error, LimitError)
                fault = fault_of(
                    Failure(str(error)) if is_limit else error, statement.quoted, self.machine.base.place
                )
                follows_results = self.has_solved or (self._until is not None and self.commands)
                if is_limit or not follows_results or statement.names & {COMMAND, "stoch_simul"}:
                    raise (error if is_limit else fault.error()) from None
                self.stopped = self.stopped or fault
                self.machine.skipped.setdefault(
                    (statement.place or fault.place, statement.quoted), fault.cause
                )

    def perform(self, written: Written) -> None:
        """Reach a command."""
        is_loading, name = self._until is None, written.name
        if fault := self.stopped or (None if is_loading else self._spoilt):
            raise fault.error()
        if written.error and not is_loading:
            raise written.error
        if name == "stoch_simul":
            self._check_stoch_simul(written)
        if self._optimiser and self.hides_estimates and not is_loading:
            self._take_estimates(self._optimiser[1])
        if self._until == len(self.commands) + 1 or (is_loading and name in _SOLVE_FIRST):
            raise _Reached
        # As in Dynare 5.3, a closed form replaces the values from which a path is set up.
        if name in STEADY or not (
            is_loading or name in SOLVE_AS_SET_UP or (name in FROM_ANY_POINT and self.series)
        ):
            self._state()
        # A planner's closed form holds at any instruments, and so does not yet give the steady state.
        if name == "steady" and (not self.stated or OPTIMAL_POLICY & self._reading.written.keys()):
            self.solved = dict.fromkeys(self.leaves["variable"], Lazy(self._steady_state(self.copy())))
        self._record(written)

    def _record(self, written: Written) -> None:
        self.machine.spend(20 + len(self.values) // 10)
        number, after = len(self.commands) + 1, self._optimiser[0] if self._optimiser else None
        try:
            settings = known(self.settings) | workspace.as_matlab(settings_of(written))
        except FAILURES as error:
            raise fault_of(error, written.quoted, written.place).error("options_ has no value") from None
        self.settings.set(settings)
        self._note_settings()
        if written.name == "stoch_simul" and written.is_statement:
            self.machine.base.set("var_list_", column(written.names))
        changed = {
            name: value for name, value in settings.items() if value is not workspace.OPTIONS.get(name)
        }
        if written.name in PATH_MAKERS:
            self.shown_edits = set()
            self.edits = self.edits if written.name == "perfect_foresight_solver" else {}
        now = InForce(self.copy(), self.declarations, written.place)
        named = self.machine, written, settings, self.written.get("data"), self._name
        files = named_files(*named) if self._until == "end" else {}
        stated = written.name, written.place, written.options, changed, written.names
        self.commands.append(Command(number, *stated, now, after, files=files))
        self.has_solved |= written.name not in STEADY
        if written.name in OPTIMISERS:
            self._optimiser, self.hides_estimates = (number, written), True
        self.left = workspace.results_of(self)
        self.outcome.show(self.left)
        if self._until is not None:
            workspace.leave_variables(self, self.commands[-1])
        self.version += 1

    def _check_stoch_simul(self, written: Written) -> None:
        settings = self.settings.value()
        asked = settings.get("partial_information") if isinstance(settings, dict) else None
        if "partial_information" in written.options or (isinstance(asked, float | bool) and asked):
            raise written.place.error(
                "partial_information changes what agents know, and hpcdsge gives them all"
            )
        if self._optimiser and self._until != "end" and not self.results:
            raise self._optimiser[1].place.error(
                f"{self._optimiser[1].quoted} sets the parameters that stoch_simul uses, and loading does "
                "not run it. `hpcdsge run` does; or remove it to use the file's calibration"
            )

    def _take_estimates(self, optimiser: Written) -> None:
        """Parameters and shocks that the file has set since the estimation keep those values."""
        fault = Fault(f"it is set by {optimiser.quoted}, which has not been run", optimiser.place)
        shocks, self.hides_estimates = self.declarations.random_shocks, False
        before = self.commands[self._optimiser[0] - 1].calibration.raw if self._optimiser else self
        if self.results and self.results.value("M_.params", self.commands) is not None:
            found = {
                name: workspace.elements(self.result(f"M_.{name}"), count)
                for name, count in (("params", len(self.leaves["parameter"])), ("Sigma_e", len(shocks) ** 2))
            }
        else:
            named = {
                *self.estimated,
                *(self.written["osr_params"].names if "osr_params" in self.written else ()),
            }
            found = {
                "params": [
                    Unknown(fault) if leaf.name in named else None for leaf in self.leaves["parameter"]
                ],
                "Sigma_e": [
                    Unknown(fault) if {f"corr({a},{b})", f"{a}.std" * (a == b)} & named else None
                    for a in shocks
                    for b in shocks
                ],
            }
        for leaf, value in zip(self.leaves["parameter"], found["params"], strict=True):
            if value is not None and self.values.get(leaf) is before.values.get(leaf):
                self.set(leaf, value, optimiser.place)
        for (a, b), value in zip(((a, b) for a in shocks for b in shocks), found["Sigma_e"], strict=True):
            if value is not None and self.values.get(leaf := covariance_of(a, b)) is before.values.get(leaf):
                self.set_covariance(a, b, value, optimiser.place)

    def _state(self) -> None:
        """Evaluate the closed form of the steady state, if there is one."""
        lacking = (leaf.name for leaf in self._reading.needed if leaf not in self.values)
        is_estimated = self._optimiser and self._until is not None
        if self.estimated and not is_estimated and any(name in self.estimated for name in lacking):
            calibrate_at_start(self)
        self.version += 1
        if self._steady_state_file:
            self._steady_state_file.evaluate()
        else:
            for step in self._reading.closed_form.steps:
                step.run(self)
        self.version += 1

    def restate(self) -> None:
        """Evaluate the closed form again, at values that an estimation has changed."""
        self.machine.steps_left, self.solved = MAX_STEPS, {}
        with self.machine.running():
            self._state()

    @property
    def has_steady_state_file(self) -> bool:
        return bool(self._steady_state_file)

    def doubt_command(self, written: Written, fault: Fault) -> None:
        if self._until is not None or written.name == "stoch_simul" or self._steady_state_file:
            raise fault.error()
        for step in self._reading.closed_form.steps if written.name in STEADY else ():
            step.doubt(self, fault)
        if written.name in OPTIMISERS:
            self._optimiser = len(self.commands), written

    def _note_settings(self) -> None:
        settings = self.settings.value()
        value = settings.get("Schur_vec_tol") if isinstance(settings, dict) else None
        self.negligible_loading = value if type(value) is float else 0.0

    def spoil_commands(self, fault: Fault) -> None:
        self._spoilt = self._spoilt or fault

    def _steady_state(self, calibration: Calibration) -> Callable[[], Mapping[Expr, float]]:
        def solve() -> Mapping[Expr, float]:
            self.machine.spend(1000)
            try:
                return self._solve(calibration)
            except HpcdsgeError as error:
                raise Failure(f"it needs the steady state, and {error}") from None

        return solve

    def result(self, name: str) -> Lazy:
        count = len(self.commands)

        def compute() -> Value:
            value = self.results.value(name, self.commands[:count]) if self.results else None
            if value is None:
                raise Failure(f"{name} is a result of the file's commands, which are not run here")
            return workspace.as_matlab(value)

        return Lazy(compute)

    def set(self, leaf: Expr, value: Value, place: Place) -> None:
        """From MATLAB: a number, which may be complex, or Unknown."""
        self.version += 1
        self.solved.pop(leaf, None)
        if self.is_stating and value != self.values.get(leaf):
            self.stated = {*self.stated, leaf} if leaf not in self.stated else self.stated
        if isinstance(value, Unknown):
            self.forget(leaf, value.fault)
        elif value.imag or math.isnan(value.real):
            self.forget(leaf, Fault(f"{label(leaf)} is NaN or complex", place, True, self.is_stating))
        elif leaf not in self.fixed:
            self.values[leaf] = float(value.real)

    def set_covariance(self, first: str, second: str, value: Value, place: Place) -> None:
        self.set(covariance_of(first, second), value, place)
        self.covariances[first, second] = place

    def copy_to_workspace(self, leaf: Expr) -> None:
        self.machine.base.set(
            leaf.name, self.values[leaf] if leaf in self.values else Unknown(self.faults[leaf])
        )

    def evaluate(
        self, code: str, inputs: Mapping[str, Expr], place: Place, count: int = 1, is_closed: bool = False
    ) -> list[Value]:
        """A MATLAB expression within a statement of Dynare's, in which some names stand for leaves."""
        expression, base = expression_of(code), self.machine.base
        variables = (
            {}
            if is_closed
            else {name: base.variables[name] for name in expression.names & base.variables.keys()}
        )
        for name in expression.names & inputs.keys():
            variables[name] = workspace.vector(self, [inputs[name]])
        frame = Frame(self.machine, variables, base.functions, place)
        with self.machine.inside(frame):
            return expression.values(frame, count)

    def fetch(self, targets: Sequence[Expr], borrowed: Borrowed, place: Place, is_closed: bool) -> None:
        held = None if is_closed else self.machine.base.variables.get(borrowed.code)
        try:
            values = (
                [held]
                if type(held) is float
                else self.evaluate(*borrowed[:2], place, len(targets), is_closed)
            )
            for target, value in zip(targets, values, strict=True):
                if type(value) is not float and not isinstance(value, Unknown):
                    value = complex(scalar(numbers(value).real), scalar(numbers(value).imag))
                self.set(target, value, place)
        except FAILURES as error:
            fault = fault_of(
                error, f"`{label(targets[0]) if not targets[1:] else borrowed.code.partition('(')[0]}`", place
            )
            name = borrowed.code.partition(".")[0]
            if borrowed.is_required and name not in self._known_names and not self.machine.base.find(name):
                raise place.error(unknown("name", name, self._known_names)) from None
            if isinstance(error, Failure) and error.is_fatal:
                raise fault.error() from None
            is_numerical = is_closed and (fault.is_numerical or isinstance(error, MatlabError))
            for target in targets:
                self.forget(target, Fault(fault.cause, fault.place, fault.is_numerical, is_numerical))

    @property
    def _known_names(self) -> list[str]:
        return [*self.declarations.leaves, *self._reading.matlab_names, *self.machine.base.variables]

    def fetch_level(self, target: Expr, variable: Expr, place: Place, is_guess: bool) -> None:
        """A guess need not be exact, unless a path may start or end at it."""
        try:
            is_rough = is_guess and self._until is None and variable in self.values
            self.values[target] = self.values[variable] if is_rough else self.level(variable)
        except Failure as failure:
            self.forget(target, fault_of(failure, f"`{variable.name}`", place))
