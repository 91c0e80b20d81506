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
from hpcdsge.simulation.transition import two_periods
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr, leaves, substitute

_NODES = {1: 129, 2: 25, 3: 13, 4: 8}  # for each state, by the number of states
_NODES_IN_A_STRIP, _MOST_POINTS = 8, 40_000
_QUADRATURE_NODES, _TOLERANCE, _KINKED_TOLERANCE = 7, 1e-11, 1e-8
_REMOTE = 1e-6  # a node's weight
_MEMORY, _MOST_STEPS = 40, 1000
_STIFFNESS_DEGREE, _NO_STIFFNESS = 2, -1000.0  # the exponential of that is zero


def price_grid(planner: Planner, box: Box, fineness: float = 1) -> Grid:
    nodes = round(fineness * _NODES.get(len(box), 5) * (2 if planner.limits and len(box) < 4 else 1))
    return Grid(box, (nodes,) * len(box), planner.model.structure.endogenous_state_count)


def resolving(grid: Grid, pushes_at: Callable[[Floats], Floats]) -> Grid:
    """With more nodes on a stock where a limit binds in a thin strip of it, as a borrowing limit does."""
    for axis in range(grid.stocks):
        while 2 * grid.size <= _MOST_POINTS:
            binds = np.moveaxis(pushes_at(grid.points()).reshape(-1, *grid.counts) > 0, axis + 1, 0)
            spans = binds.reshape(grid.counts[axis], binds.shape[1], -1).any(axis=2).sum(axis=0)
            if not any(0 < span < _NODES_IN_A_STRIP for span in spans):
                break
            grid = replace(grid, counts=tuple(n * (1 + (j == axis)) for j, n in enumerate(grid.counts)))
    return grid


@dataclass(frozen=True, eq=False)
class Prices:
    """They do not feed back on the plan, so a small grid over all states holds them.

    A multiplier has a kink where its limit starts to bind. It is a smooth stiffness times the limit's push,
    which has that kink exactly, plus a tabulated remainder that has hardly any.
    """

    grid: Grid
    table: Floats  # (*counts, prices), of which the last are the multipliers
    log_stiffness: Floats  # (*counts, multipliers)

    @classmethod
    def linear(cls, planner: Planner, grid: Grid) -> Prices:
        model, count = planner.model, len(planner.multipliers)
        table = np.zeros((grid.size, len(planner.prices)))
        if variables := planner.prices[: len(planner.prices) - count]:
            table[:, : len(variables)] = linear_guess(model, variables, grid.axes, grid.points()).T
        return cls(grid, table.reshape(*grid.counts, -1), np.full((*grid.counts, count), _NO_STIFFNESS))

    def at(self, states: Floats, pushes: Floats) -> Floats:
        """The (prices, points) at states where the limits give these (limits, points) of pushes."""
        prices = self.grid.interpolate(self.table, states)
        if count := self.log_stiffness.shape[-1]:
            multipliers = np.maximum(self._kinked_part(states, pushes) + prices[-count:], 0)
            prices[-count:] = np.where(pushes[:count] > 0, multipliers, 0)
        return prices

    def _kinked_part(self, states: Floats, pushes: Floats) -> Floats:
        """The (multipliers, points) of stiffness times push."""
        parts = pushes[: self.log_stiffness.shape[-1]].copy()
        if (binds := parts.any(axis=0)).any():
            logs = self.grid.interpolate(self.log_stiffness, states[:, binds])
            parts[:, binds] *= np.exp(np.where(parts[:, binds] > 0, logs, 0))
        return parts

    def solved(self, planner: Planner, pushes: Floats, solution_with: Callable[[Prices], Solution]) -> Prices:
        """The prices at which their equations hold at every node, where the limits give `pushes`."""
        progress.report("prices")
        prices, count = self._fixed_point(planner, pushes, solution_with), len(planner.multipliers)
        if count == 0:
            return prices
        points, shape = self.grid.points(), self.log_stiffness.shape
        multipliers = prices.at(points, pushes)[-count:]
        fits = map(partial(_log_stiffness, self.grid.positions(points)), pushes, multipliers)
        prices = replace(prices, log_stiffness=np.transpose(list(fits)).reshape(shape))
        prices.table[..., -count:] -= prices._kinked_part(points, pushes).T.reshape(shape)
        return prices._fixed_point(planner, pushes, solution_with)

    def _fixed_point(
        self, planner: Planner, pushes: Floats, solution_with: Callable[[Prices], Solution]
    ) -> Prices:
        points, count = self.grid.points(), len(planner.multipliers)
        kinked = self._kinked_part(points, pushes)
        residuals, slopes, sizes = _own_equations(planner)
        tape = Tape(residuals)
        nodes, weights = planner.model.shocks.quadrature(_QUADRATURE_NODES * (3 if count else 1), most=50)

        def expected(miss: Floats) -> Floats:
            """Remote nodes may lead so far beyond the box that the plan is not defined there."""
            miss = np.broadcast_to(miss, (len(nodes), self.grid.size))
            return weights @ np.where(np.isnan(miss) & (weights[:, None] < _REMOTE), 0, miss)

        def excess(scaled: Floats) -> Floats:
            trial = replace(self, table=scaled * sizes)
            values = two_periods(solution_with(trial), points, nodes)
            misses = [expected(miss) for miss in tape(values)]
            needed = trial.at(points, pushes) - np.linalg.solve(slopes, misses)
            needed[len(needed) - count :] -= kinked
            return scaled - needed.T.reshape(scaled.shape) / sizes

        scaled, anderson = self.table / sizes, Anderson(_MEMORY)
        for _ in range(_MOST_STEPS):
            step = -excess(scaled)
            if not np.isfinite(step).all():
                break
            if np.abs(step).max() < (_KINKED_TOLERANCE if planner.limits else _TOLERANCE):
                return replace(self, table=scaled * sizes)
            scaled = anderson.after(scaled, step)
        names = ", ".join(leaf.name for leaf in planner.prices)
        raise ConvergenceError(
            f"the planner's problem was solved, but the equations for {names} were not; try narrower "
            "bounds, or leave these variables out of the model"
        )


