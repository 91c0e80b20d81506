"""A planner's problem expanded to second order, and its solution by the Riccati equation.

Everything here is a deviation in levels, in units of the variable's own size.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hpcdsge.methods.linear.deviations import NEGLIGIBLE, Deviations
from hpcdsge.methods.linear.kinks import without_kinks
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, Expr, total

_LEAVES = "the planner would not stay in the model's steady state"
_STRAYS = "it has the same steady state, but the planner would respond differently near it"
_MISMATCH = 1e-6
_IDLE = 1e-8  # a multiplier this small, beside the largest, is zero


class MismatchError(Exception):
    """The planner's best plan is not the model's solution. The message says how they differ."""


class QuadraticProblem:
    """V(s) = max r(s, y) + b E V(s') subject to f(s, y) = 0, where f are among `equations`.

    With multipliers λ and the stocks' shadow prices v, the function r + λ f + b v s' - v s is flat at the
    steady state. Its second derivatives are those of the reward with the constraints substituted in, and
    they count the curvature of the stocks' laws of motion as well.
    """

    def __init__(self, model: Model, reward: Expr, discount: Expr, equations: Sequence[Equation]) -> None:
        timing = timing_of(model.structure)
        self._levels = levels = Deviations(model, ())
        self._leaves, self._count = [*timing.states, *timing.current], len(timing.states)
        self._sizes = sizes = levels.sizes(self._leaves)
        self._margins = [*range(timing.stocks), *range(self._count, len(sizes))]  # what the planner sets
        self._discount = float(evaluate([discount], model.steady_value)[0])

        linear, scale = first_order(model), sizes[: self._count]
        self._transition = linear.transition * scale / scale[:, None]
        policy = linear.policy[timing.endogenous_rows] * scale / sizes[self._count :, None]
        self._along = np.vstack([np.eye(self._count), policy])
        self._successors = np.hstack([timing.from_states, timing.from_current])
        self._successors[timing.stocks :, : self._count] = self._transition[timing.stocks :]

        reward, *residuals = without_kinks([reward, *(item.residual for item in equations)], levels)
        slopes = levels.jacobian([reward, *residuals], self._leaves) * sizes
        norms = np.abs(slopes[1:]).max(axis=1)
        self._constraints = slopes[1:] / norms[:, None]
        # The slopes of the flat function in (λ, v) are `today + ahead`; `ahead` is that of tomorrow's v.
        self._today = np.vstack([self._constraints, -np.eye(timing.stocks, len(sizes))]).T[self._margins]
        self._ahead = np.zeros(self._today.shape)
        self._ahead[:, len(equations) :] = self._discount * self._successors[: timing.stocks, self._margins].T
        floor = 1e-3 * np.abs(self._curvature(reward)).max()  # a loss has no slope at its target
        self._prices = _solved(self._today + self._ahead, -slopes[0, self._margins], floor, _LEAVES)

        multipliers, values = np.split(self._prices, [len(equations)])
        terms = [weight * residual for weight, residual in zip(multipliers / norms, residuals, strict=True)]
        stocks = zip(values / scale[: timing.stocks], timing.successors, strict=False)
        lagrangian = (
            reward
            + total(terms)
            + discount * total(value * (stock - model.steady_value(stock)) for value, stock in stocks)
        )
        self._hessian = self._curvature(lagrangian)

    def _curvature(self, function: Expr) -> Floats:
        gradient = [differentiate([function], {leaf: ONE})[0] for leaf in self._leaves]
        return self._levels.jacobian(gradient, self._leaves) * np.outer(self._sizes, self._sizes)

    @cached_property
    def binds(self) -> NDArray[np.bool_]:
        """Which equations constrain the planner: their multipliers are not zero along the model's solution.

        The others define a variable, or are conditions that the best plan meets of itself.
        """
        triangle, basis = linalg.schur(self._transition, "complex")
        pushes = -self._hessian[self._margins] @ self._along @ basis
        floor = max(np.abs(pushes).max(), np.abs(self._prices).max())
        responses = np.zeros((len(self._prices), self._count), complex)
        for j, root in enumerate(np.diag(triangle)):
            known = self._ahead @ responses[:, :j] @ triangle[:j, j]
            responses[:, j] = _solved(self._today + root * self._ahead, pushes[:, j] - known, floor, _STRAYS)
        sizes = np.abs(np.column_stack([self._prices, responses])).max(axis=1)
        return sizes[: len(self._constraints)] > _IDLE * sizes.max()

    @cached_property
    def planned(self) -> NDArray[np.bool_]:
        """Which endogenous variables the reward or a constraint holds, at any date."""
        held = (self._constraints[self.binds] != 0).any(axis=0)
        held |= np.abs(self._hessian).max(axis=0) > NEGLIGIBLE * np.abs(self._hessian[self._margins]).max()
        names = {leaf.name for leaf, is_held in zip(self._leaves, held, strict=True) if is_held}
        return np.array([leaf.name in names for leaf in self._leaves[self._count :]])

    def policy(self) -> Floats:
        """The (endogenous variables, states) slopes in levels.

        A variable that is not `planned`, such as an asset's price, has its first-order slopes.
        """
        count, chosen = self._count, self._count + np.flatnonzero(self.planned)
        constraints = self._constraints[self.binds]
        freedom = linalg.null_space(constraints[:, chosen])
        if not freedom.size:
            raise MismatchError("it leaves the planner nothing to choose near the steady state")
        # (s, y) = feasible @ (s, d), for free decisions d.
        feasible = np.eye(len(self._leaves), count + freedom.shape[1])
        feasible[count:] = 0
        feasible[chosen] = np.hstack([-linalg.pinv(constraints[:, chosen]) @ constraints[:, :count], freedom])

        loss = -feasible.T @ self._hessian @ feasible
        loss = (loss + loss.T) / np.abs(loss[count:]).max()
        q, n, r = loss[:count, :count], loss[:count, count:], loss[count:, count:]
        a, b = np.split(np.sqrt(self._discount) * self._successors @ feasible, [count], axis=1)
        try:
            p = linalg.solve_discrete_are(a, b, q, r, s=n)
            rule = -linalg.cho_solve(linalg.cho_factor(r + b.T @ p @ b), b.T @ p @ a + n.T)
        except (np.linalg.LinAlgError, ValueError):
            raise MismatchError(
                "the model's decisions are not its strict maximum, so check its sign"
            ) from None
        along = self._along.copy()
        along[chosen] = feasible[chosen] @ np.vstack([np.eye(count), rule])
        return (along * self._sizes[:, None] / self._sizes[:count])[count:]


def _solved(matrix: np.ndarray, target: np.ndarray, floor: float, fault: str) -> np.ndarray:
    """The planner's conditions outnumber their unknowns, and must hold all the same."""
    solution = np.linalg.lstsq(matrix, target)[0]
    if np.abs(matrix @ solution - target).max() > _MISMATCH * max(np.abs(target).max(), floor):
        raise MismatchError(fault)
    return solution
