"""The rules as a polynomial state-space system, and the part of it that no unit root moves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hpcdsge.methods.perturbation.rules import DecisionRules
from hpcdsge.methods.perturbation.shocks import transition, widened
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.numerics.linear_system import LinearSystem
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.numerics.saddle_path import STABLE_MODULUS
from hpcdsge.numerics.taylor import compose, linear, substitute

HIGHEST_CLOSED_FORM = 3
UNIT_MODULUS = 2 - STABLE_MODULUS + 1e-9  # so that 0.999999, a common choice, is not left to rounding
# In balanced units, a coefficient below this share of its polynomial's largest, or below FLOOR, is rounding.
NOISE, FLOOR = 1e-9, 1e-13


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = transition(x, σ, u') and y = outputs(x, σ), both over the monomials of (x, σ, u)."""

    basis: Monomials
    transition: Floats
    outputs: Floats
    variables: Ints  # which of the model's variables y are
    to_states: Floats  # the model's states are to_states @ x
    units: tuple[Floats, Floats]  # of x and of y, in which the equations are balanced
    negligible: float = 0.0  # a variable that loads less than this on a unit root has none

    @classmethod
    def of(cls, rules: DecisionRules, negligible: float = 0.0) -> StateSpace:
        basis, h = transition(rules)
        outputs = widened(rules.policy, rules.basis, basis)
        everything = np.arange(outputs.shape[1])
        return cls(basis, h, outputs, everything, np.eye(h.shape[1]), rules.units, negligible)

    @property
    def states(self) -> int:
        return self.transition.shape[1]

    @property
    def jacobian(self) -> Floats:
        """The (states, states) derivatives of x' in x."""
        return self.transition[1 : 1 + self.states].T

    @cached_property
    def nonlinear(self) -> Ints:
        """The states that have effects beyond the first order."""
        is_nonlinear = np.count_nonzero(self.transition[self.basis.starts[2] :], axis=0) > 0
        return np.flatnonzero(_reached(self.jacobian != 0, is_nonlinear))

    @cached_property
    def stationary(self) -> StateSpace:
        """The system without its unit roots, and without the states and variables that depend on them."""
        if not (np.abs(np.linalg.eigvals(self.jacobian)) > UNIT_MODULUS).any():
            return self
        units = self.units[0]
        directions, roots = _unit_root_directions(self.jacobian * units / units[:, None])
        to_old, to_new = units[:, None] * directions, np.linalg.inv(directions) / units
        rotated = self._restricted(to_old, to_new, self.variables)
        moved = _reached(rotated._dependence(rotated.transition), roots)
        outputs, rows = rotated.outputs.copy(), 1 + np.flatnonzero(roots)
        outputs[rows] *= (
            abs(outputs[rows]) >= self.negligible * np.linalg.norm(to_old[:, roots], axis=0)[:, None]
        )
        dependence = rotated._dependence(outputs / self.units[1])
        stationary = np.flatnonzero(~dependence[:, moved].any(axis=1))
        kept = np.eye(self.states)[:, ~moved]
        return rotated._restricted(kept, kept.T, stationary)

    def linear(self, rows: Ints, scale: Floats, to_shocks: Floats) -> LinearSystem:
        """The first-order terms of the variables in `rows`, times `scale`. u is `to_shocks` @ all the u."""
        count, units = self.states, self.units[0]
        loadings, is_held = np.zeros((len(rows), count)), np.isin(rows, self.variables)
        loadings[is_held] = self.outputs[1 : 1 + count, np.searchsorted(self.variables, rows[is_held])].T
        impact = self.transition[2 + count : 1 + self.basis.variables].T @ to_shocks
        return LinearSystem(
            self.jacobian * units / units[:, None],
            impact / units[:, None],
            scale[:, None] * loadings * units,
            ~is_held,
            None if self.stationary is self else self.stationary.linear(rows, scale, to_shocks),
        )

    def effect(self, polynomial: Floats, order: int, carried: Ints) -> Floats:
        """The (terms, outputs) of a polynomial's pruned effect of an order up to 3.

        The terms are that degree's monomials of ξ = (x₁, σ, u); then the `carried` states' x₂ at order 2, or
        their x₂ ⊗ ξ and x₃ at order 3.
        """
        basis = self.basis
        rows = [polynomial[basis.of_degree(order)]]
        if order == 3:  # the derivatives of the quadratic part
            is_square = carried[:, None] == np.arange(basis.variables)
            rows.append(polynomial[basis.times[1 + carried].ravel()] * (1 + is_square.reshape(-1, 1)))
        if order > 1:
            rows.append(polynomial[1 + carried])
        return np.vstack(rows)

    def stochastic_steady_state(self) -> Floats:
        """The outputs where pruned paths settle if no shock ever comes. There must be no unit root."""
        series = monomials(1, self.basis.degree)
        effects = np.zeros((series.size, self.basis.variables))
        effects[1, self.states] = 1
        jacobian = [Squares(self.jacobian)]
        for degree in range(2, series.size):
            effects[degree, : self.states] = solve_stein(
                compose(self.transition, effects, series, degree)[0], jacobian
            )
        return substitute(self.outputs, effects, series).sum(axis=0)

    def _restricted(self, to_old: Floats, to_new: Floats, outputs: Ints) -> StateSpace:
        """The system in the balanced states `to_new` @ x, with only some of its outputs."""
        arguments = linalg.block_diag(to_old, np.eye(self.basis.variables - self.states))
        basis = monomials(arguments.shape[1], self.basis.degree)
        both = np.hstack([self.transition @ to_new.T, self.outputs[:, outputs]])
        h, values = np.hsplit(substitute(both, linear(arguments), basis), [len(to_new)])
        units = np.ones(len(to_new)), self.units[1][outputs]
        return StateSpace(basis, h, values, self.variables[outputs], self.to_states @ to_old, units)

    def _dependence(self, polynomial: Floats) -> np.ndarray:
        """(outputs, states): whether an output holds a state in any term."""
        size = np.abs(polynomial)
        is_term = size > NOISE * size.max(axis=0) + FLOOR
        holds = self.basis.exponents[:, : self.states] > 0
        return is_term.T.astype(np.float32) @ holds.astype(np.float32) > 0


def _reached(depends: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Which items are sources or depend on one, directly or not; `depends[i, j]` says that i depends on j."""
    while (wider := sources | depends[:, sources].any(axis=1)).sum() > sources.sum():
        sources = wider
    return sources


def _unit_root_directions(jacobian: Floats) -> tuple[Floats, np.ndarray]:
    """A basis of the states in which some vectors span the unit roots' invariant subspace, and which ones.

    The other vectors stay unit vectors. Schur vectors would mix states that the model keeps separate.
    """
    _, vectors, count = linalg.schur(jacobian, sort=lambda real, imag: np.hypot(real, imag) > UNIT_MODULUS)
    pivots = linalg.qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count]
    subspace = vectors[:, :count] @ np.linalg.inv(vectors[pivots, :count])
    subspace[np.abs(subspace) < FLOOR] = 0
    directions = np.eye(len(jacobian))
    directions[:, pivots] = subspace
    return directions, np.isin(np.arange(len(jacobian)), pivots)
