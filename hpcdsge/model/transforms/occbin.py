"""OccBin's constraints: the regimes that a file states, and the same constraints as complementarities."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import InputError, SteadyStateError, listed, unknown, warn
from hpcdsge.model.language.equation_set import EquationSet, substituted
from hpcdsge.model.language.reader import Reading
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, looks_ahead, steady, substitute, total

_ITEM = re.compile(r"\s*(\w+)([^;]*);")
TIE = 1e-10  # a condition that holds by no more than this leaves the regime as it is


class Constraint(NamedTuple):
    """The reference regime is left where `bind` is positive, and the other one where `relax` is."""

    name: str
    bind: Expr
    relax: Expr
    place: Place


def regime_of(equation: Equation) -> dict[str, bool]:
    """The constraints that an equation's tags name, each with whether it binds."""
    tagged = ((tag == "bind", equation.tags.get(tag, "")) for tag in ("relax", "bind"))
    return {name.strip(): binds for binds, names in tagged for name in names.split(",") if name.strip()}


class OccBin:
    """`equations` are those of the reference regime, with a bound on each that has one alternative."""

    def __init__(self, reading: Reading, equations: EquationSet) -> None:
        self.constraints = {each.name: each for each in _constraints(reading, equations)}
        # By the name of each equation that differs between regimes, all its versions.
        self.versions = {each.name: [each] for each in equations.dynamic if regime_of(each)}
        for each in reading.model.binding:
            if each.name not in self.versions:
                cause = "an equation tagged `bind` needs the `name` of one that is tagged `relax`"
                raise InputError(cause, each.file, each.line)
            self.versions[each.name].append(substituted(each, equations.substitution))
        for each in (version for versions in self.versions.values() for version in versions):
            for name in regime_of(each).keys() - self.constraints.keys():
                cause = f"{unknown('constraint', name, self.constraints)} (see occbin_constraints)"
                raise InputError(cause, each.file, each.line)
        self._pairs: dict[str, Sequence[Equation]] = {}  # by constraint, if it became a bound
        self.equations = replace(equations, dynamic=tuple(map(self._bounded, equations.dynamic)))

    def _bounded(self, equation: Equation) -> Equation:
        """With the residuals r and b of the two regimes, min(±r, ±b) = 0.

        The signs make b positive at the steady state, and r positive while the constraint keeps binding.
        """
        versions, names = self.versions.get(equation.name, []), list(regime_of(equation))
        if len(versions) != 2 or len(names) != 1 or regime_of(versions[1]) != {names[0]: True}:
            return equation
        constraint, other = self.constraints[names[0]], versions[1].residual
        is_shared = sum(constraint.name in regime_of(each[0]) for each in self.versions.values()) > 1
        own, others, relaxing = map(gradient, (equation.residual, other, constraint.relax))
        products = [-own[x] * relaxing[x] for x in own if x in relaxing and x not in others]
        products = products or [own[x] * others[x] * _sign(other) for x in own if x in others]
        if is_shared or looks_ahead(other) or equation.bound or not products:
            return equation
        sign, self._pairs[constraint.name] = _sign(total(products)), versions
        return replace(
            equation,
            left=sign * equation.left,
            right=sign * equation.right,
            tags={**equation.tags, "mcp": constraint.name},
            bound=("min", _sign(other) * other),
        )

    def check(self, values: Mapping[Expr, float]) -> None:
        """Given a steady state, warn where the bounds are not the file's constraints."""
        by_name = {leaf.name: value for leaf, value in values.items()} if self.constraints else {}
        for name, constraint in self.constraints.items():
            if evaluate([constraint.bind], lambda leaf: by_name.get(leaf.name, np.nan))[0] > TIE:
                raise SteadyStateError(
                    f"{constraint.place}: the steady state lies in the binding regime of '{name}', since its "
                    "`bind` condition holds there. The equations tagged `relax` must be those of the steady "
                    "state: exchange the tags `bind` and `relax`, and the two conditions."
                )
            binding = (each for own in self.versions.values() for each in own if regime_of(each).get(name))
            if fixing := next((each for each in binding if _fixes(each, constraint.relax, by_name)), None):
                warn(
                    f"{constraint.place}: OccBin cannot tell when '{name}' should relax, since its binding "
                    f"equation (line {fixing.line}) fixes what the condition tests, so its spells may be too "
                    "long. Write `relax` in a multiplier or a notional value"
                )
            elif name in self._pairs and not _switches_at_kink(constraint, self._pairs[name], by_name):
                warn(
                    f"{constraint.place}: global methods and perfect foresight switch '{name}' where both of "
                    "its equations hold, which may not be where its conditions do; OccBin follows those"
                )
        if others := [f"'{name}'" for name in self.constraints if name not in self._pairs]:
            warn(
                f"only OccBin's own solver lets {listed(others)} bind. For other methods a constraint must "
                "switch one equation, which no other constraint switches, to one without leads"
            )


