"""The controls that the planner does not choose, such as an interest rate, from their own equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hpcdsge import progress
from hpcdsge.analysis.transition import two_periods
from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.resting import typical_size
from hpcdsge.methods.bounds.box import Box, linear_guess
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.calculus import gradient
from hpcdsge.model.evaluation import Tape
from hpcdsge.model.expression import Expr, leaves, substitute
from hpcdsge.numerics import Floats
from hpcdsge.numerics.anderson import Anderson
from hpcdsge.solution import Solution

_NODES = {1: 129, 2: 25, 3: 13, 4: 8}  # for each state, by the number of states
_QUADRATURE_NODES, _TOLERANCE, _KINKED_TOLERANCE = 7, 1e-11, 1e-8
_MEMORY, _MOST_STEPS = 40, 1000


@dataclass(frozen=True, eq=False)
class Prices:
    """They do not feed back on the plan, so a small grid over all states holds them.

    A multiplier has a kink where its limit starts to bind. It is `stiffness` times the limit's push, which
    has that kink exactly, plus a tabulated remainder that has hardly any.
    """

    grid: Grid
    table: Floats  # (*counts, prices)
    stiffness: Floats  # (multipliers,)

    @classmethod
    def linear(cls, planner: Planner, box: Box) -> Prices:
        model, count = planner.model, len(planner.multipliers)
        nodes = _NODES.get(len(box), 5) * (2 if planner.limits and len(box) < 4 else 1)
        grid = Grid(box, (nodes,) * len(box), model.structure.endogenous_state_count)
        table = np.zeros((grid.size, len(planner.prices)))
        if variables := planner.prices[: len(planner.prices) - count]:
            table[:, : len(variables)] = linear_guess(model, variables, box, grid.points()).T
        return cls(grid, table.reshape(*grid.counts, -1), np.zeros(count))

    def at(self, states: Floats, pushes: Floats) -> Floats:
        """The (prices, points) at states where the limits give these (limits, points) of pushes."""
        prices = self.grid.interpolate(self.table, states)
        for row, (stiffness, push) in enumerate(
            zip(self.stiffness, pushes, strict=False), -len(self.stiffness)
        ):
            prices[row] = np.where(push > 0, np.maximum(stiffness * push + prices[row], 0), 0)
        return prices

    def solved(self, planner: Planner, pushes: Floats, solution_with: Callable[[Prices], Solution]) -> Prices:
        """The prices at which their equations hold at every node, where the limits give `pushes`."""
        progress.report("prices")
        prices, count = self._fixed_point(planner, pushes, solution_with), len(self.stiffness)
        if count == 0:
            return prices
        multipliers = prices.at(self.grid.points(), pushes)[-count:]
        near = [np.where(push <= 0.2 * push.max(), push, 0) for push in pushes[:count]]
        stiffness = [
            linalg.lstsq(push[:, None], own)[0][0] for push, own in zip(near, multipliers, strict=True)
        ]
        table = prices.table.copy()
        table[..., -count:] -= (pushes[:count].T * stiffness).reshape(*self.grid.counts, count)
        return Prices(self.grid, table, np.array(stiffness))._fixed_point(planner, pushes, solution_with)

    def _fixed_point(
        self, planner: Planner, pushes: Floats, solution_with: Callable[[Prices], Solution]
    ) -> Prices:
        points, count = self.grid.points(), len(self.stiffness)
        residuals, slopes, sizes = _own_equations(planner)
        tape = Tape(residuals)
        nodes, weights = planner.model.shocks.quadrature(_QUADRATURE_NODES * (3 if count else 1), most=50)

        def excess(scaled: Floats) -> Floats:
            trial = replace(self, table=scaled * sizes)
            values = two_periods(solution_with(trial), points, nodes)
            misses = [weights @ np.broadcast_to(miss, (len(nodes), self.grid.size)) for miss in tape(values)]
            needed = trial.at(points, pushes) - np.linalg.solve(slopes, misses)
            needed[len(needed) - count :] -= self.stiffness[:, None] * pushes[:count]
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


def _own_equations(planner: Planner) -> tuple[list[Expr], Floats, Floats]:
    """The expectational equations that fix the prices, their slopes in today's, and each price's scale.

    They are those that respond most to a lasting change: an Euler equation holds marginal utility today
    and tomorrow, and leaves its level free.
    """
    system = planner.system
    residuals = [equation.residual for equation in planner.model.structure.expectational]
    ahead = {leaf: leaf.at(0) for leaf in leaves(*residuals) if leaf.op == "variable" and leaf.shift > 0}
    slopes, lasting = (
        np.array([planner.at_rest(system.derivatives(system.resolve(own), leaf)) for leaf in planner.prices])
        for own in (residuals, substitute(residuals, ahead))
    )
    responses = ([slope * typical_size(leaf) for leaf, slope in gradient(each).items()] for each in residuals)
    scales = np.array([np.abs(planner.at_rest(each)).max() for each in responses])
    sizes = 1 / np.abs(slopes / scales).max(axis=1)
    chosen = linalg.qr(lasting / scales * sizes[:, None], mode="r", pivoting=True)[1][: len(sizes)]
    return [residuals[row] for row in chosen], slopes.T[chosen], sizes