def _log_stiffness(positions: Floats, push: Floats, multiplier: Floats) -> Floats:
    """At each of (states, points), a polynomial fitted to log(multiplier / push) where the limit binds."""
    binds = (push > 0) & (multiplier > 0)
    if not binds.any():
        return np.full(len(push), _NO_STIFFNESS)
    own = positions[:, binds]
    centred = (positions - own.mean(axis=1, keepdims=True)) / (np.ptp(own, axis=1, keepdims=True) + 1)
    for degree in range(_STIFFNESS_DEGREE, -1, -1):
        factors = combinations_with_replacement([np.ones(len(push)), *centred], degree)
        terms = np.transpose([np.prod([np.ones(len(push)), *each], axis=0) for each in factors])
        if binds.sum() >= 4 * terms.shape[1]:
            break
    weights = np.minimum(push, np.median(push[binds]))[binds]  # the ratio is noisy where both are small
    ratios = np.log(multiplier[binds] / push[binds])
    return terms @ linalg.lstsq(terms[binds] * weights[:, None], ratios * weights, cond=1e-6)[0]


def _own_equations(planner: Planner) -> tuple[list[Expr], Floats, Floats]:
    """The expectational equations that fix the prices, their slopes in today's, and each price's scale.

    They are those that respond most to a lasting change: an Euler equation holds marginal utility today
    and tomorrow, and leaves its level free.
    """
    system = planner.system
    residuals = [equation.residual for equation in planner.model.structure.expectational]
    ahead = {leaf: leaf.at(0) for leaf in leaves(*residuals) if leaf.op == "variable" and leaf.shift > 0}
    slopes, lasting = (
        np.array(
            [planner.steady_value(system.derivatives(system.resolve(own), leaf)) for leaf in planner.prices]
        )
        for own in (residuals, substitute(residuals, ahead))
    )
    responses = ([slope * typical_size(leaf) for leaf, slope in gradient(each).items()] for each in residuals)
    scales = np.array([np.abs(planner.steady_value(each)).max() for each in responses])
    sizes = 1 / np.abs(slopes / scales).max(axis=1)
    chosen = linalg.qr(lasting / scales * sizes[:, None], mode="r", pivoting=True)[1][: len(sizes)]
    return [residuals[row] for row in chosen], slopes.T[chosen], sizes
