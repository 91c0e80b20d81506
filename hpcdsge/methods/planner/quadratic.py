"""A planner's problem expanded to second order, and its solution by the Riccati equation.

Every variable here is a deviation from the steady state in levels, divided by its own typical size.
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

_OTHER_LEVEL = "the planner would not stay in the model's steady state"
_OTHER_RULES = "it has the same steady state, but the planner would respond differently near it"
_MISMATCH = 1e-6
_ZERO_MULTIPLIER = 1e-8  # relative to the largest


class MismatchError(Exception):
    """The planner's optimum is not the model's solution. The message says how they differ."""


class QuadraticProblem:
    """The second-order expansion of V(s) = max r(s, y) + β E V(s'), subject to f(s, y) = 0.

    With multipliers λ on f, and shadow prices v of the endogenous states k, the Lagrangian

        L = r + λ f + β v k' - v k

    is stationary in k and y at the steady state. Its Hessian is that of the reward with the constraints
    substituted in, and it also counts the curvature of the laws of motion.

    Parameters
    ----------
    model : Model
    reward, discount : Expr
        r and β.
    equations : sequence of Equation
        The candidates for f, none with an expectation. `binds` tells which of them are constraints.

    Raises
    ------
    MismatchError
        If no λ and v make L stationary at the model's steady state.
    """

    def __init__(self, model: Model, reward: Expr, discount: Expr, equations: Sequence[Equation]) -> None:
        timing = timing_of(model.structure)
        self._levels = levels = Deviations(model, ())
        chosen = timing.endogenous_state_count  # the states that were chosen a period ago come first
        self._leaves, self._count = [*timing.states, *timing.current], len(timing.states)
        self._sizes = sizes = levels.sizes(self._leaves)
        self._endogenous = own = [*range(chosen), *range(self._count, len(sizes))]
        self._discount = float(evaluate([discount], model.steady_value)[0])

        linear, scale = first_order(model), sizes[: self._count]
        self._transition = linear.transition * scale / scale[:, None]
        policy = linear.policy[timing.endogenous_rows] * scale / sizes[self._count :, None]
        self._first_order = np.vstack([np.eye(self._count), policy])
        self._successors = np.hstack([timing.from_states, timing.from_current])
        self._successors[chosen:, : self._count] = self._transition[chosen:]

        reward, *residuals = without_kinks([reward, *(item.residual for item in equations)], levels)
        jacobian = levels.jacobian([reward, *residuals], self._leaves) * sizes
        norms = np.abs(jacobian[1:]).max(axis=1)
        self._constraints = jacobian[1:] / norms[:, None]
        # The first-order conditions: ∇r + today @ (λ, v) + ahead @ (λ', v') = 0, in the endogenous entries.
        self._today = np.vstack([self._constraints, -np.eye(chosen, len(sizes))]).T[own]
        self._ahead = np.zeros(self._today.shape)
        self._ahead[:, len(equations) :] = self._discount * self._successors[:chosen, own].T
        floor = 1e-3 * np.abs(self._hessian_of(reward)).max()  # since ∇r = 0 for a loss at its target
        self._multipliers = _solved(self._today + self._ahead, -jacobian[0, own], floor, _OTHER_LEVEL)

        multipliers, values = np.split(self._multipliers, [len(equations)])
        terms = [weight * residual for weight, residual in zip(multipliers / norms, residuals, strict=True)]
        pairs = zip(values / scale[:chosen], timing.successors, strict=False)
        continuation = total(value * (state - model.steady_value(state)) for value, state in pairs)
        self._hessian = self._hessian_of(reward + total(terms) + discount * continuation)

    def _hessian_of(self, function: Expr) -> Floats:
        gradient = [differentiate([function], {leaf: ONE})[0] for leaf in self._leaves]
        return self._levels.jacobian(gradient, self._leaves) * np.outer(self._sizes, self._sizes)

    @cached_property
    def binds(self) -> NDArray[np.bool_]:
        """Which equations constrain the planner: their multipliers are not zero along the model's solution.

        The others define a variable, or are optimality conditions, which the optimum meets anyway. The
        multipliers' responses to the states solve a Sylvester equation, here in the transition's Schur basis.
        """
        triangle, basis = linalg.schur(self._transition, "complex")
        targets = -self._hessian[self._endogenous] @ self._first_order @ basis
        floor = max(np.abs(targets).max(), np.abs(self._multipliers).max())
        responses = np.zeros((len(self._multipliers), self._count), complex)
        for j, root in enumerate(np.diag(triangle)):
            target = targets[:, j] - self._ahead @ responses[:, :j] @ triangle[:j, j]
            responses[:, j] = _solved(self._today + root * self._ahead, target, floor, _OTHER_RULES)
        sizes = np.abs(np.column_stack([self._multipliers, responses])).max(axis=1)
        return sizes[: len(self._constraints)] > _ZERO_MULTIPLIER * sizes.max()

    @cached_property
    def planned(self) -> NDArray[np.bool_]:
        """Which endogenous variables appear in the reward or in a constraint, at any date."""
        held = (self._constraints[self.binds] != 0).any(axis=0)
        held |= np.abs(self._hessian).max(axis=0) > NEGLIGIBLE * np.abs(self._hessian[self._endogenous]).max()
        names = {leaf.name for leaf, is_held in zip(self._leaves, held, strict=True) if is_held}
        return np.array([leaf.name in names for leaf in self._leaves[self._count :]])

    def policy(self) -> Floats:
        """Solve the linear-quadratic problem.

        The linearised constraints leave free decisions d. The planner minimises Σ βᵗ (sᵀQs + 2 sᵀNd + dᵀRd)
        subject to a linear law of motion, whose matrices times √β are A and B. So

            P = Q + AᵀPA - (AᵀPB + N) (R + BᵀPB)⁻¹ (BᵀPA + Nᵀ),
            d = -(R + BᵀPB)⁻¹ (BᵀPA + Nᵀ) s.

        Returns
        -------
        ndarray, shape (endogenous variables, states)
            The coefficients of the decision rules, in levels. A variable that is not `planned`, such as an
            asset's price, has its first-order coefficients.

        Raises
        ------
        MismatchError
            If the planner has nothing to choose, would respond to the states otherwise than the model does,
            or has no strict maximum.
        """
        count, chosen = self._count, self._count + np.flatnonzero(self.planned)
        constraints = self._constraints[self.binds]
        free = linalg.null_space(constraints[:, chosen])
        if not free.size:
            raise MismatchError("it leaves the planner nothing to choose near the steady state")
        # (s, y) = feasible @ (s, d), for free decisions d.
        feasible = np.eye(len(self._leaves), count + free.shape[1])
        feasible[count:] = 0
        feasible[chosen] = np.hstack([-linalg.pinv(constraints[:, chosen]) @ constraints[:, :count], free])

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
        rules = self._first_order.copy()
        rules[chosen] = feasible[chosen] @ np.vstack([np.eye(count), rule])
        return (rules * self._sizes[:, None] / self._sizes[:count])[count:]


def _solved(matrix: np.ndarray, target: np.ndarray, floor: float, fault: str) -> np.ndarray:
    """Solve an overdetermined system of first-order conditions, or raise MismatchError if they conflict."""
    solution = np.linalg.lstsq(matrix, target)[0]
    if np.abs(matrix @ solution - target).max() > _MISMATCH * max(np.abs(target).max(), floor):
        raise MismatchError(fault)
    return solution
