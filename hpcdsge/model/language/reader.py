"""The reading of a whole file: its model, and the program that its other statements make."""

import re
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

from hpcdsge.errors import InputError
from hpcdsge.model.language import blocks, simulation, workspace
from hpcdsge.model.language.calibration import Assign, Step
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.defaults import read_defaults
from hpcdsge.model.language.equations import ModelBlocks
from hpcdsge.model.language.estimated import read_estimated
from hpcdsge.model.language.keywords import (
    BLOCKS,
    DECLARATIONS,
    OPTIMAL_POLICY,
    OUTPUT,
    SETTINGS,
    UNSUPPORTED,
)
from hpcdsge.model.language.matlab import statements as matlab
from hpcdsge.model.language.matlab.faults import Fault
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.program import Program, assigned_names, unclosed_fault
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.parsing import parse
from hpcdsge.model.language.scopes import ClosedFormScope, StatementScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment, Place, Source
from hpcdsge.model.language.statements import Statement, split_comments, statements
from hpcdsge.model.language.steady_files import load_values
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import Expr, apply, leaves, variable

COMMAND = "<command>"  # among the names of a statement that is a command, or holds one
_CALLED = re.compile(r"[A-Za-z_]\w*")


class Embedded(matlab.Statement):
    """A statement of Dynare's among MATLAB's, whose conditions and loops govern it."""

    def __init__(self, statement: Statement, steps: list[Step], names: set[str], strings: set[str]) -> None:
        self.keyword, self.place, self.quoted = (
            statement.keyword,
            statement.whole.place(),
            statement.whole.quoted,
        )
        self._steps, self.names, self.cost = steps, frozenset(names), len(steps)
        self.strings = frozenset(strings)

    def run(self, frame: Frame) -> None:
        run = frame.machine.run
        for step in self._steps:
            run.version += 1
            step.run(run)
        run.version += 1

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        for step in self._steps:
            step.doubt(frame.machine.run, fault)
        frame.machine.run.version += 1
        return False


