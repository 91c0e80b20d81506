"""The MATLAB between Dynare's statements, read as calibration steps. Nothing is executed.

Arithmetic on numbers, `if`, loops and `set_param_value` are understood. Any other assignment leaves its
target unknown, which is an error if the model needs it. Any other command that could change the model is
refused.
"""

import re

from hpcdsge.model.language.calibration import Finish
from hpcdsge.model.language.keywords import ASSIGNING, HARMLESS
from hpcdsge.model.language.matlab_flow import KEYWORDS, Flow
from hpcdsge.model.language.matlab_values import MatlabValues, split
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.language.statements import QUOTED, blank
from hpcdsge.model.language.translation import FUNCTIONS

_PATH = r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*"
_ASSIGNMENT = re.compile(rf"(?:({_PATH})\s*([({{][^=]*?)??|\[([^=]*)\])\s*([-+*/^]?)=(?!=)")
_SET_VALUE = re.compile(r"""set_(param|shock_stderr)_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)""", re.DOTALL)
_UNREAD = re.compile(rf"({QUOTED})|\.\.\.[^\n]*\n?|#[^\n]*")  # a continuation, or Octave's comment
_INCREMENT = re.compile(rf"({_PATH})\s*(?:\(.*\)\s*)?(?:\+\+|--)|(?:\+\+|--)\s*({_PATH}).*")
_BY_NAME = re.compile(
    r"""\(\s*str(?:match|cmp)\(\s*'(\w+)'\s*,\s*M_\.param_names\s*(?:,\s*'exact'\s*)?\)\s*\)\s*"""
)
_MODEL_DATA = re.compile(r"M_(\.(params|Sigma_e|Correlation_matrix))?|oo_(\.(exo_)?steady_state)?")


class MatlabReader:
    def __init__(self, script: Script) -> None:
        self._script, self._values = script, MatlabValues(script)
        self._flow = Flow(script, self._values)
        self._unclosed: Fragment | None = None  # lines with a bracket still open
        self.may_be_finished = self.is_finished = False

    def read(self, lines: Fragment) -> None:
        if start := self._unclosed:
            gap = blank(lines.source.text[start.offset + len(start.text) : lines.offset])
            lines = Fragment(start.source, start.offset, start.text + gap + lines.text)
        text = _UNREAD.sub(lambda match: match[1] or " " * len(match[0]), lines.text)
        pieces = split(Fragment(lines.source, lines.offset, text), ";,\n")
        self._unclosed = lines if pieces is None else None
        for piece in pieces or []:
            if not self.is_finished:
                self._script.place = piece.place()
                self._statement(piece)

    def finish(self) -> None:
        """Note a stoch_simul. One inside an `if` or a loop may never be reached."""
        self._script.steps.append(Finish(self._script.place, self._script.guard))
        self.may_be_finished, self.is_finished = True, self._script.guard is None

    def require_closed(self, blocks_too: bool = False) -> None:
        if lines := self._unclosed:
            raise lines.place().error(f"syntax error: a bracket is not closed in {lines.quoted}")
        if blocks_too:
            self._flow.require_closed()

    def set_covariance(self, statement: Fragment, matrix: Fragment) -> None:
        """Assign the shocks' covariance from a full matrix, or from either triangle."""
        names, rows = self._script.declarations.random_shocks, self._values.rows(matrix) or []
        count, lengths = len(names), [len(row) for row in rows]
        if lengths == list(range(1, count + 1)):
            rows = [[row[i] for row in rows[i:]] for i in range(count)]
        elif lengths not in ([count] * count, list(range(count, 0, -1))):
            return self._refuse(statement)
        for i, row in enumerate(rows):
            for j in range(i, count):
                self._script.set_covariance(names[i], names[j], row[j - count])

    def _statement(self, piece: Fragment) -> None:
        script, code = self._script, re.sub(QUOTED, lambda match: blank(match[0]), piece.text)
        word, assignment = "".join(re.findall(r"\A\w+", code)), _ASSIGNMENT.match(code)
        if word in HARMLESS and word not in script.workspace and re.match(r"\w+\s+[^\s(=]", code):
            return  # its arguments are plain text
        read = code[assignment.end() :] if assignment and word not in KEYWORDS else code
        calls = set(re.findall(r"(?<![\w.])[A-Za-z_]\w*", read))
        calls -= {name.partition(".")[0] for name in script.workspace}
        if setting := _SET_VALUE.fullmatch(piece.text):
            self._set_value(setting[1], setting[2], piece.part(*setting.span(3)))
        elif calls & ASSIGNING and word not in KEYWORDS:
            self._refuse(piece)
        elif word in KEYWORDS:
            if rest := self._flow.follow(word, piece):
                self._statement(rest)
            elif calls & ASSIGNING:
                self._refuse(piece)
        elif "stoch_simul" in calls:
            self.finish()
        elif assignment:
            self._assign(piece, assignment)
        elif increment := _INCREMENT.fullmatch(code):
            self._lose([increment[1] or increment[2]], piece)
        elif word not in HARMLESS and (
            code[0] == "!" or calls - {*HARMLESS, *FUNCTIONS, "M_", "oo_", "options_"}
        ):
            self._refuse(piece)  # anything else is an expression that is only displayed

    def _set_value(self, kind: str, name: str, text: Fragment) -> None:
        script, value = self._script, self._values.single(text)
        leaf = script.declarations.find(name, script.place, "parameter" if kind == "param" else "shock")
        if kind == "param":
            script.set_parameter(leaf, value)
        else:
            script.set_covariance(name, name, value * value)

    def _assign(self, piece: Fragment, assignment: re.Match[str]) -> None:
        name, index, outputs, operator = assignment.groups()
        script, value = self._script, piece.part(assignment.end())
        targets = [name] if name else re.findall(_PATH, outputs)
        names = (
            script.declarations.names("parameter")
            if name == "M_.params"
            else script.declarations.random_shocks
        )
        chosen = [] if operator or not index else _chosen(names, piece.text[slice(*assignment.span(2))])
        if name == "M_.params" and len(chosen) == 1:
            script.assign(script.declarations.leaves[chosen[0]], self._values.single(value))
        elif name == "M_.Sigma_e" and len(chosen) == 2:
            script.set_covariance(chosen[0], chosen[1], self._values.single(value))
        elif name == "M_.Sigma_e" and not index and not operator:
            self.set_covariance(piece, value)
        elif name and not index and not operator and not _MODEL_DATA.fullmatch(name):
            self._values.assign(name, value)
        else:
            self._lose(targets, piece)

    def _lose(self, targets: list[str], piece: Fragment) -> None:
        """Note that a statement sets the targets to values that cannot be worked out."""
        if any(map(_MODEL_DATA.fullmatch, targets)):
            return self._refuse(piece)
        for target in targets:
            self._values.forget(target, piece)

    def _refuse(self, piece: Fragment) -> None:
        self._script.refuse(
            f"{piece.quoted} is MATLAB code that could change the model, and hpcdsge runs no MATLAB and "
            "reads no data file; write the values that it sets as assignments, or remove it"
        )


def _chosen(names: tuple[str, ...], index: str) -> list[str]:
    """The names at an index such as (1, 2); none if it is anything but positions among them."""
    if named := _BY_NAME.fullmatch(index):
        return [named[1]] if named[1] in names else []
    if not re.fullmatch(r"\(\s*[0-9]{1,9}\s*(,\s*[0-9]{1,9}\s*)?\)\s*", index):
        return []
    positions = [int(digits) for digits in re.findall("[0-9]+", index)]
    return [names[at - 1] for at in positions] if all(1 <= at <= len(names) for at in positions) else []
