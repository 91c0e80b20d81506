"""Decision rules as polynomials, and the units that they are written in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.symbolic.expression import Expr


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Deviations of some quantities from their steady state: differences, or logarithms of ratios."""

    steady: Floats
    in_logs: np.ndarray

    @classmethod
    def of(cls, model: Model, leaves: list[Expr], logs: tuple[str, ...]) -> "Coordinates":
        in_logs = np.array([leaf.name in logs for leaf in leaves], bool)
        return cls(np.array([model.steady_value(leaf) for leaf in leaves], float), in_logs)

    @cached_property
    def slopes(self) -> Floats:
        """Of the levels in the deviations, at the steady state."""
        return np.where(self.in_logs, self.steady, 1.0)

    def deviations(self, levels: Floats) -> Floats:
        """The quantities are the last axis. A level with no logarithm gives NaN."""
        deviations = (levels - self.steady) / self.slopes
        with np.errstate(all="ignore"):
            return np.log1p(deviations, out=deviations, where=self.in_logs)

    def levels(self, deviations: Floats) -> Floats:
        """In place."""
        if self.in_logs.any():
            with np.errstate(over="ignore"):
                np.expm1(deviations, out=deviations, where=self.in_logs)
                deviations *= self.slopes
        deviations += self.steady
        return deviations


@dataclass(frozen=True, eq=False)
class Rules:
    """In deviations: variables = policy(s, σ), and next period's exogenous states z' = laws(z, e').

    σ scales the future's shocks, and is 1 in the model itself. Linear laws stop at degree 1.
    """

    model: Model
    order: int
    logs: tuple[str, ...]  # the variables that are expanded in logarithms
    policy: Floats  # (monomials of the states and σ, all variables)
    laws: Floats  # (monomials of the exogenous states and the innovations, exogenous states)

    @cached_property
    def states(self) -> Coordinates:
        return Coordinates.of(self.model, timing_of(self.model.structure).states, self.logs)

    @cached_property
    def variables(self) -> Coordinates:
        return Coordinates.of(self.model, timing_of(self.model.structure).variables, self.logs)

    @cached_property
    def units(self) -> tuple[Floats, Floats]:
        """Deviations of the states, and of the variables, that are of like size in the model's equations."""
        timing = timing_of(self.model.structure)
        states, endogenous = np.split(first_order(self.model).units, [len(timing.states)])
        variables = timing.variables_from_states @ states
        variables[timing.endogenous_rows] = endogenous
        return states / self.states.slopes, variables / self.variables.slopes

    @property
    def stocks(self) -> int:
        """How many states are endogenous. They come first."""
        return self.model.structure.endogenous_state_count

    @property
    def basis(self) -> Monomials:
        return monomials(len(self.model.states) + 1, self.order)

    @property
    def law_basis(self) -> Monomials:
        return monomials(self.laws.shape[1] + len(self.model.shocks.names), self.order)

    @property
    def has_linear_laws(self) -> bool:
        return len(self.laws) == 1 + self.law_basis.variables

    @cached_property
    def stock_rules(self) -> Floats:
        """Next period's endogenous states, over the same monomials as `policy`."""
        timing = timing_of(self.model.structure)
        rules = self.policy[:, timing.endogenous_rows] @ timing.from_current[: self.stocks].T
        rules[1 : 1 + len(timing.states)] += timing.from_states[: self.stocks].T
        return rules
