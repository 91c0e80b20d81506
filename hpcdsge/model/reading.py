"""Reading a model from its text."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from lark import Token, Tree

from hpcdsge.errors import InputError, SteadyStateError, unknown
from hpcdsge.model.expression import ZERO, Expr, apply, number, parameter, shock, symbol, variable
from hpcdsge.model.language.parsing import fold, parse
from hpcdsge.model.language.source import Fragment, Source
from hpcdsge.model.model import Model
from hpcdsge.model.scalar import ScalarTape
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.structure import Equation, Structure

_STATEMENT = re.compile(
    r"\s*(?:(model|steady_state_model|initval|shocks)\s*;(.*?)\bend\s*;|(\w+)([^;]*);)", re.DOTALL
)
_LEAVES = {"var": variable, "varexo": shock, "parameters": parameter}


class ModelFile:
    """A parsed file, shared by all its calibrations."""

    def __init__(self, source: Source) -> None:
        self.source, self.names = source, dict[str, Expr]()
        self.steps: list[tuple[Expr, ScalarTape]] = []
        self.defaults = tomllib.loads("\n".join(re.findall(r"(?m)^\s*//!(.*)", source.text)))
        whole = Fragment(source, 0, re.sub(r"(//|%).*", lambda match: " " * len(match[0]), source.text))
        equations: list[Equation] = []
        for match in _STATEMENT.finditer(whole.text):
            word = match[1] or match[3]
            body = whole.part(*match.span(2 if match[1] else 4))
            if word in _LEAVES:
                for item in parse(body, "declaration").children:
                    self.names[str(item.children[0])] = _LEAVES[word](str(item.children[0]))
            elif word == "model":
                equations = self._equations(body)
            elif word == "shocks":
                for item in parse(body, "shocks").children:
                    size = self._build(item.children[-1]) ** (2 if item.data == "deviation" else 1)
                    self.steps.append((symbol(f"var {item.children[0]}"), ScalarTape([size])))
            elif match[1] or word in self.names:
                body = body if match[1] else whole.part(match.start(3), match.end())
                for item in parse(body, "assignments").children:
                    name, tape = str(item.children[0]), ScalarTape([self._build(item.children[1])])
                    self.steps.append((self.names.setdefault(name, symbol(name)), tape))
            elif word not in ("steady", "check", "stoch_simul"):
                raise body.place().error(f"cannot interpret '{word}'")
        variables, shocks, parameters = (
            tuple(name for name, leaf in self.names.items() if leaf is make(name))
            for make in _LEAVES.values()
        )
        self.structure = Structure(variables, (), shocks, parameters, tuple(equations))
        self.residuals = ScalarTape([equation.residual for equation in equations])

    def _equations(self, body: Fragment) -> list[Equation]:
        equations: list[Equation] = []
        for item in parse(body, "model").children:
            if item.data == "local":
                self.names[str(item.children[0])] = self._build(item.children[1])
                continue
            sides, tags = list(item.children), {}
            if isinstance(sides[0], Tree) and sides[0].data == "tags":
                tags = {str(tag.children[0]): tag.children[-1].strip("'") for tag in sides.pop(0).children}
            left, right = [*map(self._build, sides), ZERO][:2]
            place = body.place(next(item.scan_values(lambda token: True)).start_pos)
            name = tags.get("name", f"equation {len(equations) + 1}")
            equations.append(Equation(left, right, name, *place, tags))
        return equations

    def _build(self, tree: Any) -> Expr:
        def leaf(token: Token) -> Expr:
            if token.type == "NUMBER":
                return number(float(token))
            if token not in self.names and token not in ("exp", "log", "sqrt", "max", "min", "abs"):
                raise InputError(unknown("name", token, self.names))
            return self.names.get(token) or symbol(str(token))

        def branch(node: Tree, args: list[Expr]) -> Expr:
            if node.data != "call":
                return apply(str(node.data), *args)
            return args[0].at(int(args[1].value)) if args[0].is_dated else apply(args[0].name, *args[1:])

        return fold(tree, leaf, branch)

    def expression(self, text: str, what: str) -> Expr:
        return self._build(parse(Fragment(Source.plain(text, what), 0, text), "expression"))

    def calibrate(
        self,
        name: str,
        overrides: Mapping[str, float],
        shock_options: Mapping[str, Any],
        steady_state: Mapping[str, float] | None = None,
    ) -> Model:
        structure = self.structure
        for key in overrides:
            if key not in structure.parameters:
                raise InputError(unknown("parameter", key, structure.parameters))
        fixed = {parameter(key): float(value) for key, value in overrides.items()}
        values = defaultdict(float, fixed)
        for target, tape in self.steps:
            if target not in fixed:
                (values[target],) = tape(values)
        point = {leaf: values[leaf.at(0)] for leaf in self.residuals.leaves}
        if steady_state is None and not np.abs(self.residuals(point)).max() < 1e-6:
            raise SteadyStateError("the file's steady state does not solve its equations")
        variances = [values[symbol(f"var {key}")] for key in structure.shocks]
        shocks: Any = Shocks(structure.shocks, np.zeros(len(variances)), np.diag(variances))
        return Model(
            name,
            self.source.text,
            structure,
            {key: values[parameter(key)] for key in structure.parameters},
            dict(overrides),
            shocks.with_distributions(shock_options) if shock_options else shocks,
            dict(steady_state or {key: values[variable(key)] for key in structure.variables}),
            self.defaults,
            dict(shock_options),
            self,
        )


@lru_cache(maxsize=16)
def _read(text: str) -> ModelFile:
    return ModelFile(Source.plain(text, "model"))


def read_model(
    text: str,
    name: str,
    parameters: Mapping[str, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    steady_state: Mapping[str, float] | None = None,
) -> Model:
    """The model of a text whose macros are expanded. A given steady state is taken as it is."""
    return _read(text).calibrate(name, parameters or {}, shocks or {}, steady_state)
