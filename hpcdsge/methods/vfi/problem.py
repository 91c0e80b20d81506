"""A planner's problem in the period system's terms: its states, its decisions, and the prices that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcdsge.kernels.newton import Root, needed_roots
from hpcdsge.kernels.period import PeriodSystem
from hpcdsge.kernels.steady_values import constants_of, typical_size, unit_for
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, apply, leaves, substitute, symbol, total

UNCONSTRAINED = symbol("unconstrained decision")


@dataclass(frozen=True, eq=False)
class Planner:
    """V(s) = max reward + discount E V(s'), over `decisions`, subject to static equations and `inequalities`.

    Static optimality conditions may stay among the constraints, since the best plan satisfies them anyway.
    """

    model: Model
    system: PeriodSystem
    reward: Expr  # in the model's variables
    discount: Expr
    value_offset: float  # the present value of a constant that was taken out of the reward
    inequalities: tuple[Expr, ...] = ()  # each must not be negative
    multipliers: dict[Expr, float] = field(default_factory=dict)  # of the first inequalities: steady values

    def steady_value(self, nodes: Sequence[Expr]) -> Floats:
        return np.array(evaluate(nodes, constants_of(self.model, self.multipliers)), float)

    def sources(self, written: Expr) -> set[Expr]:
        """The states, controls and constants on which an expression depends within the period."""
        (resolved,) = self.system.resolve([written])
        roots = needed_roots(self.system.roots, [resolved])
        return set(leaves(resolved, *(residual for root in roots for residual in root.residuals)))

    @cached_property
    def relevant(self) -> set[Expr]:
        """What matters to the plan: the states that accumulate, and all that they or the reward need."""
        states = self.model.structure.states
        needs = {state.leaf: self.sources(state.successor) for state in states if not state.is_exogenous}
        for _ in range(len(needs)):
            needs = {state: own.union(*(needs.get(leaf, ()) for leaf in own)) for state, own in needs.items()}
        first = self.sources(self.reward) | {leaf for leaf in needs if leaf in needs[leaf]}
        first |= {leaf for each in self.inequalities for leaf in self.sources(each) if leaf in needs}
        return first.union(*(needs.get(leaf, ()) for leaf in first))

    @cached_property
    def endogenous(self) -> list[int]:
        """The positions of the relevant endogenous states. A lag kept only for a growth rate is not one."""
        count = self.model.structure.endogenous_state_count
        return [row for row, leaf in enumerate(self.system.states[:count]) if leaf in self.relevant]

    @cached_property
    def rows(self) -> list[int]:
        """The positions of the states that have an axis of the grid, endogenous ones first."""
        return [*self.endogenous, *range(self.model.structure.endogenous_state_count, len(self.model.states))]

    @cached_property
    def decisions(self) -> list[Expr]:
        return [control for control in self.system.controls if control in self.relevant]

    @cached_property
    def prices(self) -> list[Expr]:
        """The other controls, such as an interest rate, then the multipliers. They follow from the plan."""
        others = (control for control in self.system.controls if control not in self.relevant)
        return [*others, *self.multipliers]

    @cached_property
    def value_scale(self) -> float:
        """A scale for values: the present value of a permanent rise of 20% in the reward's main argument."""
        changes = [
            substitute([self.reward], {leaf: leaf + 1e-3 * typical_size(leaf)})[0] - self.reward
            for leaf in leaves(self.reward)
            if leaf.is_dated
        ]
        (discount,) = self.steady_value([self.discount])
        return float(200 * np.abs(self.steady_value(changes)).max() / (1 - discount))

    @cached_property
    def inequality_units(self) -> Floats:
        return np.array([unit_for(self.model, each) for each in self.inequalities])

    @cached_property
    def violations(self) -> list[Expr]:
        return [symbol(f"violation {index}") for index in range(len(self.inequalities))]

    @cached_property
    def constrained(self) -> PeriodSystem:
        """The period system that takes the UNCONSTRAINED best decision u, and imposes the inequalities h ≥ 0.

            d = u + Σ v / h_d,   min(v, h(d)) = 0,

        where h_d is an inequality's derivative in the decision at the steady state. So its violation v is in
        the units of h, and is zero unless h binds. The objective is concave and there is one decision, so d
        is the best that the inequalities allow.
        """
        system, (decision,) = self.system, self.decisions
        inequalities = system.resolve(self.inequalities)
        inner = needed_roots(system.roots, inequalities)
        moves = (symbol(f"direction {index}") * v for index, v in enumerate(self.violations))
        moved = {decision: UNCONSTRAINED + total(moves)}
        conditions = (apply("min", v, h) for v, h in zip(self.violations, inequalities, strict=True))
        joint = Root(
            (*self.violations, *(unknown for root in inner for unknown in root.unknowns)),
            (*conditions, *(residual for root in inner for residual in root.residuals)),
        )
        roots = [joint, *(root for root in system.roots if root not in inner)]
        names, values = [name for name, _ in system.formulas], [value for _, value in system.formulas]
        return PeriodSystem(
            system.structure,
            (UNCONSTRAINED,),
            (*moved.items(), *zip(names, substitute(values, moved), strict=True)),
            tuple(Root(root.unknowns, tuple(substitute(root.residuals, moved))) for root in roots),
        )

    @cached_property
    def symbols(self) -> dict[Expr, float]:
        """The steady values of the symbols in `system` and `constrained`, as `Kernel.bind` takes them."""
        symbols = self.multipliers | dict.fromkeys(self.violations, 0.0)
        if self.inequalities:
            h_d = self.system.derivatives(self.system.resolve(self.inequalities), self.decisions[0])
            symbols |= {symbol(f"direction {i}"): 1 / each for i, each in enumerate(self.steady_value(h_d))}
            symbols[UNCONSTRAINED] = self.model.steady_value(self.decisions[0])
        return symbols
