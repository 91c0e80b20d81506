"""The variables, shocks and parameters that a file declares."""

import re
from dataclasses import dataclass, field

from hpcdsge.errors import unknown
from hpcdsge.model.language.keywords import DECLARATIONS
from hpcdsge.model.language.parsing import parse
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.language.statements import QUOTED, Statement
from hpcdsge.symbolic.expression import Expr, parameter, shock, symbol, variable

_LEAVES = {"var": variable, "varexo": shock, "varexo_det": shock, "parameters": parameter}
_OPTIONS = {
    "var": ("deflator", "log_deflator"),
    "trend_var": ("growth_factor",),
    "log_trend_var": ("log_growth_factor",),
}
_LOG = re.compile(r"\s*log\s*(,|\Z)", re.IGNORECASE)
_INLINE = {"e": "var", "x": "varexo", "p": "parameters"}
_INLINE |= {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}
_INLINE_DECLARATION = re.compile(
    rf"""\b(?P<tag>endogenous|exogenous|parameter)\s*=\s*['"](?P<tagged>[A-Za-z_]\w*)['"]|{QUOTED}"""
    r"|\b(?P<name>[A-Za-z_]\w*+)\|(?P<mark>[exp])\b",
    re.ASCII,
)
_RESERVED = DECLARATIONS | {"model", "end", "initval", "shocks", "steady_state_model"}


@dataclass
class Declarations:
    leaves: dict[str, Expr] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    long_names: dict[str, str] = field(default_factory=dict)
    tex_names: dict[str, str] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    deterministic: set[str] = field(default_factory=set)  # the shocks of varexo_det
    logarithms: dict[str, str] = field(default_factory=dict)  # the variable that var(log) adds for each
    # Each with an expression, and whether it is in logs.
    trends: dict[str, tuple[Fragment, bool]] = field(default_factory=dict)
    deflators: dict[str, tuple[Fragment, bool]] = field(default_factory=dict)

    def names(self, op: str) -> tuple[str, ...]:
        return tuple(name for name, leaf in self.leaves.items() if leaf.op == op)

    @property
    def random_shocks(self) -> tuple[str, ...]:
        """Those that Dynare's covariance matrix is over."""
        return tuple(name for name in self.names("shock") if name not in self.deterministic)

    def find(self, name: str, place: Place, *ops: str) -> Expr:
        """The leaf for a name that must be of one of the kinds `ops`."""
        leaf, kind = self.leaves.get(name), " or ".join(ops)
        if leaf is None:
            raise place.error(unknown(kind, name, [known for op in ops for known in self.names(op)]))
        if leaf.op not in ops:
            raise place.error(f"'{name}' is a {leaf.op}, but only a {kind} can stand here")
        return leaf

    def read(self, statement: Statement) -> None:
        body, keyword = statement.body, statement.keyword
        log = _LOG.match(statement.options.text) if keyword == "var" else None
        option = _option(statement, statement.options.part(log.end() if log else 0))
        previous = body.place()
        for item in parse(body, "declaration").children:
            name, place = str(item.children[0]), body.place(item.children[0].start_pos)
            if name in _RESERVED:
                raise previous.error(f"syntax error: is ';' missing before '{name}'?")
            previous = place
            if keyword == "predetermined_variables":
                self.predetermined.add(self.find(name, place, "variable").name)
                continue
            self._declare(keyword, name, place)
            for label in item.children[1:]:
                if isinstance(label, str):
                    self.tex_names[name] = label[1:-1]
                elif label.children[0] == "long_name" and label.children[1:]:
                    self.long_names[name] = label.children[1][1:-1]
            if keyword == "varexo_det":
                self.deterministic.add(name)
            if option:
                (self.deflators if keyword == "var" else self.trends)[name] = option
            if log:
                self.logarithms[name] = f"LOG_{name}"
                self._declare(keyword, self.logarithms[name], place)

    def read_inline(self, model: Fragment) -> Fragment:
        """Declare what a model block marks as `c|e` or tags as [endogenous='c'], and take the marks out."""

        def declare(match: re.Match[str]) -> str:
            if match["name"]:
                self._declare(_INLINE[match["mark"]], match["name"], model.place(match.start()))
                return match["name"].ljust(len(match[0]))
            if match["tag"]:
                self._declare(_INLINE[match["tag"]], match["tagged"], model.place(match.start()))
            return match[0]

        return Fragment(model.source, model.offset, _INLINE_DECLARATION.sub(declare, model.text))

    def _declare(self, keyword: str, name: str, place: Place) -> None:
        if name in self.places and self.leaves.get(name) is not _LEAVES.get(keyword, symbol)(name):
            raise place.error(f"'{name}' is already declared as something else ({self.places[name]})")
        self.places.setdefault(name, place)
        if keyword in _LEAVES:
            self.leaves[name] = _LEAVES[keyword](name)


def _option(statement: Statement, options: Fragment) -> tuple[Fragment, bool] | None:
    """A deflator or a growth factor, and whether it is in logs."""
    wanted = _OPTIONS.get(statement.keyword, ())
    name, _, value = options.text.partition("=")
    if name.strip().lower() in wanted:
        return options.part(len(options.text) - len(value)), name.strip().lower().startswith("log")
    if options.text.strip() or statement.keyword.endswith("trend_var"):
        allowed = f"it takes {' or '.join(wanted)}" if wanted else "it takes no option"
        raise statement.whole.place().error(
            f"cannot interpret {statement.keyword}({options.text}): {allowed}"
        )
    return None
