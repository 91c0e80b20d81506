"""Simulated paths with the explosive ones marked, and the division of replications into blocks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.levels import with_levels
from hpcdsge.solution import Solution

BLOCK_NUMBERS = 1_000_000  # about how many numbers one block of work holds
_EXPLOSIVE_GROWTH = 1.001  # a state with a unit root explodes if it grows by more than this factor a period


@dataclass(frozen=True, eq=False)
class Paths:
    model: Model
    variables: Floats  # (replications, periods, all variables)
    states: Floats  # (replications, periods, states)
    exploded_at: Ints  # each path's first bad period, from 1; 0 if it has none
    burn_in: int  # the periods before the trends start

    @property
    def is_stable(self) -> NDArray[np.bool_]:
        """Whether each path did not explode."""
        return self.exploded_at == 0

    @cached_property
    def series(self) -> Floats:
        """The (replications, periods, series_names(model))."""
        return with_levels(self.model, self.variables, self.states, self.burn_in)


def run_paths(
    solution: Solution,
    innovations: Floats,
    start: Floats | None = None,
    pruning: bool = True,
    burn_in: int = 0,
) -> Paths:
    """Simulate a solution, and mark the paths that explode.

    Parameters
    ----------
    solution : Solution
    innovations : ndarray, shape (replications, periods, shocks)
    start : ndarray of shape (states,) or (replications, states), optional
        As in `Solution.paths`. By default, the steady state.
    pruning : bool
    burn_in : int
        The periods before a growing economy's trends start. They are not dropped.

    Returns
    -------
    Paths

    Notes
    -----
    A path explodes if it stops being finite, or if a state goes far from its steady value and would not come
    back were the shocks to end. Far is ten times the largest of 1, that value and ten standard deviations.
    A state with a unit root never comes back, so it explodes only if it would go on growing.
    """
    model, dynamics = solution.model, dynamics_of(solution.model)
    steady = model.steady_state_point
    starts = np.empty((len(innovations), len(steady)))
    starts[:] = steady if start is None else start
    variables, states = solution.paths(np.ascontiguousarray(innovations), starts, pruning)

    scale = np.maximum(np.maximum(np.abs(steady), 1), 10 * dynamics.state_std)
    far = 10 * scale
    finite, near = np.isfinite(variables), np.abs(states - steady) <= far
    exploded = np.array(~finite.all(axis=(1, 2)))
    gone_far = np.flatnonzero(~exploded & ~near.all(axis=(1, 2)))
    if len(gone_far):
        exploded[gone_far] = _diverges(solution, innovations[gone_far], starts[gone_far], pruning, far)
    exploded_at = np.zeros(len(innovations), np.int64)
    for path in np.flatnonzero(exploded):
        exploded_at[path] = 1 + np.argmin(finite[path].all(axis=1) & near[path].all(axis=1))
    return Paths(model, variables, states, exploded_at, burn_in)


def _diverges(
    solution: Solution, innovations: Floats, starts: Floats, pruning: bool, far: Floats
) -> NDArray[np.bool_]:
    """Which paths, long after their last shock, are not finite or are further out than ever."""
    dynamics = dynamics_of(solution.model)
    without_shocks, unit_root = dynamics.burn_in_length(0.001), dynamics.nonstationary_states
    _, states = solution.paths(np.pad(innovations, [(0, 0), (0, without_shocks), (0, 0)]), starts, pruning)
    with np.errstate(invalid="ignore"):
        distance = np.abs(states - solution.model.steady_state_point) / far
    stationary = distance[..., ~unit_root].max(axis=2, initial=0)
    comes_back = (stationary[:, -1] < stationary[:, :-1].max(axis=1)) | (stationary[:, -1] <= 1)
    settles = distance[:, -1, unit_root] <= np.maximum(_EXPLOSIVE_GROWTH * distance[:, -2, unit_root], 1)
    return ~(comes_back & settles.all(axis=1))


def blocks_of(model: Model, replications: int, periods: int) -> list[range]:
    """Divide the replications into blocks. These do not depend on the backend, so sums over them do not."""
    width = len(model.structure.all_variables) + len(model.states) + len(model.shocks.names)
    fitting = BLOCK_NUMBERS // (periods * width)
    # Replications fill vector lanes and share each period's overhead, which is worth a larger block.
    size = (
        fitting - fitting % 16 if fitting >= 64 else min(max(8 * BLOCK_NUMBERS // (periods * width), 1), 64)
    )
    return [range(first, min(first + size, replications)) for first in range(0, replications, size)]


def warn_of_explosions(exploded: int, total: int, pruning: bool, fate: str = "are left out") -> None:
    if exploded:
        warn(f"{exploded} of {total} paths exploded or left the model's domain, and {fate}{_advice(pruning)}")


def explosion_counts(exploded: int, total: int, pruning: bool) -> dict[str, int]:
    """The counts that go with an average over stable paths. Warn if some exploded, and fail if all did."""
    if exploded == total:
        raise ComputationError(f"all {total} paths exploded or left the model's domain{_advice(pruning)}")
    warn_of_explosions(exploded, total, pruning)
    return {"replications": total, "explosive_paths": exploded}


def warn_if_outside(solution: Solution, innovations: Floats, start: Floats | None) -> None:
    """Warn if any of the paths for (paths, periods, shocks) goes where the solution was not fitted."""
    if not solution.has_tight_bounds:
        return
    states = run_paths(solution, innovations, start).states.reshape(-1, len(solution.model.states)).T
    if (outside := solution.outside(states)).any(axis=0).mean() > 0.002:
        names = listed(compress(solution.model.states, np.ravel(outside.any(axis=1))), 4)
        warn(
            f"these shocks or this start take {names} beyond the ergodic set, on which the model was solved. "
            "The solution is only extrapolated there, and may be far off if a constraint binds. Solve with "
            "shocks that reach so far, or by a method that takes 'bounds'"
        )


def warn_of_end(exploded_at: int, pruning: bool) -> None:
    """Warn if a single path exploded."""
    if exploded_at:
        warn(f"the path exploded or left the model's domain in period {exploded_at}{_advice(pruning)}")


def _advice(pruning: bool) -> str:
    return "" if pruning else "; pruning keeps perturbation solutions stable"
