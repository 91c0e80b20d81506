"""The unit in which an equation's error is measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.roots import pointwise_roots
from hpcdsge.simulation.conditions import Condition, condition_of
from hpcdsge.simulation.lookup import position_of
from hpcdsge.simulation.transition import Values, expected
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import ONE, Expr, apply, leaves, shifted, substitute, symbol, variable, walk

UnitOption = str | Mapping[str, str] | None

_LOG_RATIO = symbol("log ratio")  # log(c*/c)


@dataclass(frozen=True, eq=False)
class Measure:
    """A condition's error as its expected residual over its largest term."""

    condition: Condition
    size: float  # of the largest term in the steady state; with 0 the residual is left as it is

    @property
    def unit(self) -> str:
        return "relative residual" if self.size else "residual"

    def errors(self, values: Values, weights: Floats) -> Floats:
        residual, *terms = (expected(x, weights) for x in self.condition.residual.tape(values))
        if self.size:
            # The floor matters where all terms pass through zero together.
            residual = residual / np.maximum.reduce(np.broadcast_arrays(self.size / 100, *map(abs, terms)))
        return self.condition.with_constraints(residual, values)


@dataclass(frozen=True, eq=False)
class VariableMeasure(Measure):
    """The error 1 − c*/c, where c* today would satisfy the equation with all else held fixed."""

    name: str
    tape: Tape  # the residual and its derivative in log(c*/c)

    @property
    def unit(self) -> str:
        return self.name

    def errors(self, values: Values, weights: Floats) -> Floats:
        """Solve for c* at each point, and return 1 − c*/c."""

        def function(log_ratio: Floats) -> tuple[Floats, Floats]:
            values[_LOG_RATIO] = log_ratio
            residual, derivative = (expected(x, weights) for x in self.tape(values))
            history.append((residual, derivative))
            return residual, derivative

        history: list[tuple[Floats, Floats]] = []
        today = next(iter(values.values()))
        errors = -np.expm1(pointwise_roots(function, np.zeros(len(today))))
        residual, derivative = history[0]
        # Where no c* exists, the linear estimate still says how large the error is.
        errors = np.where(np.isnan(errors), residual / derivative, errors)
        if self.condition.bounds:
            return self.condition.with_constraints(np.copysign(errors, residual), values)
        return errors


def measures_of(model: Model, unit: UnitOption = None) -> list[Measure]:
    """Choose how to measure the error of each expectational equation.

    Parameters
    ----------
    model : Model
    unit : str or mapping of str to str, optional
        A variable c, for the error 1 − c*/c of the equations that depend on it; "relative", for the expected
        residual over the largest term; or one of those for each equation, by name.

    Returns
    -------
    list of Measure

    Notes
    -----
    By default c is an endogenous variable that is positive or a logarithm, and that the equation holds both
    today and tomorrow. One that enters as the ratio c(+1)/c is preferred, and then the one with the largest
    elasticity. If there is none, the error is "relative".
    """
    equations = model.structure.expectational
    names = tuple(equation.name for equation in equations)
    for name in unit if isinstance(unit, Mapping) else ():
        position_of(name, names, "expectational equation", "unit")
    measures = []
    for equation in equations:
        asked = unit.get(equation.name) if isinstance(unit, Mapping) else unit
        measures.append(_measure(model, equation, asked))
        if isinstance(unit, Mapping) and asked not in (None, "relative", measures[-1].unit):
            raise OptionError(f"'{equation.name}' does not depend on today's '{asked}'", key=("unit",))
    if isinstance(unit, str) and unit != "relative" and all(measure.unit != unit for measure in measures):
        raise OptionError(f"no expectational equation depends on today's '{unit}'", key=("unit",))
    return measures


def _measure(model: Model, equation: Equation, asked: str | None) -> Measure:
    condition = condition_of(model, equation)
    size = condition.residual.steady_size(model)
    if asked == "relative" and asked not in model.variables:
        return Measure(condition, size)

    @cache
    def elasticity(name: str, shift: int) -> float:
        tape = _tape(model.structure, condition, name, shift)
        return float(tape(lambda leaf: 0.0 if leaf is _LOG_RATIO else model.steady_value(leaf))[1])

    def is_usable(name: str) -> bool:
        return abs(elasticity(name, 0)) > 1e-3 * size

    def rank(name: str) -> tuple[bool, float]:
        # Consumption enters a discount factor as c(+1)/c; capital under adjustment costs does not.
        today, tomorrow = elasticity(name, 0), elasticity(name, 1)
        return abs(today + tomorrow) < 1e-6 * abs(today), float(f"{abs(today):.9g}")

    if asked is not None:
        position_of(asked, model.variables, "variable", "unit")
        if not _has_ratios(model, asked):
            raise OptionError(f"'{asked}' is neither positive nor a logarithm, so not a unit", key=("unit",))
    if asked is None or not is_usable(asked):
        today = [leaf for leaf in equation.dated if leaf.op == "variable" and not leaf.shift]
        twice = [leaf.name for leaf in today if leaf.at(1) in equation.dated]
        own = [name for name in twice if name in model.variables and name not in model.structure.processes]
        asked = max(
            (name for name in own if _has_ratios(model, name) and is_usable(name)), key=rank, default=None
        )
    if asked is None:
        return Measure(condition, size)
    return VariableMeasure(condition, size, asked, _tape(model.structure, condition, asked, 0))


def _has_ratios(model: Model, name: str) -> bool:
    return name in logarithms(model.structure) or is_positive(model, name)


def logarithms(structure: Structure) -> set[str]:
    """The variables that stand for a logarithm: written exp(c) somewhere, or never outside an exp."""

    def find() -> set[str]:
        residuals = [equation.residual for equation in structure.equations]
        exponentials = [node for node in walk(residuals) if node.op == "exp"]
        outside = leaves(
            *substitute(residuals, {node: symbol(str(i)) for i, node in enumerate(exponentials)})
        )
        alone = {node.args[0].name for node in exponentials if node.args[0].op == "variable"}
        return alone | (set(structure.variables) - {leaf.name for leaf in outside if leaf.op == "variable"})

    return structure.derived(logarithms, find)


def _tape(structure: Structure, condition: Condition, name: str, shift: int) -> Tape:
    """The residual with one variable scaled by exp(log ratio), and its derivative in that log ratio."""

    def build() -> Tape:
        leaf, residual = variable(name, shift), condition.residual.total
        scaled = leaf + _LOG_RATIO if name in logarithms(structure) else leaf * apply("exp", _LOG_RATIO)
        changes = {leaf: scaled}
        if leaf not in leaves(residual):
            changes = _through_definitions(structure, residual, changes)
        moved = substitute([residual], changes)
        return Tape([*moved, *differentiate(moved, {_LOG_RATIO: ONE})])

    return structure.derived((_tape, condition, name, shift), build)


def _through_definitions(structure: Structure, residual: Expr, changes: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """Carry `changes` to the residual's variables that another equation defines, as in mu = c^(-tau)."""
    states = {state.leaf.name for state in structure.states}
    moved = {}
    for equation in (each for each in structure.conditions if not each.is_expectational):
        for defined, formula in ((equation.left, equation.right), (equation.right, equation.left)):
            if defined.op != "variable" or defined.shift or defined.name in states:
                continue
            for leaf in leaves(residual):
                if leaf.op == "variable" and leaf.name == defined.name:
                    before = shifted([formula], leaf.shift)[0]
                    after = substitute([before], changes)[0]
                    if after is not before:
                        moved[leaf] = leaf + (after - before)
    return moved