class Reading:
    """All that a source says. Nothing is computed until `running.Run` goes through it."""

    def __init__(self, source: Source) -> None:
        code, comments = split_comments(source)
        self.place, self.defaults, self.declarations = code.place(), read_defaults(comments), Declarations()
        self.script = Script(self.declarations, self.place)
        self.closed_form = Script(self.declarations, self.place, is_closed_form=True)
        self.written: dict[str, Written] = {}  # the first of each command and setting, reached or not
        self.measurement_errors = self.script.measurement_errors  # before the first stoch_simul
        self.model_options: dict[str, Any] = {}
        self.waives_check = False  # by steady(nocheck)

        self._blocks: dict[str, list[Fragment]] = {"model": [], "steady_state_model": []}
        self._homotopy: list[tuple[Expr, Expr]] = []
        self._parts: list[Any] = []
        self._follows_matlab = False
        self._names, self._strings = set[str](), set[str]()  # of the statement that is being read
        for statement in statements(code, self.declarations.leaves):
            self._read(statement, code)
        self.program = Program(self._parts)
        mentions = (each.names for each in self.program.block)
        self.has_stoch_simul = "stoch_simul" in self.written or any(
            "stoch_simul" in each for each in mentions
        )
        if self.program.unclosed and not self.has_stoch_simul:
            raise unclosed_fault(self.program.unclosed[-1]).error()
        self.strings = frozenset[str]().union(*(each.strings for each in self.program.block))
        self.matlab_names = assigned_names(self.program.block)
        if not self._blocks["model"]:
            raise InputError("there is no model block (`model;` ... `end;`)", source.file)
        self.model = ModelBlocks(self.declarations, self._blocks["model"], self.matlab_names)
        self._read_closed_form()

        declared, shocks = self.declarations.leaves, self.declarations.random_shocks
        self.leaves = {
            op: [declared[name] for name in self.declarations.names(op)] for op in ("parameter", "variable")
        }
        self.leaves["shock"] = [declared[name] for name in shocks]
        zeros = [leaf for leaf in declared.values() if leaf.op != "parameter"]
        self.start = dict.fromkeys([*zeros, *(covariance_of(leaf.name, leaf.name) for leaf in zeros)], 0.0)
        self.reach = simulation.reach(self.model.equations)
        self.description = lru_cache(partial(workspace.description, self.declarations))

    @cached_property
    def needed(self) -> list[Expr]:
        """The parameters that must be set before the steady state is sought."""
        equations = self.model.equations
        sides = [side for each in (*equations.dynamic, *equations.static) for side in (each.left, each.right)]
        read = [
            leaf for step in self.closed_form.steps if isinstance(step, Assign) for leaf in step.tape.leaves
        ]
        used = (*leaves(*sides), *read)
        return [leaf for leaf in used if leaf.op == "parameter" and leaf not in self.closed_form.assigned]

    def expression(self, text: Fragment, place: Place) -> Expr:
        """One that is read like the model block, such as a planner's objective."""
        try:
            return self.model.read_option(text, ())
        except InputError as error:
            raise _fault(error, place).error() from None

    def _read_closed_form(self) -> None:
        listed = [
            self.written[name].options.get("instruments") for name in OPTIMAL_POLICY & self.written.keys()
        ]
        instruments = [*dict.fromkeys(str(x) for names in listed if isinstance(names, tuple) for x in names)]
        self.instruments = instruments
        scope = ClosedFormScope(self.closed_form, instruments)
        for body in self._blocks["steady_state_model"]:
            blocks.read_closed_form(scope, body)
        for name, logarithm in self.declarations.logarithms.items() if self.closed_form.assigned else ():
            self.closed_form.place = self.declarations.places[logarithm]
            self.closed_form.assign(variable(logarithm), apply("log", variable(name)))

    def _read(self, statement: Statement, code: Fragment) -> None:
        keyword, body = statement.keyword, statement.body
        if keyword in UNSUPPORTED:
            raise statement.whole.place().error(f"{keyword} {UNSUPPORTED[keyword]}")
        if keyword == "matlab" and self._follows_matlab:
            self._parts[-1] = code.part(self._parts[-1].offset, body.offset + len(body.text))
        elif keyword in ("matlab", "verbatim"):
            self._parts.append(body)
        # Dynare reads these before it runs anything.
        elif keyword in DECLARATIONS:
            self.declarations.read(statement)
        elif keyword == "model":
            self._blocks[keyword].append(self.declarations.read_inline(body))
            self.model_options |= Written.of(statement).options
        elif keyword in self._blocks:
            self._blocks[keyword].append(body)
        else:
            self._parts.append(self._embedded(statement))
        self._follows_matlab = keyword == "matlab"

    def _embedded(self, statement: Statement) -> Embedded:
        script, self._names, self._strings = self.script, set(), set()
        script.steps, script.place, script.borrowed = [], statement.whole.place(), {}
        try:
            self._read_steps(statement)
        except InputError as error:  # it matters only if it is reached
            script.steps = []
            script.refuse(_fault(error, script.place))
        called = {name for each in script.borrowed.values() for name in _CALLED.findall(each.code)}
        return Embedded(statement, script.steps, self._names | called, self._strings)

    def _read_steps(self, statement: Statement) -> None:
        script, keyword, body = self.script, statement.keyword, statement.body
        if keyword == "=":
            return self._read_assignment(body)
        if keyword == "sigma_e":
            return blocks.read_covariance(script, body.part(body.text.find("=") + 1))
        written = Written.of(statement)
        first = self.written.setdefault(keyword, written)
        if keyword in {*OPTIMAL_POLICY, "planner_objective"} and _problem(written) not in (
            "",
            _problem(first),
        ):
            raise written.place.error(
                f"the planner's problem differs from line {first.place.line}'s, and a file can have only "
                "one; write what differs as a parameter, and set that in between"
            )
        if keyword in ("initval", "endval"):
            blocks.read_levels(script, written)
        elif keyword == "shocks":
            blocks.read_shocks(script, written)
        elif keyword == "homotopy_setup":
            self._homotopy = blocks.read_homotopy(script, body)
        elif keyword == "load_params_and_steady_state":
            self._names.add(keyword)
            self._strings.add(written.file)
            script.act(lambda run: load_values(run, written))
        elif keyword in OUTPUT:
            action = simulation.note_plot if keyword in ("rplot", "occbin_graph") else _skip
            script.act(partial(action, written), lambda *_: None)
        elif keyword in BLOCKS or keyword in SETTINGS:
            self._read_setting(written)
        else:
            self._read_command(written)

    def _read_setting(self, written: Written) -> None:
        """What is wrong with one concerns only the commands that may use it."""
        script, name = self.script, written.name
        readers: dict[str, Callable[[Script, Written], None]] = {
            "histval": blocks.read_history,
            "mshocks": blocks.read_shocks,
            "optim_weights": blocks.read_weights,
            "osr_params_bounds": blocks.read_bounds,
        }
        script.aside(lambda run: run.written.update({name: written}))
        if name == "initval_file":
            script.act(partial(simulation.read_initval_file, written))
        elif name == "histval_file":
            script.aside(partial(simulation.read_histval_file, written))
        elif name == "periods" and (count := written.body.text.strip(" =")).isdecimal():
            script.aside(lambda run: run.settings.set(run.settings.value() | {"periods": float(count)}))
        try:
            if written.error and name != "planner_objective":  # whose parentheses hold no options
                raise written.error
            if reader := read_estimated if name.startswith("estimated_params") else readers.get(name):
                reader(script, written)
        except InputError as error:
            fault = _fault(error, script.place)
            script.aside(lambda run: run.spoil_commands(fault))

    def _read_command(self, written: Written) -> None:
        self._names.add(COMMAND)
        if written.name == "stoch_simul":
            self.script.measurement_errors = set()
        if written.name in ("simul", "perfect_foresight_setup") and "datafile" in written.options:
            self.script.act(partial(simulation.read_initval_file, written))
        for target, value in self._homotopy if written.name == "steady" else []:
            self.script.assign(target, value)
        self.script.act(
            lambda run: run.perform(written), lambda run, fault: run.doubt_command(written, fault)
        )
        if written.name in ("steady", "check", "resid") and "stoch_simul" not in self.written:
            self.waives_check |= "nocheck" in written.options

    def _read_assignment(self, text: Fragment) -> None:
        if re.match(r"\w+\s*\.\s*(prior|options|subsamples)\b", text.text):
            fault = Fault(f"{text.quoted} is a way to give priors that hpcdsge does not read", text.place())
            return self.script.aside(lambda run: run.spoil_commands(fault))
        *names, value = parse(text, "assignment").children
        leaf = self.declarations.find(str(names[0]), text.place(), "parameter")
        self.script.set_parameter(leaf, translate(value, text, StatementScope(self.script)))


def _problem(written: Written) -> str:
    """What a statement says of the planner's objective or discount."""
    is_objective = written.name == "planner_objective"
    return "".join((written.whole.text if is_objective else written.option_text("planner_discount")).split())


def _fault(error: InputError, place: Place) -> Fault:
    return Fault(error.cause, Place(error.file, error.line) if error.file and error.line else place)


def _skip(written: Written, run: Any) -> None:
    run.machine.skipped.setdefault((written.place, written.quoted), matlab.PRINTS)
    if written.name == "save_params_and_steady_state":
        run.machine.disk.write(written.file, None)


@lru_cache(maxsize=16)
def _reading(text: str, file: str, runs: tuple[tuple[int, Place], ...]) -> Reading:
    return Reading(Source(text, file, runs))


def reading_of(source: Source) -> Reading:
    """Companions are read only when a file is run, so sources that differ in them share a reading."""
    return _reading(source.text, source.file, source.runs)
