"""The reading of a whole file: its model, and the steps up to its first stoch_simul."""

import re

from hpcdsge.errors import InputError
from hpcdsge.model.language import blocks
from hpcdsge.model.language.calibration import Refuse, Steady
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.defaults import read_defaults
from hpcdsge.model.language.equations import ModelBlocks
from hpcdsge.model.language.keywords import DATA_READERS, DECLARATIONS, OPTIMISERS, STEADY, UNSUPPORTED
from hpcdsge.model.language.matlab import MatlabReader
from hpcdsge.model.language.parsing import parse
from hpcdsge.model.language.scopes import StatementScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment, Place, Source
from hpcdsge.model.language.statements import Statement, split_comments, statements
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import Expr, apply, variable


class _Scope(StatementScope):
    """After `steady`, a variable stands for its steady state, which only a closed form gives so early."""

    awaits_solver = False

    def name(self, name: str) -> Expr:
        meaning = super().name(name)
        if meaning.op == "variable" and self.awaits_solver:
            cause = f"it needs the solved steady state of '{name}'; write steady_state({name}) in the model"
            return self.unknowable(name, cause)
        return meaning


class Reading:
    """All that a source says."""

    def __init__(self, source: Source) -> None:
        code, comments = split_comments(source)
        self.defaults = read_defaults(comments)
        self.declarations = Declarations()
        self.script = Script(self.declarations, code.place())
        self.steps = self.script.steps
        self.closed_form = Script(self.declarations, code.place(), is_closed_form=True)
        self.estimated: set[str] = set()
        self.waives_check = False  # by steady(nocheck)

        self._matlab, self._scope = MatlabReader(self.script), _Scope(self.script)
        self._blocks: dict[str, list[Fragment]] = {"model": [], "steady_state_model": []}
        self._homotopy: list[tuple[Expr, Expr]] = []
        self._optimiser: Statement | None = None
        for statement in statements(code, self.declarations.leaves):
            self._read(statement)
        self.has_stoch_simul = self._matlab.may_be_finished
        if not self.has_stoch_simul:
            self._matlab.require_closed(blocks_too=True)
        if not self._blocks["model"]:
            raise InputError("there is no model block (`model;` ... `end;`)", source.file)
        self.model = ModelBlocks(self.declarations, self._blocks["model"], list(self.script.workspace))
        for body in self._blocks["steady_state_model"]:
            blocks.read_closed_form(self.closed_form, body)
        for name, logarithm in self.declarations.logarithms.items() if self.closed_form.assigned else ():
            self.closed_form.place = self.declarations.places[logarithm]
            self.closed_form.assign(variable(logarithm), apply("log", variable(name)))

    def _read(self, statement: Statement) -> None:
        keyword, place = statement.keyword, statement.whole.place()
        if keyword in UNSUPPORTED:
            raise place.error(f"{keyword} {UNSUPPORTED[keyword]}")
        # Dynare reads these before it runs anything.
        if keyword in DECLARATIONS:
            self.declarations.read(statement)
        elif keyword == "model":
            self._blocks[keyword].append(self.declarations.read_inline(statement.body))
        elif keyword in self._blocks:
            self._blocks[keyword].append(statement.body)
        elif not self._matlab.is_finished:
            self.script.place = place
            try:
                self._read_step(statement)
            except InputError as error:
                if not self._matlab.may_be_finished:
                    raise
                # It matters only if the stoch_simul before it is skipped.
                self.script.steps.append(Refuse(Place(error.file or "", error.line or 0), None, error.cause))
                self._matlab.is_finished = True

    def _read_step(self, statement: Statement) -> None:
        script, keyword, body = self.script, statement.keyword, statement.body
        if keyword in ("matlab", "verbatim"):
            return self._matlab.read(body)
        self._matlab.require_closed()
        if keyword == "=":
            self._read_assignment(body)
        elif keyword in ("initval", "endval"):
            blocks.read_guesses(self._scope, body)
        elif keyword == "shocks":
            blocks.read_shocks(self._scope, statement)
        elif keyword == "sigma_e":
            self._matlab.set_covariance(statement.whole, body.part(body.text.find("=") + 1))
        elif keyword == "homotopy_setup":
            self._homotopy = blocks.read_homotopy(self._scope, body)
        elif keyword in STEADY:
            self._read_steady(statement)
        elif keyword in DATA_READERS:
            script.refuse(f"{statement.whole.quoted} reads a data file; write its values in the model file")
        elif keyword == "estimated_params":
            self.estimated.update(re.findall(r"\w+", body.text))
        elif keyword in OPTIMISERS:
            self._optimiser = statement
        elif keyword == "stoch_simul":
            self._finish(statement)

    def _read_steady(self, statement: Statement) -> None:
        script = self.script
        for target, value in self._homotopy if statement.keyword == "steady" else []:
            script.assign(target, value)
        script.steps.append(Steady(script.place, script.guard, self.closed_form.steps))
        self._scope.awaits_solver = not self._blocks["steady_state_model"]
        self.waives_check |= "nocheck" in statement.options.text.lower() and not self._matlab.may_be_finished

    def _read_assignment(self, text: Fragment) -> None:
        if re.match(r"\w+\s*\.\s*(prior|options|subsamples)\b", text.text):
            return  # settings for estimation
        name, value = parse(text, "assignment").children
        leaf = self.declarations.find(str(name), text.place(), "parameter")
        self.script.set_parameter(leaf, translate(value, text, self._scope))

    def _finish(self, stoch_simul: Statement) -> None:
        if "partial_information" in stoch_simul.options.text.lower():
            self.script.refuse("partial_information changes what agents know, and hpcdsge gives them all")
        if self._optimiser:
            self.script.place = self._optimiser.whole.place()
            self.script.refuse(
                f"{self._optimiser.whole.quoted} sets the parameters that stoch_simul uses, and hpcdsge does "
                "not run it; remove it to use the file's calibration, or write its results as assignments"
            )
        self._matlab.finish()
