"""The controls that the planner does not choose, such as an interest rate, from their own equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.steady_values import typical_size
from hpcdsge.methods.bounds.box import Box, linear_guess
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.numerics import Floats
from hpcdsge.numerics.anderson import Anderson
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.transition import two_periods
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr, leaves, substitute

_NODES = {1: 129, 2: 25, 3: 13, 4: 8}  # for each state, by the number of states
_LEAST_BINDING_NODES, _MOST_POINTS = 8, 40_000
_TOLERANCE, _KINKED_TOLERANCE = 1e-11, 1e-8
_NEGLIGIBLE_WEIGHT = 1e-6  # of a quadrature node
_MEMORY, _MOST_STEPS = 40, 1000
_STIFFNESS_DEGREE, _NO_STIFFNESS = 2, -1000.0  # the exponential of that is zero
_SolutionWith = Callable[["Prices"], Solution]


def price_grid(planner: Planner, box: Box, fineness: float = 1) -> Grid:
    nodes = round(fineness * _NODES.get(len(box), 5) * (2 if planner.inequalities and len(box) < 4 else 1))
    return Grid(box, (nodes,) * len(box), planner.model.structure.endogenous_state_count)


def refined_where_binding(grid: Grid, violations_at: Callable[[Floats], Floats]) -> Grid:
    """Double an endogenous axis's nodes while a constraint binds at only a few, as a borrowing limit does."""
    for axis in range(grid.endogenous):
        while 2 * grid.size <= _MOST_POINTS:
            binds = np.moveaxis(violations_at(grid.points()).reshape(-1, *grid.counts) > 0, axis + 1, 0)
            spans = binds.reshape(grid.counts[axis], binds.shape[1], -1).any(axis=2).sum(axis=0)
            if not any(0 < span < _LEAST_BINDING_NODES for span in spans):
                break
            grid = replace(grid, counts=tuple(n * (1 + (j == axis)) for j, n in enumerate(grid.counts)))
    return grid


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices and multipliers on a small grid over all the states. They do not feed back on the plan.

    A multiplier μ has a kink where its constraint starts to bind, which interpolation would smooth away. So

        μ(s) = exp(log_stiffness(s)) v(s) + remainder(s),

    where the violation v of `Planner.constrained` has that kink exactly. The stiffness, which is the
    multiplier per unit of violation, is smooth. The remainder is in `table`, and has hardly any kink.
    """

    grid: Grid
    table: Floats  # (*counts, prices), of which the last are the multipliers
    log_stiffness: Floats  # (*counts, multipliers)

    @classmethod
    def linear(cls, planner: Planner, grid: Grid) -> Prices:
        """The first-order prices, with multipliers of zero."""
        model, count = planner.model, len(planner.multipliers)
        table = np.zeros((grid.size, len(planner.prices)))
        if variables := planner.prices[: len(planner.prices) - count]:
            table[:, : len(variables)] = linear_guess(model, variables, grid.axes, grid.points()).T
        return cls(grid, table.reshape(*grid.counts, -1), np.full((*grid.counts, count), _NO_STIFFNESS))

    def at(self, states: Floats, violations: Floats) -> Floats:
        """The (prices, points) at (states, points), given the (inequalities, points) of violations there."""
        prices = self.grid.interpolate(self.table, states)
        if count := self.log_stiffness.shape[-1]:
            multipliers = np.maximum(self._kinked_part(states, violations) + prices[-count:], 0)
            prices[-count:] = np.where(violations[:count] > 0, multipliers, 0)
        return prices

    def _kinked_part(self, states: Floats, violations: Floats) -> Floats:
        """Stiffness times violation, as (multipliers, points)."""
        parts = violations[: self.log_stiffness.shape[-1]].copy()
        if (binds := parts.any(axis=0)).any():
            logs = self.grid.interpolate(self.log_stiffness, states[:, binds])
            parts[:, binds] *= np.exp(np.where(parts[:, binds] > 0, logs, 0))
        return parts

    def solved(self, planner: Planner, violations: Floats, solution_with: _SolutionWith) -> Prices:
        """The prices at which their equations hold at every node, given the violations at the nodes."""
        progress.report("prices")
        prices, count = self._fixed_point(planner, violations, solution_with), len(planner.multipliers)
        if count == 0:
            return prices
        points, shape = self.grid.points(), self.log_stiffness.shape
        multipliers = prices.at(points, violations)[-count:]
        fits = map(partial(_log_stiffness, self.grid.positions(points)), violations, multipliers)
        prices = replace(prices, log_stiffness=np.transpose(list(fits)).reshape(shape))
        prices.table[..., -count:] -= prices._kinked_part(points, violations).T.reshape(shape)
        return prices._fixed_point(planner, violations, solution_with)

    def _fixed_point(self, planner: Planner, violations: Floats, solution_with: _SolutionWith) -> Prices:
        """Iterate on the prices' expectational equations, with Anderson's acceleration."""
        points, count = self.grid.points(), len(planner.multipliers)
        kinked = self._kinked_part(points, violations)
        residuals, jacobian, sizes = _own_equations(planner)
        tape = Tape(residuals)
        rule = quadrature_for("vfi_prices", planner.model, is_kinked=count > 0)

        def expected(error: Floats, weights: Floats) -> Floats:
            """Skips nodes of negligible weight that lead so far out that the plan is not defined."""
            is_skipped = np.isnan(error) & (rule.weights[:, None] < _NEGLIGIBLE_WEIGHT)
            return (weights * np.where(is_skipped, 0, error)).sum(axis=0) * np.ones(self.grid.size)

        def excess(scaled: Floats) -> Floats:
            trial = replace(self, table=scaled * sizes)
            values = two_periods(solution_with(trial), points, rule.innovations)
            weights = rule.weights_at(values).reshape(len(rule.weights), -1)
            errors = [expected(error, weights) for error in tape(values)]
            needed = trial.at(points, violations) - np.linalg.solve(jacobian, errors)
            needed[len(needed) - count :] -= kinked
            return scaled - needed.T.reshape(scaled.shape) / sizes

        scaled, anderson = self.table / sizes, Anderson(_MEMORY)
        for _ in range(_MOST_STEPS):
            step = -excess(scaled)
            if not np.isfinite(step).all():
                break
            if np.abs(step).max() < (_KINKED_TOLERANCE if planner.inequalities else _TOLERANCE):
                return replace(self, table=scaled * sizes)
            scaled = anderson.next_point(scaled, step)
        names = ", ".join(leaf.name for leaf in planner.prices)
        raise ConvergenceError(
            f"the planner's problem was solved, but the equations for {names} were not; try narrower "
            "bounds, or leave these variables out of the model"
        )


def _log_stiffness(positions: Floats, violation: Floats, multiplier: Floats) -> Floats:
    """A polynomial fitted to log(multiplier / violation) where the constraint binds, at every position."""
    binds = (violation > 0) & (multiplier > 0)
    if not binds.any():
        return np.full(len(violation), _NO_STIFFNESS)
    own = positions[:, binds]
    centred = (positions - own.mean(axis=1, keepdims=True)) / (np.ptp(own, axis=1, keepdims=True) + 1)
    for degree in range(_STIFFNESS_DEGREE, -1, -1):
        factors = combinations_with_replacement([np.ones(len(violation)), *centred], degree)
        terms = np.transpose([np.prod([np.ones(len(violation)), *each], axis=0) for each in factors])
        if binds.sum() >= 4 * terms.shape[1]:
            break
    gaps = violation[binds]
    weights = np.minimum(gaps, np.median(gaps))  # the ratio is noisy where both are small
    ratios = np.log(multiplier[binds] / gaps)
    return terms @ linalg.lstsq(terms[binds] * weights[:, None], ratios * weights, cond=1e-6)[0]


def _own_equations(planner: Planner) -> tuple[list[Expr], Floats, Floats]:
    """The expectational equations that fix the prices, their Jacobian in today's prices, and the scales.

    The equations chosen are those that respond most to a permanent change in the prices. That rules out an
    Euler equation for marginal utility, which it holds both today and tomorrow, leaving the level free.
    """
    system = planner.system
    residuals = [equation.residual for equation in planner.model.structure.expectational]
    ahead = {leaf: leaf.at(0) for leaf in leaves(*residuals) if leaf.op == "variable" and leaf.shift > 0}
    jacobian, permanent = (
        np.array(
            [planner.steady_value(system.derivatives(system.resolve(own), leaf)) for leaf in planner.prices]
        )
        for own in (residuals, substitute(residuals, ahead))
    )
    responses = ([slope * typical_size(leaf) for leaf, slope in gradient(each).items()] for each in residuals)
    scales = np.array([np.abs(planner.steady_value(each)).max() for each in responses])
    sizes = 1 / np.abs(jacobian / scales).max(axis=1)
    chosen = linalg.qr(permanent / scales * sizes[:, None], mode="r", pivoting=True)[1][: len(sizes)]
    return [residuals[row] for row in chosen], jacobian.T[chosen], sizes
