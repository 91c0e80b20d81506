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
    def scale(self) -> Floats:
        """The derivative of each level in its deviation, at the steady state."""
        return np.where(self.in_logs, self.steady, 1.0)

    def deviations(self, levels: Floats) -> Floats:
        """From levels (..., quantities). The logarithm of a negative level is NaN."""
        deviations = (levels - self.steady) / self.scale
        with np.errstate(all="ignore"):
            return np.log1p(deviations, out=deviations, where=self.in_logs)

    def levels(self, deviations: Floats) -> Floats:
        """Turn deviations (..., quantities) into levels, in place."""
        if self.in_logs.any():
            with np.errstate(over="ignore"):
                np.expm1(deviations, out=deviations, where=self.in_logs)
                deviations *= self.scale
        deviations += self.steady
        return deviations


@dataclass(frozen=True, eq=False)
class DecisionRules:
    """The polynomials y = policy(s, σ) and z' = laws(z, e'), in deviations from the steady state.

    y are all the variables, s the states, z the exogenous states and e' next period's innovations. σ scales
    the future shocks, and is 1 in the model itself. If the laws of motion are linear, `laws` has no rows
    above degree 1.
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
        """A unit of deviation for each state, and for each variable, in which the equations are balanced."""
        timing = timing_of(self.model.structure)
        states, endogenous = np.split(first_order(self.model).units, [len(timing.states)])
        variables = timing.variables_from_states @ states
        variables[timing.endogenous_rows] = endogenous
        return states / self.states.scale, variables / self.variables.scale

    @property
    def endogenous_count(self) -> int:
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
    def state_policy(self) -> Floats:
        """Next period's endogenous states, over the same monomials as `policy`."""
        timing = timing_of(self.model.structure)
        rules = self.policy[:, timing.endogenous_rows] @ timing.from_current[: self.endogenous_count].T
        rules[1 : 1 + len(timing.states)] += timing.from_states[: self.endogenous_count].T
        return rules


Rules = DecisionRules  # the name in pickles from release 0.1.0
