"""Shocked paths less baseline paths that share their draws, and the states from which they start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdsge.errors import ComputationError, OptionError, unknown
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.simulation.binding import BINDING, slacks_at
from hpcdsge.simulation.burn_in import BurnIn
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.lookup import expression_of
from hpcdsge.simulation.paths import run_paths
from hpcdsge.simulation.sampling import values_along
from hpcdsge.simulation.transition import one_period
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, variable, walk

Impulse = dict[str, float]  # period 1's innovations, in their own units

STARTS = ("ergodic_mean", "steady_state", "ergodic", "binding", "slack")
_FEWEST_STATES, _MOST_DRAWS = 16, 1 << 19


@dataclass(frozen=True, eq=False)
class Experiment:
    solution: Solution
    impulses: Sequence[Impulse]
    series: Sequence[Expr]
    periods: int
    pruning: bool
    seed: int

    def by_pair(self, start: Floats | BurnIn, pairs: range) -> dict[str, Floats]:
        """Sum over each antithetic pair's stable paths, which cancels the linear noise.

        `start` is (starts, states), which the pairs take in turn. With a burn-in instead, each path has an
        ergodic start of its own. The sums are of the responses (pairs, impulses, periods, series), of the
        baseline (pairs, periods, series), and of the stable paths.
        """
        solution, model, stable = self.solution, self.solution.model, np.ones(2 * len(pairs), bool)
        if isinstance(start, BurnIn):
            history = start.innovations(model, self.seed, pairs, 1, "ergodic", True)
            history[:, -1] = 0  # a start is what the states would be without a shock
            before = run_paths(solution, history)
            stable = before.is_stable
            starts = np.where(stable[:, None], before.states[:, -1], model.steady_state_point)
        else:
            starts = start[np.tile(pairs, 2) % len(start)]
        draws = normals(len(model.shocks.names), self.seed, pairs, self.periods, "response")
        drawn = model.shocks.from_normals(np.concatenate([draws, -draws]))

        found = np.empty((len(drawn), 1 + len(self.impulses), self.periods, len(self.series)))
        for number, impulse in enumerate([None, *self.impulses]):
            shocks = drawn.copy()
            shocks[:, 0] = conditional_draws(model.shocks, impulse, drawn[:, 0]) if impulse else drawn[:, 0]
            paths = run_paths(solution, shocks, starts, self.pruning)
            for column, values in enumerate(evaluate(self.series, values_along(solution, paths, shocks))):
                found[:, number, :, column] = values
            stable = stable & paths.is_stable
        stable &= np.isfinite(found).all(axis=(1, 2, 3))
        found[~stable] = 0
        by_path = {"sum": found[:, 1:] - found[:, :1], "baseline": found[:, 0], "stable": 1.0 * stable}
        return {name: np.add(*np.split(values, 2)) for name, values in by_path.items()}


def conditional_draws(shocks: Shocks, impulse: Impulse, drawn: Floats) -> Floats:
    """Turn (draws, shocks) into draws conditional on the impulse; correlated shocks follow by regression."""
    named = [shocks.names.index(name) for name in impulse]
    std = np.where(shocks.std > 0, shocks.std, 1)
    correlation = shocks.covariance / np.outer(std, std)
    regression = np.linalg.pinv(correlation[np.ix_(named, named)]) @ correlation[named]
    sizes = np.array(list(impulse.values()))
    conditional = drawn + ((sizes - drawn[:, named]) / std[named]) @ regression * std
    conditional[:, named] = sizes
    return conditional


def condition_of(model: Model, start: str) -> Expr | None:
    """The condition that the option `start` writes out, if it is none of STARTS."""
    if start in ("binding", "slack") and not constraints_of(model):
        raise OptionError(f"start is '{start}', but the model has no max, min or mcp tag", key=("start",))
    if start in STARTS:
        return None
    condition = None if start.isidentifier() else expression_of(model, start, "start")
    if condition is None or not any(node.op in ("lt", "le", "eq", "ne") for node in walk([condition])):
        raise OptionError(
            f"{unknown('start', start, STARTS)} (or a condition, such as 'z < 0')", key=("start",)
        )
    known = {*(state.leaf for state in model.structure.states), *map(variable, model.structure.all_variables)}
    if others := [leaf for leaf in leaves(condition) if leaf.is_dated and leaf not in known]:
        cause = f"the condition holds {others[0]!r}, which is neither a variable of today nor a state"
        raise OptionError(cause, key=("start",))
    return condition


class Starts:
    """The ergodic states that satisfy `start`. More are drawn as wanted, up to a limit."""

    def __init__(self, solution: Solution, start: str, seed: int) -> None:
        self._solution, self._start, self._seed = solution, start, seed
        self._condition, self._drawn = condition_of(solution.model, start), 0
        self._found = np.empty((0, len(solution.model.states)))

    @property
    def share(self) -> float:
        return len(self._found) / self._drawn

    def up_to(self, count: int) -> Floats:
        """The (starts, states). Neighbouring rows come from different paths."""
        while len(self._found) < count and self._drawn < _MOST_DRAWS:
            wanted = 1.2 * count * self._drawn / (len(self._found) + 1) if self._drawn else count
            self._drawn = min(max(int(wanted), 2 * self._drawn, 1024), _MOST_DRAWS)
            states = ergodic_states(self._solution, self._drawn, self._seed)
            self._found = states[:, self._holds(states)].T
        if len(self._found) < _FEWEST_STATES:
            raise ComputationError(
                f"the start '{self._start}' holds at only {len(self._found)} of {self._drawn:,} states of "
                "the ergodic set; give the states themselves instead"
            )
        return self._found[:count]

    def _holds(self, states: Floats) -> np.ndarray:
        if self._condition is not None:
            (holds,) = evaluate([self._condition], one_period(self._solution, states))
            return np.broadcast_to(holds, states.shape[1]) > 0
        if self._start == "ergodic":
            return np.ones(states.shape[1], bool)
        return (slacks_at(self._solution, states) <= BINDING).any(axis=0) == (self._start == "binding")
