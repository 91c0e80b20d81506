"""The unknown functions of the states that a projection method approximates, and their conditions.

Usually they are controls, from which the period system gives every other variable. A constraint puts a kink
in the controls, so in a model with one they are the expectations instead. Those stay smooth, and the period
system is solved with the kink in it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.expectations import Expectation, Expectations, closing_expectations, expectations_of
from hpcdsge.kernels.period import PeriodSystem, with_controls
from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.methods.bounds.box import Box, state_deviations
from hpcdsge.methods.projection.variation import Variation
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.exponentials import joined_sides
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, looks_ahead, substitute, symbol, total
from hpcdsge.symbolic.printing import as_text

if TYPE_CHECKING:
    import xarray as xr

Form = Literal["controls", "expectations"]
_LARGEST_ELASTICITY = 10  # of a variable under an expectation, with respect to a default control


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The m functions to approximate, and the m conditions that they must satisfy.

    A function's *value* v is its deviation from the steady state. Its *level* is steady_value × exp(v) if
    `is_log`, and steady_value + scale × v otherwise. The basis functions approximate the values.

    This object pickles. It depends on the model's equations, parameters and steady state, but not on the size
    of its shocks.
    """

    model: Model
    controls: tuple[str, ...] | None  # None stands for the expectations
    is_log: tuple[bool, ...]
    steady_values: Floats
    scales: Floats
    linear_rule: Floats  # (functions, states): the values' first-order coefficients
    is_ratio: tuple[bool, ...]  # whether each condition is written as the logarithm of a ratio

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def count(self) -> int:
        return len(self.is_log)

    @property
    def form(self) -> Form:
        return "expectations" if self.controls is None else "controls"

    @cached_property
    def expectations(self) -> Expectations:
        return closing_expectations(self.model)[0] if self.controls is None else _expectations_of(self.model)

    @cached_property
    def system(self) -> PeriodSystem:
        """The period system, which gives every variable from the states and the functions' levels."""
        if self.controls is None:
            return closing_expectations(self.model)[1]
        default = with_controls(self.model)
        return default if _names(default) == self.controls else with_controls(self.model, self.controls)

    @cached_property
    def supplied(self) -> tuple[Expr, ...]:
        """The variables or symbols that stand for the functions' levels in `system`."""
        return tuple(self.expectations.symbols) if self.controls is None else self.system.controls

    @cached_property
    def integrals(self) -> tuple[Expr, ...]:
        """The symbols that stand for the expectations, as computed by quadrature, in `conditions`."""
        return tuple(symbol(f"mean {i}") for i in range(len(self.expectations.items)))

    @cached_property
    def sides(self) -> list[tuple[Expr, Expr]]:
        """For each function, the two sides A and B of its condition, in today's variables and `integrals`."""
        if self.controls is None:
            return list(zip(self.integrals, self.supplied, strict=True))
        renamed = dict(zip(self.expectations.symbols, self.integrals, strict=True))
        return [_sides(each, self.integrals) for each in substitute(self.expectations.residuals, renamed)]

    @cached_property
    def conditions(self) -> list[Expr]:
        """The residuals before scaling: log(A / B) if both sides keep their sign, and otherwise A − B.

        The logarithm of a ratio is far nearer to linear than a difference of powers.
        """
        return [
            apply("log", left / right) if is_ratio else left - right
            for (left, right), is_ratio in zip(self.sides, self.is_ratio, strict=True)
        ]

    @property
    def equations(self) -> tuple[Equation, ...]:
        """The equation from which each condition comes."""
        if self.controls is None:
            return tuple(item.equation for item in self.expectations.items)
        return self.model.structure.expectational

    @property
    def names(self) -> tuple[str, ...]:
        if self.controls is None:
            return tuple(f"E[{as_text(item.integrand)}]" for item in self.expectations.items)
        return self.controls

    def levels(self, values: Floats, out: Floats | None = None) -> Floats:
        """The levels that go with (functions, ...) of values."""
        out = np.empty(values.shape) if out is None else out
        with np.errstate(over="ignore"):
            for row, is_log in enumerate(self.is_log):
                if is_log:
                    np.exp(values[row], out=out[row])
                    out[row] *= self.steady_values[row]
                else:
                    np.multiply(values[row], self.scales[row], out=out[row])
                    out[row] += self.steady_values[row]
        return out

    def guess(self, box: Box, states: Floats) -> Floats:
        """The (functions, points) of values that the first-order solution gives at (states, points)."""
        return self.linear_rule @ state_deviations(self.model, box, states)

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        columns = {"function_is_log": self.is_log, "rest": self.steady_values, "size": self.scales}
        variables = {key: ("function", np.array(column, float)) for key, column in columns.items()}
        return xr.Dataset(variables, {"function": np.array(self.names, str)})

    @classmethod
    def from_dataset(cls, model: Model, dataset: xr.Dataset) -> Unknowns:
        """Restore enough to evaluate a solution, though not to solve again."""
        names = tuple(map(str, dataset["function"].values))
        controls = None if names and names[0].startswith("E[") else names
        is_log = tuple(map(bool, dataset["function_is_log"].values))
        steady_values, scales = (np.array(dataset[key].values, float) for key in ("rest", "size"))
        no_rule = np.zeros((len(names), len(model.states)))
        found = cls(model, controls, is_log, steady_values, scales, no_rule, is_log)
        if found.names != names:
            raise ComputationError(f"the solution was stored in terms of {', '.join(names)}; solve it again")
        return found


