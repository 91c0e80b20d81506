"""The time-consistent solution of a linear-quadratic problem with forward-looking constraints."""

from typing import Any

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance

_MAX_PERIODS = 20_000


def markov_perfect(
    objective: Floats, constraints: Floats, ahead: Floats, moves: Floats, discount: float, endogenous: int
) -> tuple[Floats, Floats]:
    """Find the rule y = H s of a planner who takes the rule of all later planners as given.

    With x = (s, y), each period's planner finds the extremum of x′Q x + β s'′V s', subject to

        A x + F E[y'] = 0,    E[s'] = M x,    y' = H s',

    and the value of that problem is s′V s. H and V are the limits as the horizon grows, from zero.

    Parameters
    ----------
    objective : ndarray, shape (states + variables, states + variables)
        Q.
    constraints : ndarray, shape (equations, states + variables)
        A.
    ahead : ndarray, shape (equations, variables)
        F.
    moves : ndarray, shape (states, states + variables)
        M.
    discount : float
        β.
    endogenous : int
        How many of the states the planner can move. They come first.

    Returns
    -------
    rule : ndarray, shape (variables, states)
    free : ndarray, shape (variables,)
        A direction in which y can move at no cost, or zeros if the rule is unique.

    Raises
    ------
    ConvergenceError
        If H and V have not settled to about twelve digits at a horizon of 20,000 periods.

    References
    ----------
    Oudiz and Sachs (1985). Dennis (2007), Macroeconomic Dynamics 11.
    """
    states, variables = len(moves), ahead.shape[1]
    objective = objective / (np.abs(objective).max() or 1)
    rule: Floats = np.zeros((variables, states))
    value: Any = np.zeros((states, states))
    system, last = np.zeros((variables + len(ahead),) * 2), np.inf
    for _ in range(_MAX_PERIODS):
        hessian, jacobian = objective + discount * moves.T @ value @ moves, constraints + ahead @ rule @ moves
        known, system[:, :variables] = np.hsplit(np.vstack([hessian[states:], jacobian]), [states])
        system[:variables, variables:] = jacobian[:, states:].T
        if not np.isfinite(system).all():
            break
        try:
            new_rule = np.linalg.solve(system, -known)[:variables]
        except np.linalg.LinAlgError:  # near the end, an instrument that acts with a lag does nothing
            new_rule = np.linalg.lstsq(system, -known)[0][:variables]
        both = np.vstack([np.eye(states), new_rule])
        new_value = both.T @ hessian @ both
        new_value[endogenous:, endogenous:] = 0  # it sways no choice, and need not be finite
        change = max(_change(rule, new_rule), _change(value, new_value))
        rule, value = new_rule, new_value
        if change < 1e-14 or last <= change < 1e-11:
            return rule, _null_vector(system)[:variables]
        last = change
    raise ConvergenceError(
        "no time-consistent policy was found: as the planners' horizon grows, their rule does not settle. "
        "The instruments may be unable to keep the objective finite"
    )


def _change(old: Floats, new: Floats) -> float:
    """Relative to each state's largest effect."""
    sizes = np.abs(new).max(axis=0, initial=0)
    return float((np.abs(new - old) / (sizes + 1e-3 * sizes.max() + 1e-300)).max(initial=0))


def _null_vector(matrix: Floats) -> Floats:
    rows, columns = balance(np.abs(matrix))
    _, values, vectors = np.linalg.svd(rows * matrix * columns)
    return vectors[-1] * (values[-1] < 1e-13 * values[0])
