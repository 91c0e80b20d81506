"""A planner's problem in the period system's terms: what is chosen, what is a stock, what only follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.kernels.newton import Root, needed_roots
from hpcdsge.kernels.period import PeriodSystem
from hpcdsge.kernels.steady_values import constants_of, typical_size
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, apply, leaves, substitute, symbol, total

UNCONSTRAINED = symbol("unconstrained decision")


@dataclass(frozen=True, eq=False)
class Planner:
    """V(s) = max reward + discount E V(s'), over `decisions`, subject to the static equations and `limits`.

    Static optimality conditions may stay among the constraints, since the best plan satisfies them anyway.
    """

    model: Model
    system: PeriodSystem
    reward: Expr  # in the model's variables
    discount: Expr
    value_offset: float  # the worth of a constant that was taken out of the reward
    limits: tuple[Expr, ...] = ()  # each must not be negative
    multipliers: tuple[tuple[Expr, float], ...] = ()  # a symbol for those of the first limits, and its level

    def steady_value(self, nodes: Sequence[Expr]) -> Floats:
        return np.array(evaluate(nodes, constants_of(self.model, dict(self.multipliers))), float)

    def sizes(self, among: Sequence[Expr]) -> Floats:
        return self.steady_value([typical_size(leaf) for leaf in among])

    def sources(self, written: Expr) -> set[Expr]:
        """The states, controls and constants on which an expression depends within the period."""
        (resolved,) = self.system.resolve([written])
        roots = needed_roots(self.system.roots, [resolved])
        return set(leaves(resolved, *(residual for root in roots for residual in root.residuals)))

    @cached_property
    def relevant(self) -> set[Expr]:
        """The stocks that accumulate, and whatever they and the reward depend on, today or through states."""
        stocks = [state for state in self.model.structure.states if not state.is_exogenous]
        needs = {stock.leaf: self.sources(stock.successor) for stock in stocks}
        for _ in stocks:
            needs = {stock: own.union(*(needs.get(leaf, ()) for leaf in own)) for stock, own in needs.items()}
        first = self.sources(self.reward) | {leaf for leaf in needs if leaf in needs[leaf]}
        first |= {leaf for limit in self.limits for leaf in self.sources(limit) if leaf in needs}
        return first.union(*(needs.get(leaf, ()) for leaf in first))

    @cached_property
    def stocks(self) -> list[int]:
        """The endogenous states that matter to the plan, by position. One kept for a growth rate does not."""
        count = self.model.structure.endogenous_state_count
        return [row for row, leaf in enumerate(self.system.states[:count]) if leaf in self.relevant]

    @cached_property
    def rows(self) -> list[int]:
        """The states that have an axis of the grid: the stocks, then the exogenous ones."""
        return [*self.stocks, *range(self.model.structure.endogenous_state_count, len(self.model.states))]

    @cached_property
    def decisions(self) -> list[Expr]:
        return [control for control in self.system.controls if control in self.relevant]

    @cached_property
    def prices(self) -> list[Expr]:
        """The other controls, such as an interest rate, then the multipliers. They follow from the plan."""
        others = (control for control in self.system.controls if control not in self.relevant)
        return [*others, *dict(self.multipliers)]

    @cached_property
    def typical_gain(self) -> float:
        """A scale for values: the worth of a lasting fifth more of the reward's main argument."""
        nudged = [
            substitute([self.reward], {leaf: leaf + 1e-3 * typical_size(leaf)})[0] - self.reward
            for leaf in leaves(self.reward)
            if leaf.is_dated
        ]
        return float(
            200 * np.abs(self.steady_value(nudged)).max() / (1 - self.steady_value([self.discount])[0])
        )

    @cached_property
    def pushes(self) -> list[Expr]:
        return [symbol(f"push {index}") for index in range(len(self.limits))]

    @cached_property
    def limited(self) -> PeriodSystem:
        """The system whose one decision is UNCONSTRAINED, pushed by each limit until that holds.

        The objective is concave, so this is the best decision that the limits allow. A push is in units
        of its limit.
        """
        system, (decision,) = self.system, self.decisions
        limits = system.resolve(self.limits)
        inner = needed_roots(system.roots, limits)
        directions = (symbol(f"direction {index}") for index in range(len(limits)))
        pushed = {
            decision: UNCONSTRAINED + total(a * b for a, b in zip(directions, self.pushes, strict=True))
        }
        conditions = (apply("min", push, limit) for push, limit in zip(self.pushes, limits, strict=True))
        joint = Root(
            (*self.pushes, *(unknown for root in inner for unknown in root.unknowns)),
            (*conditions, *(residual for root in inner for residual in root.residuals)),
        )
        roots = [joint, *(root for root in system.roots if root not in inner)]
        names, values = [name for name, _ in system.formulas], [value for _, value in system.formulas]
        return PeriodSystem(
            system.structure,
            (UNCONSTRAINED,),
            (*pushed.items(), *zip(names, substitute(values, pushed), strict=True)),
            tuple(Root(root.unknowns, tuple(substitute(root.residuals, pushed))) for root in roots),
        )

    @cached_property
    def symbols(self) -> dict[Expr, float]:
        """As `Kernel.bind` takes them, for `system` and `limited`."""
        symbols = dict(self.multipliers) | dict.fromkeys(self.pushes, 0.0)
        if self.limits:
            slopes = self.system.derivatives(self.system.resolve(self.limits), self.decisions[0])
            symbols |= {
                symbol(f"direction {i}"): 1 / slope for i, slope in enumerate(self.steady_value(slopes))
            }
            symbols[UNCONSTRAINED] = self.model.steady_value(self.decisions[0])
        return symbols
