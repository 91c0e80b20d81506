"""Simulated paths with the explosive ones marked, and the division of replications into blocks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.errors import ComputationError, OptionError, unknown, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.solution import Solution

BLOCK_NUMBERS = 1_000_000  # about how many numbers one block of work holds
SCHEMES = {"pruned": True, "unpruned": False}  # for analyses that compare them


@dataclass(frozen=True, eq=False)
class Paths:
    series: Floats  # (replications, periods, series_names(model))
    variables: Floats  # (replications, periods, all variables)
    states: Floats  # (replications, periods, states)
    exploded_at: Ints  # each path's first bad period, from 1; 0 if it has none

    @property
    def sound(self) -> NDArray[np.bool_]:
        return self.exploded_at == 0


def series_names(model: Model) -> tuple[str, ...]:
    """What simulations and responses report.

    A series that depends on a path's history and not only on its state, such as the level of a growing
    variable, is named here and computed in `run_paths`.
    """
    return model.variables


def run_paths(
    solution: Solution,
    innovations: Floats,
    start: Floats | None = None,
    pruning: bool = True,
    reach: float = 1.0,
) -> Paths:
    """Simulate from one `start`, or one for each path; the steady state by default.

    A path explodes where it stops being finite, or where a state strays from its steady value by
    100 × `reach` times the largest of 1, that value, its starting distance and ten standard deviations.
    """
    model = solution.model
    rest = model.steady_states
    starts = np.empty((len(innovations), len(rest)))
    starts[:] = rest if start is None else start
    variables, states = solution.paths(np.ascontiguousarray(innovations), starts, pruning)

    scale = np.maximum(np.maximum(np.abs(rest), 1), 10 * dynamics_of(model).state_std)
    limit = 100 * reach * np.maximum(scale, np.abs(starts - rest))
    finite, near = np.isfinite(variables), np.abs(states - rest) <= limit[:, None]
    exploded_at = np.zeros(len(innovations), np.int64)
    for path in np.flatnonzero(~(finite.all(axis=(1, 2)) & near.all(axis=(1, 2)))):
        exploded_at[path] = 1 + np.argmin(finite[path].all(axis=1) & near[path].all(axis=1))
    return Paths(variables[:, :, : len(model.variables)], variables, states, exploded_at)


def reach_of(model: Model, given: Floats) -> float:
    """How much further than usual (..., shocks) of chosen innovations may carry a sound path."""
    return float(np.max(np.abs(given) / np.where(model.shocks.std > 0, model.shocks.std, 1), initial=1))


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
    point = np.array(model.steady_states if others is None else others)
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
