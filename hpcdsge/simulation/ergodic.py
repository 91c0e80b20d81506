"""Samples from a solution's ergodic distribution."""

import numpy as np

from hpcdsge.errors import ComputationError, listed
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.simulation.burn_in import burn_in_of, linear_burn_in
from hpcdsge.simulation.dynamics import dynamics_of, nonstationary_states
from hpcdsge.simulation.paths import blocks_of, run_paths
from hpcdsge.solution import Solution

_POINTS_PER_CHAIN = 8


def ergodic_states(solution: Solution, count: int, seed: int = 0) -> Floats:
    """Draw states from the ergodic distribution.

    Many short paths start at the steady state. After a burn-in that fits the model's persistence, each gives
    eight points, a twelfth of the burn-in apart. The paths come in antithetic pairs, which steadies averages.

    Parameters
    ----------
    solution : Solution
    count : int
    seed : int

    Returns
    -------
    ndarray, shape (states, count)
        With fewer points if some paths explode.

    Raises
    ------
    ComputationError
        If every path explodes.
    """
    return ergodic_sample(solution, count, seed)[0]


def ergodic_sample(solution: Solution, count: int, seed: int = 0) -> tuple[Floats, Ints]:
    """The `ergodic_states`, and the pair of paths that each is from. Only different pairs are independent."""
    model = solution.model
    # The linearisation knows only one regime of a constraint, and the economy may be slower in the other.
    burn_in = burn_in_of(solution) if constraints_of(model) else linear_burn_in(model)
    spacing = burn_in.periods // 12
    kept = spacing * (_POINTS_PER_CHAIN - 1) + 1
    samples, sources = [], []
    for pairs in blocks_of(model, -(-count // (2 * _POINTS_PER_CHAIN)), 2 * (burn_in.periods + kept)):
        paths = run_paths(solution, burn_in.innovations(model, seed, pairs, kept, "ergodic", True))
        sample = paths.states[:, burn_in.periods :: spacing].copy()
        sample[~paths.is_stable] = np.nan
        samples.append(sample)
        sources.append(np.tile(pairs, 2))
    by_date = np.concatenate(samples).swapaxes(0, 1)
    points = by_date.reshape(by_date.shape[0] * by_date.shape[1], -1 if model.states else 0)[:count]
    if not (is_kept := np.isfinite(points).all(axis=1)).any():
        raise ComputationError(
            "the solution has no ergodic set: every path exploded or left the model's domain"
        )
    return np.ascontiguousarray(points[is_kept].T), np.resize(np.concatenate(sources), len(points))[is_kept]


def note_on_unit_roots(model: Model) -> dict[str, str]:
    """The attribute `note`, if the model has a unit root and therefore no ergodic set."""
    if not (names := nonstationary_states(model)):
        return {}
    return {"note": f"a unit root moves {listed(names)}, so this is from short paths, and not an ergodic set"}


def ergodic_mean(solution: Solution, seed: int = 0) -> Floats:
    """The states' ergodic mean. A state that has none, because of a unit root, keeps its steady value."""
    model = solution.model
    mean = ergodic_states(solution, 8192, seed).mean(axis=1)
    is_shock = np.array([state.leaf.op == "shock" for state in model.structure.states], bool)
    return np.where(dynamics_of(model).nonstationary_states | is_shock, model.steady_state_point, mean)
