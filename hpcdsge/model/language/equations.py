"""The model block."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hpcdsge.errors import InputError
from hpcdsge.model.language.auxiliaries import Auxiliaries
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.model_scope import ModelScope, moved, whole_periods
from hpcdsge.model.language.parsing import parse, start_of
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, apply, variable


def bound_of(tag: str) -> tuple[str, str]:
    """The op, and the text of the gap, by which an mcp tag means op(residual, gap) = 0."""
    parts = re.fullmatch(r"([^<>]+)([<>])=?([^<>]+)", tag)
    if parts is None:
        raise InputError("an mcp tag must read like 'x > 0' or 'x < 1'")
    return "min" if parts[2] == ">" else "max", f"({parts[1].strip()}) - ({parts[3].strip()})"


class ModelBlocks(ModelScope):
    """The equations of a file's model blocks."""

    def __init__(self, declarations: Declarations, blocks: Sequence[Fragment], matlab_names: Sequence[str]):
        self._declarations, self._matlab_names = declarations, matlab_names
        super().__init__(declarations)
        self._auxiliaries = Auxiliaries(self.meanings)
        self._checks: dict[str, list[Equation]] = {}
        self._dynamic: list[Equation] = []
        self._static: list[Equation] = []
        self.binding: list[Equation] = []  # those that take the place of their namesakes under OccBin
        self._uses: dict[str, int] = {}  # of each name of an equation
        for block in blocks:
            for item in parse(block, "model").children:
                (self._read_local if item.data == "local" else self._read_equation)(item, block)
        for name, logarithm in declarations.logarithms.items():
            self._add_logarithm(name, logarithm)
        self.equations = self._as_set(blocks[0].place())

    def read_option(self, text: Fragment, names: Sequence[str]) -> Expr:
        """An expression from outside the file, in the names of the model block and further `names`."""
        scope = ModelScope(self._declarations)
        scope.meanings = self.meanings | {name: variable(name) for name in names}
        return translate(parse(text, "expression"), text, scope)

    def expectation(self, date: Expr, term: Expr) -> Expr:
        if self._declarations.trends or self._declarations.deflators:
            raise InputError("EXPECTATION cannot be combined with trend_var or a deflator")
        periods = whole_periods(date)
        return self._auxiliaries.standing_for(moved(term, -periods)).at(periods)

    def _unknown(self, name: str) -> str:
        if name in self._matlab_names:
            return f"'{name}' is a MATLAB variable, which the model cannot use; declare it under parameters"
        return super()._unknown(name)

    def _read_local(self, item: Any, block: Fragment) -> None:
        name = str(item.children[0])
        if name in self.meanings:
            raise block.place(start_of(item)).error(
                f"the local variable '{name}' takes a name already in use"
            )
        self.meanings[name] = translate(item.children[1], block, self)

    def _read_equation(self, item: Any, block: Fragment) -> None:
        sides, tags = list(item.children), {}
        if sides[0].data == "tags":
            pairs = (tag.children for tag in sides.pop(0).children)
            tags = {key.lower(): value[0][1:-1] if value else "" for key, *value in pairs}
        if sides[-1].data == "bound":
            tags["mcp"] = self._variable_first(str(sides.pop().children[0]))
        if "mcp" in tags:
            tags["mcp"] = re.sub(r"\A\s*(\w+)(?=\s*[<>])", self._as_chosen_today, tags["mcp"])
        left, right = [*(translate(side, block, self) for side in sides), ZERO][:2]
        is_static = "static" in tags
        if "bind" in tags:  # OccBin's reference regime is the one in which no constraint binds
            place = block.place(start_of(sides[0]))
            return self.binding.append(Equation(left, right, tags.get("name", ""), *place, tags))
        name = tags.get("name") or f"equation {len(self._static if is_static else self._dynamic) + 1}"
        name = name if is_static else self._distinct(name)
        place = block.place(start_of(sides[0]))
        equation = Equation(left, right, name, *place, tags, self._bound(tags.get("mcp", "")))
        if not is_static:
            self._dynamic.append(equation)
        if "dynamic" not in tags:
            self._static.append(equation)
        else:
            cause = "the steady state does not solve the [dynamic] equations"
            self._checks.setdefault(cause, []).append(equation)
        self._auxiliaries.note_origin(equation)

    def _distinct(self, name: str) -> str:
        """Results are labelled by name, and a macro loop may give many equations the same tag."""
        distinct = name
        while distinct in self._uses:
            self._uses[name] += 1
            distinct = f"{name} ({self._uses[name]})"
        self._uses[distinct] = 1
        return distinct

    def _bound(self, tag: str) -> tuple[str, Expr] | None:
        """A tag that cannot be read is reported by the methods that need it."""
        with suppress(InputError):
            op, text = bound_of(tag)
            return op, self.read_option(Fragment.of(text), ())
        return None

    def _variable_first(self, bound: str) -> str:
        """`0 < x` as `x > 0`, which is how an mcp tag has it."""
        parts = re.fullmatch(r"([^<>]+)([<>])=?\s*(\w+)\s*", bound)
        if parts and parts[3] in self._declarations.names("variable"):
            return f"{parts[3]} {'<' if parts[2] == '>' else '>'} {parts[1].strip()}"
        return bound.strip()

    def _as_chosen_today(self, name: re.Match[str]) -> str:
        """As in Dynare, a bound on a predetermined variable is on the value that is chosen today."""
        return name[0] + "(+1)" * (name[1] in self._declarations.predetermined)

    def _add_logarithm(self, name: str, logarithm: str) -> None:
        place = self._declarations.places[logarithm]
        equation = Equation(variable(logarithm), apply("log", variable(name)), f"var(log) {name}", *place)
        self._dynamic.append(equation)
        self._static.append(equation)

    def _as_set(self, place: Place) -> EquationSet:
        names, auxiliaries = self._declarations.names, self._auxiliaries
        if self._dynamic:  # a local variable after the last equation may hold an expectation
            auxiliaries.note_origin(self._dynamic[0])
        return EquationSet(
            variables=names("variable"),
            shocks=names("shock"),
            parameters=names("parameter"),
            trends=self.trends,
            dynamic=tuple(self._dynamic),
            static=tuple(self._static),
            expectations=tuple(
                Equation(variable(name), auxiliaries.terms[name], origin.name, origin.file, origin.line)
                for name, origin in auxiliaries.origins.items()
            ),
            checks=self._checks,
            place=place,
            declared=dict.fromkeys(self.meanings, place) | self._declarations.places,
        )
