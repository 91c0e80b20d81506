"""The functions of the states that a projection method approximates.

They are controls, from which the period system gives every other variable. A constraint puts a kink in the
controls, so there they are the expectations, which stay smooth, and the period system finds the kink.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.expectations import Expectations, closing_expectations, expectations_of
from hpcdsge.kernels.period import PeriodSystem, with_controls
from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.methods.bounds.box import Box, gaps
from hpcdsge.methods.projection.motion import Motion
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, substitute, symbol, total
from hpcdsge.symbolic.printing import as_text

if TYPE_CHECKING:
    import xarray as xr

Form = Literal["controls", "expectations"]
_TOUCHY = 10
_expectations_of = lru_cache(maxsize=16)(expectations_of)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A function's *value* v is a deviation. The level is rest × exp(v) if `is_log`, else rest + size × v.

    This pickles, and needs only the model's equations, parameters and steady state: not its shocks.
    """

    model: Model
    controls: tuple[str, ...] | None  # None stands for the expectations
    is_log: tuple[bool, ...]
    rests: Floats
    sizes: Floats
    slopes: Floats  # (functions, states), of the values, to first order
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
        if self.controls is None:
            return closing_expectations(self.model)[1]
        default = with_controls(self.model)
        return default if _names(default) == self.controls else with_controls(self.model, self.controls)

    @cached_property
    def supplied(self) -> tuple[Expr, ...]:
        """The leaves that stand for the levels in `system`."""
        return tuple(self.expectations.symbols) if self.controls is None else self.system.controls

    @cached_property
    def means(self) -> tuple[Expr, ...]:
        """The symbols that stand for the integrals in `conditions`."""
        return tuple(symbol(f"mean {i}") for i in range(len(self.expectations.items)))

    @cached_property
    def sides(self) -> list[tuple[Expr, Expr]]:
        """For each function, two expressions that must be equal: in today's variables and `means`."""
        if self.controls is None:
            return list(zip(self.means, self.supplied, strict=True))
        rules = substitute(
            self.expectations.rules, dict(zip(self.expectations.symbols, self.means, strict=True))
        )
        return [_sides(rule, self.means) for rule in rules]

    @cached_property
    def conditions(self) -> list[Expr]:
        """What must be zero. A ratio's logarithm is far nearer to linear than a difference of powers."""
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
        """From (functions, ...) of values."""
        out = np.empty(values.shape) if out is None else out
        with np.errstate(over="ignore"):
            for row, is_log in enumerate(self.is_log):
                if is_log:
                    np.exp(values[row], out=out[row])
                    out[row] *= self.rests[row]
                else:
                    np.multiply(values[row], self.sizes[row], out=out[row])
                    out[row] += self.rests[row]
        return out

    def guess(self, box: Box, states: Floats) -> Floats:
        """The (functions, points) of first-order values at (states, points)."""
        return self.slopes @ gaps(self.model, box, states)

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        columns = {"function_is_log": np.array(self.is_log, float), "rest": self.rests, "size": self.sizes}
        variables = {key: ("function", column) for key, column in columns.items()}
        return xr.Dataset(variables, {"function": np.array(self.names, str)})

    @classmethod
    def from_dataset(cls, model: Model, dataset: xr.Dataset) -> Unknowns:
        """Enough to evaluate a solution."""
        names = tuple(map(str, dataset["function"].values))
        controls = None if names and names[0].startswith("E[") else names
        is_log = tuple(map(bool, dataset["function_is_log"].values))
        rests, sizes = (np.array(dataset[key].values, float) for key in ("rest", "size"))
        found = cls(model, controls, is_log, rests, sizes, np.zeros((len(names), len(model.states))), is_log)
        if found.names != names:
            raise ComputationError(f"the solution was stored in terms of {', '.join(names)}; solve it again")
        return found