def forms_of(model: Model, controls: list[str] | None, approximate: Form | None) -> list[Form]:
    """What to approximate, given a method's options: the first choice, then any to try if that fails."""
    if controls is not None:
        if approximate == "expectations":
            raise OptionError("give 'controls' or approximate the expectations, not both", key=("controls",))
        with_controls(model, tuple(controls))
        return ["controls"]
    if approximate is not None:
        return [approximate]
    return ["expectations"] if has_kinks(model.structure) else ["controls", "expectations"]


def unknowns_of(model: Model, box: Box, form: Form, controls: list[str] | None = None) -> Unknowns:
    """Choose the functions to approximate, their scales, and the form of their conditions.

    Parameters
    ----------
    model : Model
    box : Box
        Roughly how far the states move. It decides which expressions can be trusted to keep their sign.
    form : {"controls", "expectations"}
    controls : list of str, optional
        The controls to approximate, in place of the default ones.

    Returns
    -------
    Unknowns
    """
    names = None if form == "expectations" else tuple(controls or _default_controls(model))
    unscaled = Unknowns(model, names, (), np.zeros(0), np.zeros(0), np.zeros(0), ())
    integrands = [item.integrand for item in unscaled.expectations.items]
    meanings = dict(zip([*unscaled.expectations.symbols, *unscaled.integrals], 2 * integrands, strict=True))
    functions = substitute(unscaled.supplied, meanings)
    sides = [substitute(pair, meanings) for pair in unscaled.sides]
    variation = Variation(model, box, [*functions, *(side for pair in sides for side in pair)])

    is_log = tuple(
        variation.keeps_sign[each] if names is None else variation.must_keep_sign(each) for each in functions
    )
    steady_values = np.array([variation.steady_value[each] for each in functions])
    spreads = np.array([variation.spread[each] for each in functions])
    scales = np.where(is_log, steady_values, np.maximum(np.abs(steady_values), spreads))
    scales[scales == 0] = 1
    gradients = np.reshape([variation.gradient(each) for each in functions], (len(functions), len(box)))
    is_ratio = tuple(variation.keeps_sign[left] and variation.keeps_sign[right] for left, right in sides)
    return Unknowns(model, names, is_log, steady_values, scales, gradients / scales[:, None], is_ratio)


@lru_cache(maxsize=16)
def _expectations_of(model: Model) -> Expectations:
    """Those of `expectations_of`, except that today's part of a steep exponential stays under E[·]."""
    found = expectations_of(model)
    items, residuals = list(found.items), list(found.residuals)
    for row, equation in enumerate(model.structure.expectational):
        if sides := joined_sides(model, equation):
            known, ahead = sorted(sides, key=looks_ahead)
            name, (level,) = symbol(f"expectation {len(items) + 1}"), evaluate([ahead], model.steady_value)
            items.append(Expectation(name, ahead, float(level), equation, False))
            residuals[row] = name - known
    used = set(leaves(*residuals))
    return Expectations(tuple(item for item in items if item.symbol in used), tuple(residuals))


def _names(system: PeriodSystem) -> tuple[str, ...]:
    return tuple(leaf.name for leaf in system.controls)


@lru_cache(maxsize=16)
def _default_controls(model: Model) -> tuple[str, ...]:
    """The period system's controls, except any in which a small error would move the expectations greatly.

    A gross return is such a control: a change of 1% in it may go with a change of a third in output. It is
    replaced by the variable that responds most.
    """
    system, structure = with_controls(model), model.structure
    next_states = {state.successor for state in structure.states}
    expected = {leaf.at(0): None for each in structure.expectational for leaf in each.dated if leaf.shift > 0}
    candidates = [
        leaf
        for leaf in expected
        if leaf.name in structure.endogenous and leaf not in next_states and is_positive(model, leaf.name)
    ]
    levels = [model.steady_value(leaf) for leaf in candidates]
    for control in system.controls:
        derivatives = evaluate(system.derivatives(system.resolve(candidates), control), model.steady_value)
        elasticities = np.abs(derivatives) * abs(model.steady_value(control)) / levels
        if candidates and elasticities.max() > _LARGEST_ELASTICITY:
            better = candidates[elasticities.argmax()]
            names = tuple(better.name if leaf is control else leaf.name for leaf in system.controls)
            with suppress(OptionError):
                other = with_controls(model, names)
                system = other if len(other.roots) <= len(system.roots) else system
    return _names(system)


def _sides(residual: Expr, integrals: tuple[Expr, ...]) -> tuple[Expr, Expr]:
    """Split a residual into A − B, where A has the terms that hold an expectation."""
    ahead, known, waiting = [], [], [(residual, True)]
    while waiting:
        node, is_added = waiting.pop()
        if node.op in ("add", "sub", "neg"):
            waiting += [(arg, is_added) for arg in node.args[:-1]]
            waiting.append((node.args[-1], is_added == (node.op == "add")))
        elif any(leaf in integrals for leaf in leaves(node)):
            ahead.append(node if is_added else -node)
        else:
            known.append(-node if is_added else node)
    return total(ahead), total(known) if known else ZERO
