"""Simulated paths with the explosive ones marked, and the division of replications into blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcdsge import resources
from hpcdsge.errors import ComputationError, warn
from hpcdsge.kernels.steady_values import size_of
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
    In small units, the 1 is instead a thousand times the steady value. A state with a unit root never comes
    back, so it explodes only if it would go on growing.
    """
    model, dynamics = solution.model, dynamics_of(solution.model)
    steady = model.steady_state_point
    starts = np.empty((len(innovations), len(steady)))
    starts[:] = steady if start is None else start
    variables, states = solution.paths(np.ascontiguousarray(innovations), starts, pruning)

    sizes = np.array([size_of(model, state.leaf.name) for state in model.structure.states])
    far = 10 * np.maximum(np.clip(1, sizes, 1e3 * sizes), 10 * dynamics.state_std)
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


def numbers_per_period(model: Model) -> int:
    return len(model.structure.all_variables) + len(model.states) + len(model.shocks.names)


def blocks_of(model: Model, replications: int | range, periods: int, results: int = 0) -> Iterator[range]:
    """Divide the replications into blocks. These do not depend on the backend, so sums over them do not.

    Each path has so many `periods`, and leads to so many numbers as `results`.
    """
    whole = range(replications) if isinstance(replications, int) else replications
    numbers = max(periods * numbers_per_period(model), results)
    fitting = BLOCK_NUMBERS // numbers
    # Replications fill vector lanes and share each period's overhead, which is worth a larger block.
    size = fitting - fitting % 16 if fitting >= 64 else min(max(8 * BLOCK_NUMBERS // numbers, 1), 64)
    return (whole[first : first + size] for first in range(0, len(whole), size))


def require_memory(model: Model, periods: int, results: int = 0, option: str = "periods") -> None:
    """Refuse paths so long that one does not fit in memory, beside so many numbers of `results`."""
    if (needed := 8 * (6 * periods * numbers_per_period(model) + results)) > 100 * BLOCK_NUMBERS:
        remedy = "use fewer periods or variables; more replications need no more memory"
        resources.require_memory(needed, resources.memory(), "this simulation", remedy, option)


def warn_of_explosions(exploded: int, total: int, pruning: bool, fate: str = "are left out") -> None:
    if exploded:
        warn(f"{exploded} of {total} paths exploded or left the model's domain, and {fate}{_advice(pruning)}")


def require_stable(stable: int, total: int, pruning: bool) -> None:
    if not stable:
        raise ComputationError(f"all {total} paths exploded or left the model's domain{_advice(pruning)}")


def warn_of_end(exploded_at: int, pruning: bool) -> None:
    """Warn if a single path exploded."""
    if exploded_at:
        warn(f"the path exploded or left the model's domain in period {exploded_at}{_advice(pruning)}")


def _advice(pruning: bool) -> str:
    return "" if pruning else "; pruning keeps perturbation solutions stable"
