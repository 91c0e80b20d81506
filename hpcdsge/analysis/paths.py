"""Simulated paths with the explosive ones marked, and the division of replications into blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.analysis.levels import with_levels
from hpcdsge.errors import ComputationError, OptionError, unknown, warn
from hpcdsge.model.model import Model
from hpcdsge.model.trends import trends_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.solution import Solution

BLOCK_NUMBERS = 1_000_000  # about how many numbers one block of work holds
SCHEMES = {"pruned": True, "unpruned": False}  # for analyses that compare them


@dataclass(frozen=True, eq=False)
class Paths:
    model: Model
    variables: Floats  # (replications, periods, all variables)
    states: Floats  # (replications, periods, states)
    exploded_at: Ints  # each path's first bad period, from 1; 0 if it has none
    burn_in: int  # the periods before the trends start

    @property
    def sound(self) -> NDArray[np.bool_]:
        return self.exploded_at == 0

    @cached_property
    def series(self) -> Floats:
        """The (replications, periods, series_names(model))."""
        return with_levels(self.model, self.variables, self.states, self.burn_in)


def series_names(model: Model) -> tuple[str, ...]:
    """What simulations and responses report: the variables, then a growing economy's levels."""
    return model.variables + trends_of(model).names


def run_paths(
    solution: Solution,
    innovations: Floats,
    start: Floats | None = None,
    pruning: bool = True,
    burn_in: int = 0,
) -> Paths:
    """Simulate from one `start`, or one for each path; the steady state by default.

    A path explodes if it stops being finite, or if a state goes far from its steady value and would not
    come back were the shocks to end. Far is ten times the largest of 1, that value and ten standard
    deviations.
    """
    model, dynamics = solution.model, dynamics_of(solution.model)
    rest = model.states_at_rest
    starts = np.empty((len(innovations), len(rest)))
    starts[:] = rest if start is None else start
    variables, states = solution.paths(np.ascontiguousarray(innovations), starts, pruning)

    scale = np.maximum(np.maximum(np.abs(rest), 1), 10 * dynamics.state_std)
    far = np.where(dynamics.wandering_states, np.inf, 10 * scale)
    finite, near = np.isfinite(variables), np.abs(states - rest) <= far
    exploded = np.array(~finite.all(axis=(1, 2)))
    strayed = np.flatnonzero(~exploded & ~near.all(axis=(1, 2)))
    if len(strayed):
        exploded[strayed] = _run_away(solution, innovations[strayed], starts[strayed], pruning, far)
    exploded_at = np.zeros(len(innovations), np.int64)
    for path in np.flatnonzero(exploded):
        exploded_at[path] = 1 + np.argmin(finite[path].all(axis=1) & near[path].all(axis=1))
    return Paths(model, variables, states, exploded_at, burn_in)


def _run_away(
    solution: Solution, innovations: Floats, starts: Floats, pruning: bool, far: Floats
) -> NDArray[np.bool_]:
    """Which paths, long after their last shock, are not finite or are further out than ever."""
    calm = dynamics_of(solution.model).periods_to_forget(0.001)
    _, states = solution.paths(np.pad(innovations, [(0, 0), (0, calm), (0, 0)]), starts, pruning)
    with np.errstate(invalid="ignore"):
        distance = (np.abs(states - solution.model.states_at_rest) / far).max(axis=2)
    return ~(distance[:, -1] < distance[:, :-1].max(axis=1))


def blocks_of(model: Model, replications: int, periods: int) -> list[range]:
    """Runs of replications. They never depend on the backend, so neither does any sum over them."""
    width = len(model.structure.all_variables) + len(model.states) + len(model.shocks.names)
    fitting = BLOCK_NUMBERS // (periods * width)
    # Replications fill vector lanes and share each period's overhead, which is worth a larger block.
    size = (
        fitting - fitting % 16 if fitting >= 64 else min(max(8 * BLOCK_NUMBERS // (periods * width), 1), 64)
    )
    return [range(first, min(first + size, replications)) for first in range(0, replications, size)]


def states_from(
    model: Model, given: Mapping[str, float], option: str, others: Floats | None = None
) -> Floats:
    """A point of the state space. States that are not named come from `others`, or the steady state."""
    point = np.array(model.states_at_rest if others is None else others)
    for name, value in given.items():
        point[position_of(name, model.states, "state", option)] = value
    return point


def position_of(name: str, known: tuple[str, ...], kind: str, option: str) -> int:
    if name not in known:
        raise OptionError(unknown(kind, name, known), key=(option,))
    return known.index(name)


def report_explosions(exploded: int, total: int, pruning: bool = True) -> dict[str, int]:
    """Warn of paths left out of an average, and return the attributes that count them."""
    advice = "" if pruning else "; pruning keeps perturbation solutions stable"
    if exploded == total:
        raise ComputationError(f"all {total} paths exploded or left the model's domain{advice}")
    if exploded:
        warn(f"{exploded} of {total} paths exploded or left the model's domain, and are left out{advice}")
    return {"replications": total, "explosive_paths": exploded}