def forms_of(model: Model, controls: list[str] | None, approximate: Form | None) -> list[Form]:
    """What to approximate, given a method's options: the first choice, and any to try if that fails."""
    if controls is not None:
        if approximate == "expectations":
            raise OptionError("give 'controls' or approximate the expectations, not both", key=("controls",))
        with_controls(model, tuple(controls))
        return ["controls"]
    if approximate is not None:
        return [approximate]
    return ["expectations"] if has_kinks(model.structure) else ["controls", "expectations"]


def unknowns_of(model: Model, box: Box, form: Form, controls: list[str] | None = None) -> Unknowns:
    """`box` says about how far the states move."""
    names = None if form == "expectations" else tuple(controls or _default_controls(model))
    bare = Unknowns(model, names, (), np.zeros(0), np.zeros(0), np.zeros(0), ())
    integrands = [item.integrand for item in bare.expectations.items]
    meanings = dict(zip([*bare.expectations.symbols, *bare.means], 2 * integrands, strict=True))
    functions = substitute(bare.supplied, meanings)
    sides = [substitute(pair, meanings) for pair in bare.sides]
    motion = Motion(model, box, [*functions, *(side for pair in sides for side in pair)])

    is_log = [motion.keeps_sign[each] if names is None else motion.must_keep_sign(each) for each in functions]
    rests = np.array([motion.steady_value[each] for each in functions])
    spreads = np.array([motion.spread[each] for each in functions])
    sizes = np.where(is_log, rests, np.maximum(np.abs(rests), spreads))
    sizes[sizes == 0] = 1
    slopes = np.reshape([motion.slopes(each) for each in functions], (len(functions), len(box)))
    is_ratio = tuple(motion.keeps_sign[left] and motion.keeps_sign[right] for left, right in sides)
    return replace(
        bare,
        is_log=tuple(is_log),
        rests=rests,
        sizes=sizes,
        slopes=slopes / sizes[:, None],
        is_ratio=is_ratio,
    )


def _names(system: PeriodSystem) -> tuple[str, ...]:
    return tuple(leaf.name for leaf in system.controls)


@lru_cache(maxsize=16)
def _default_controls(model: Model) -> tuple[str, ...]:
    """The period system's controls, but none whose least error would throw the expectations far off.

    A gross return is such a one: a hundredth of it may be a third of output.
    """
    system, structure = with_controls(model), model.structure
    stocks = {state.successor for state in structure.states}
    expected = {leaf.at(0): None for each in structure.expectational for leaf in each.dated if leaf.shift > 0}
    rivals = [
        leaf
        for leaf in expected
        if leaf.name in structure.endogenous and leaf not in stocks and is_positive(model, leaf.name)
    ]
    for control in system.controls:
        slopes = evaluate(system.derivatives(system.resolve(rivals), control), model.steady_value)
        elasticities = (
            np.abs(slopes) * abs(model.steady_value(control)) / [model.steady_value(leaf) for leaf in rivals]
        )
        if rivals and elasticities.max() > _TOUCHY:
            names = (
                rivals[elasticities.argmax()].name if leaf is control else leaf.name
                for leaf in system.controls
            )
            with suppress(OptionError):
                other = with_controls(model, tuple(names))
                system = other if len(other.roots) <= len(system.roots) else system
    return _names(system)


def _sides(rule: Expr, means: tuple[Expr, ...]) -> tuple[Expr, Expr]:
    """The terms of a sum that hold an expectation, and minus the others."""
    ahead, known, waiting = [], [], [(rule, True)]
    while waiting:
        node, is_added = waiting.pop()
        if node.op in ("add", "sub", "neg"):
            waiting += [(arg, is_added) for arg in node.args[:-1]]
            waiting.append((node.args[-1], is_added == (node.op == "add")))
        elif any(leaf in means for leaf in leaves(node)):
            ahead.append(node if is_added else -node)
        else:
            known.append(-node if is_added else node)
    return total(ahead), total(known) if known else ZERO