def _constraints(reading: Reading, equations: EquationSet) -> Iterator[Constraint]:
    if (block := reading.written.get("occbin_constraints")) is None:
        return
    found: list[tuple[str, Place, dict[str, Expr]]] = []
    for item in _ITEM.finditer(block.body.text):
        keyword, place = item[1].lower(), block.body.place(item.start(1))
        if keyword == "name":
            found.append((item[2].strip().strip("'\""), place, {}))
        elif not found or keyword not in ("bind", "relax", "error_bind", "error_relax"):
            raise place.error("a constraint reads like `name 'zlb'; bind r < 1; relax r > 1;`")
        elif keyword in ("bind", "relax"):
            (condition,) = equations.substitution([reading.expression(block.body.part(*item.span(2)), place)])
            is_today = all(leaf.op != "shock" and not leaf.shift for leaf in leaves(condition))
            if condition.op not in ("lt", "le") or not is_today:
                raise place.error(f"`{keyword}` must be an inequality in today's variables and parameters")
            found[-1][2][keyword] = condition.args[1] - condition.args[0]
    for name, place, given in found:
        if "bind" not in given:
            raise place.error(f"the constraint '{name}' needs a `bind` condition")
        yield Constraint(name, given["bind"], given.get("relax", -given["bind"]), place)


def _sign(term: Expr) -> Expr:
    """1 or -1, by the term's value at the steady state."""
    (value,) = substitute([term], {leaf: steady(leaf.name) for leaf in leaves(term) if leaf.is_dated})
    return 1 - 2 * apply("lt", value, 0)


def _fixes(equation: Equation, gap: Expr, values: Mapping[str, float]) -> bool:
    """Whether the gap cannot move while the equation holds, to first order."""
    own, others = gradient(equation.residual), gradient(gap)
    if not own or own.keys() != others.keys():
        return False
    slopes = evaluate([*own.values(), *(others[x] for x in own)], lambda leaf: values.get(leaf.name, np.nan))
    return bool(np.linalg.matrix_rank(np.nan_to_num(slopes).reshape(2, -1), rtol=1e-9) == 1)


def _switches_at_kink(constraint: Constraint, pair: Sequence[Equation], values: Mapping[str, float]) -> bool:
    """Whether both conditions are on their edge at the nearest point where both equations hold."""
    residuals = [each.residual for each in pair]
    gradients = list(map(gradient, residuals))
    point = {leaf: values[leaf.name] for each in gradients for leaf in each}
    derivatives = [each.get(leaf, ZERO) for each in gradients for leaf in point]

    def at_point(roots: Sequence[Expr]) -> np.ndarray:
        return np.nan_to_num(evaluate(roots, lambda leaf: point.get(leaf, values.get(leaf.name, np.nan))))

    distance = abs(at_point([constraint.bind])[0])
    for _ in range(8):
        step = np.linalg.lstsq(at_point(derivatives).reshape(2, -1), at_point(residuals))[0]
        point.update(zip(list(point), np.array([*point.values()]) - step, strict=True))
    return bool(np.abs(at_point([constraint.bind, constraint.relax])).max() < 1e-3 * distance)
