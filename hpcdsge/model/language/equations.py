"""The model block."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hpcdsge.errors import InputError
from hpcdsge.model.language.auxiliaries import Auxiliaries
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.detrending import without_trends
from hpcdsge.model.language.model_scope import ModelScope, moved, whole_periods
from hpcdsge.model.language.parsing import parse, start_of
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.language.translation import translate
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import (
    ZERO,
    Expr,
    apply,
    leaves,
    looks_ahead,
    substitute,
    variable,
)


def bound_of(tag: str) -> tuple[str, str]:
    """The op, and the text of the gap, by which an mcp tag means op(residual, gap) = 0."""
    parts = re.fullmatch(r"([^<>]+)([<>])=?([^<>]+)", tag)
    if parts is None:
        raise InputError("an mcp tag must read like 'x > 0' or 'x < 1'")
    return "min" if parts[2] == ">" else "max", f"({parts[1].strip()}) - ({parts[3].strip()})"


class ModelBlocks(ModelScope):
    """The equations of a file's model blocks, as a Structure and as they hold in the steady state."""

    def __init__(self, declarations: Declarations, blocks: Sequence[Fragment], matlab_names: Sequence[str]):
        self._declarations, self._matlab_names = declarations, matlab_names
        super().__init__(declarations)
        self._auxiliaries = Auxiliaries(self.meanings)
        # Further equations that the steady state must solve, each list under what its failure means.
        self.checks: dict[str, list[Equation]] = {}
        self._dynamic: list[Equation] = []
        self._static: list[Equation] = []
        self._uses: dict[str, int] = {}  # of each name of an equation
        self._origins: dict[str, Equation] = {}  # of each auxiliary
        for block in blocks:
            for item in parse(block, "model").children:
                (self._read_local if item.data == "local" else self._read_equation)(item, block)
        for name, logarithm in declarations.logarithms.items():
            self._add_logarithm(name, logarithm)
        self._check_counts(blocks[0].place())
        self.structure = self._structure()
        self.auxiliary_terms = self._auxiliaries.terms
        self.static_equations = tuple(map(self._without_auxiliaries, self._static))

    def read_option(self, text: Fragment, names: Sequence[str]) -> Expr:
        """An expression from outside the file, in the names of the model block and further `names`."""
        scope = ModelScope(self._declarations)
        scope.meanings = self.meanings | {name: variable(name) for name in names}
        return without_trends([translate(parse(text, "expression"), text, scope)], self.trends)[0]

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
        name = tags.get("name") or f"equation {len(self._static if is_static else self._dynamic) + 1}"
        name = name if is_static else self._distinct(name)
        place = block.place(start_of(sides[0]))

        def detrended(doubled: str = "") -> Equation:
            first, second = without_trends([left, right], self.trends, doubled)
            return Equation(first, second, name, *place, tags, self._bound(tags.get("mcp", "")))

        equation = detrended()
        for trend in self.trends:
            self.checks.setdefault(f"growth is not balanced: {trend} does not cancel from", []).append(
                detrended(trend)
            )
        if not is_static:
            self._dynamic.append(equation)
        if "dynamic" not in tags:
            self._static.append(equation)
        else:
            self.checks.setdefault("the steady state does not solve the [dynamic] equations", []).append(
                equation
            )
        self._note_origin(equation)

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
            if not looks_ahead(gap := self.read_option(Fragment.of(text), ())):
                return op, gap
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

    def _note_origin(self, equation: Equation) -> None:
        for name in list(self._auxiliaries.terms)[len(self._origins) :]:
            self._origins[name] = equation

    def _check_counts(self, place: Place) -> None:
        variables, count = self._declarations.names("variable"), len(self._dynamic)
        terms = [*(equation.residual for equation in self._dynamic), *self._auxiliaries.terms.values()]
        used = {leaf.name for leaf in leaves(*terms) if leaf.op == "variable"}
        unused = [name for name in variables if name not in used]
        if count != len(variables) or not count:
            cause = f"the model has {_counted(count, 'equation')} for {_counted(len(variables), 'variable')}"
            raise place.error(f"{cause}; no equation holds {', '.join(unused)}" if unused else cause)
        if unused:
            raise self._declarations.places[unused[0]].error(f"no equation holds {', '.join(unused)}")
        if len(self._static) != count:
            raise place.error("the model must have as many [static] equations as [dynamic] ones")

    def _structure(self) -> Structure:
        equations, terms = [], self._auxiliaries.terms
        for equation in self._dynamic:
            equations.append(self._auxiliaries.shorten_leads(equation))
            self._note_origin(equation)
        while (done := len(equations) - len(self._dynamic)) < len(terms):
            for name in list(terms)[done:]:
                origin = self._origins[name]
                label = f"{name}, an expectation in {origin.name}"
                definition = Equation(variable(name), terms[name], label, origin.file, origin.line)
                equations.append(self._auxiliaries.shorten_leads(definition))
                self._note_origin(origin)
        names = self._declarations.names
        return Structure(
            names("variable"), tuple(terms), names("shock"), names("parameter"), tuple(equations)
        )

    def _without_auxiliaries(self, equation: Equation) -> Equation:
        terms = self._auxiliaries.terms
        while terms and (
            held := {leaf: terms[leaf.name] for leaf in leaves(equation.residual) if leaf.name in terms}
        ):
            left, right = substitute([equation.left, equation.right], held)
            equation = replace(equation, left=left, right=right)
        return equation


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
