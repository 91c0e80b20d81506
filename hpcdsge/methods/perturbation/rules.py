"""Decision rules as polynomials, and the units that they are written in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.kernels.steady_values import balanced_units, size_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.symbolic.expression import Expr


def extreme_unit(level: float) -> float:
    """1, or a power of two near a level so far from 1 that its powers would overflow or vanish."""
    return 1.0 if 1e-12 < abs(level) < 1e12 else float(np.ldexp(1.0, np.frexp(level)[1]))


def extreme_units(model: Model, logs: tuple[str, ...]) -> dict[str, float]:
    """The variables that need a unit of their own, as the auxiliaries of recursive preferences may."""
    extreme = (name for name, level in model.steady_values.items() if extreme_unit(level) != 1)
    units = {name: extreme_unit(size_of(model, name)) for name in extreme if name not in logs}
    return {name: unit for name, unit in units.items() if unit != 1}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Deviations of some quantities from their steady state: differences in a unit, or logs of ratios."""

    steady: Floats
    in_logs: np.ndarray
    unit: Floats | float = 1.0

    @classmethod
    def of(
        cls, model: Model, leaves: list[Expr], logs: tuple[str, ...], units: Mapping[str, float] | None = None
    ) -> "Coordinates":
        in_logs = np.array([leaf.name in logs for leaf in leaves], bool)
        unit = np.array([units.get(leaf.name, 1.0) for leaf in leaves]) if units else 1.0
        return cls(np.array([model.steady_value(leaf) for leaf in leaves], float), in_logs, unit)

    @cached_property
    def scale(self) -> Floats:
        """The derivative of each level in its deviation, at the steady state."""
        return np.where(self.in_logs, self.steady, self.unit)

    def deviations(self, levels: Floats) -> Floats:
        """From levels (..., quantities). The logarithm of a negative level is NaN."""
        deviations = (levels - self.steady) / self.scale
        with np.errstate(all="ignore"):
            return np.log1p(deviations, out=deviations, where=self.in_logs)

    def levels(self, deviations: Floats) -> Floats:
        """Turn deviations (..., quantities) into levels, in place."""
        if self.in_logs.any() or np.any(self.unit != 1):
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
    own_units: Mapping[str, float] | None = None  # of the deviations of `extreme_units`' variables

    @cached_property
    def states(self) -> Coordinates:
        return Coordinates.of(self.model, timing_of(self.model.structure).states, self.logs, self.own_units)

    @cached_property
    def variables(self) -> Coordinates:
        return Coordinates.of(
            self.model, timing_of(self.model.structure).variables, self.logs, self.own_units
        )

    @cached_property
    def units(self) -> tuple[Floats, Floats]:
        """A unit of deviation for each state, and for each variable, in which the equations are balanced."""
        timing = timing_of(self.model.structure)
        states, endogenous = np.split(balanced_units(self.model), [len(timing.states)])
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


def linear_rules(model: Model, logs: tuple[str, ...], units: dict[str, float] | None = None) -> DecisionRules:
    linear, timing = first_order(model), timing_of(model.structure)
    states, variables = (
        Coordinates.of(model, own, logs, units).scale for own in (timing.states, timing.variables)
    )
    policy = np.zeros((len(states) + 2, len(variables)))
    policy[1:-1] = linear.policy.T * states[:, None] / variables
    exogenous = slice(timing.endogenous_state_count, None)
    own = states[exogenous]
    laws = np.vstack([0 * own, (linear.transition[exogenous, exogenous] * own).T, linear.impact[exogenous].T])
    return DecisionRules(model, 1, logs, policy, laws / own, units)


Rules = DecisionRules  # the name in pickles from release 0.1.0
