"""The controls that the planner does not choose, such as an interest rate, from their own equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from hpcdsge import progress
from hpcdsge.analysis.transition import two_periods
from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.resting import typical_size
from hpcdsge.methods.box import Box, linear_guess
from hpcdsge.methods.planner import Planner
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.model.calculus import gradient
from hpcdsge.model.evaluation import Tape, evaluate
from hpcdsge.model.expression import Expr
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution

_NODES = {1: 65, 2: 25, 3: 13, 4: 8}  # for each state, by the number of states
_QUADRATURE_NODES, _TOLERANCE = 7, 1e-10


@dataclass(frozen=True, eq=False)
class Prices:
    """They are smooth and do not feed back, so a small grid over all states holds them."""

    grid: Grid
    table: Floats  # (*counts, prices)

    @classmethod
    def linear(cls, planner: Planner, box: Box) -> Prices:
        model = planner.model
        grid = Grid(box, (_NODES.get(len(box), 5),) * len(box), model.structure.endogenous_state_count)
        return cls(grid, linear_guess(model, planner.prices, box, grid.points()).T.reshape(*grid.counts, -1))

    def solved(self, planner: Planner, solution_with: Callable[[Prices], Solution]) -> Prices:
        """The prices at which their equations hold at every node, by Newton-Krylov from these."""
        model, points = planner.model, self.grid.points()
        sizes = np.array(evaluate([typical_size(leaf) for leaf in planner.prices], model.at_rest))
        residuals, slopes = _own_equations(planner, sizes)
        tape, (nodes, weights) = Tape(residuals), model.shocks.quadrature(_QUADRATURE_NODES, most=50)

        def correction(scaled: Floats) -> Floats:
            values = two_periods(solution_with(replace(self, table=scaled * sizes)), points, nodes)
            shape = len(nodes), self.grid.size
            misses = [weights @ np.broadcast_to(residual, shape) for residual in tape(values)]
            return np.linalg.solve(slopes, misses).T.reshape(scaled.shape)

        progress.report("prices")
        try:
            scaled = optimize.newton_krylov(
                correction, self.table / sizes, inner_maxiter=150, maxiter=40, f_tol=_TOLERANCE, f_rtol=np.inf
            )
        except (optimize.NoConvergence, ValueError, ArithmeticError):
            names = ", ".join(leaf.name for leaf in planner.prices)
            raise ConvergenceError(
                f"the planner's problem was solved, but the equations for {names} were not; try narrower "
                "bounds, or leave these variables out of the model"
            ) from None
        return replace(self, table=scaled * sizes)


def _own_equations(planner: Planner, sizes: Floats) -> tuple[list[Expr], Floats]:
    """The expectational equations that respond most to the prices, and their slopes in the steady state."""
    model, system = planner.model, planner.system
    residuals = [equation.residual for equation in model.structure.expectational]
    resolved = system.resolve(residuals)
    slopes = (
        np.array([evaluate(system.derivatives(resolved, leaf), model.at_rest) for leaf in planner.prices]).T
        * sizes
    )
    responses = ([slope * typical_size(leaf) for leaf, slope in gradient(each).items()] for each in residuals)
    scales = np.array([np.abs(evaluate(each, model.at_rest)).max() for each in responses])
    chosen = linalg.qr(slopes.T / scales, mode="r", pivoting=True)[1][: len(sizes)]
    return [residuals[row] for row in chosen], slopes[chosen]
