"""The table of every variable that a store keeps beside each solution, for readers without this package."""

from typing import Any

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.simulation.naming import escaped
from hpcdsge.solution import Solution
from hpcdsge.store.group import Variable

_NODES = {0: 1, 1: 101, 2: 21, 3: 11}  # for each state, by the number of states
_CHAINS, _PERIODS, _POINTS_PER_CHAIN = 32, 160, 8


class PolicyTable:
    """On the method's own grid, else on a modest one up to three states, else at simulated points."""

    step = 1 << 15  # points at a time

    def __init__(self, solution: Solution) -> None:
        self._solution, model = solution, solution.model
        everything = list(dict.fromkeys([*model.states, *model.variables]))
        names = dict(zip(everything, escaped(everything), strict=True))
        states = [names[state] for state in model.states]
        self._rows = [row for row, name in enumerate(model.variables) if name not in model.states]
        self.names = [names[model.variables[row]] for row in self._rows]

        self._axes = _axes(solution)
        if self._axes is None:
            self._points = _simulated_states(solution)
            self.dims: tuple[str, ...] = ("point",)
            self.shape: tuple[int, ...] = self._points.shape[1:]
            self.attrs = {"coordinates": " ".join(states)}
            columns = zip(states, self._points, strict=True)
            self.coordinates = {state: Variable(self.dims, column, {}) for state, column in columns}
        else:
            self.dims, self.shape, self.attrs = tuple(states), tuple(map(len, self._axes)), {}
            axes = zip(states, self._axes, strict=True)
            self.coordinates = {state: Variable((state,), axis, {}) for state, axis in axes}

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyTable, (self._solution,)

    def fill(self, start: int, stop: int, *outs: Floats) -> None:
        """Each of `names` at a run of points, in C order."""
        values = self._solution.evaluate(self._states(start, stop))
        for out, row in zip(outs, self._rows, strict=True):
            out[:] = values[row]

    def _states(self, start: int, stop: int) -> Floats:
        if self._axes is None:
            return np.ascontiguousarray(self._points[:, start:stop])
        if not self._axes:
            return np.empty((0, 1))
        nodes = np.unravel_index(np.arange(start, stop), self.shape)
        return np.array([axis[node] for axis, node in zip(self._axes, nodes, strict=True)])


def _axes(solution: Solution) -> list[Floats] | None:
    states = solution.model.states
    if (grid := solution.grid) is not None:
        return [np.asarray(grid[state], float) for state in states]
    if len(states) not in _NODES:
        return None
    box = dict(solution.bounds or {})
    if any(state not in box for state in states):
        for state, row in zip(states, _simulated_states(solution), strict=True):
            low, high = row.min(), row.max()
            # A state that never moves could still start elsewhere.
            margin = 0 if high - low > 1e-9 * max(abs(high), 1) else 0.1 * (abs(high) or 1)
            box.setdefault(state, (low - margin, high + margin))
    return [np.linspace(*box[state], _NODES[len(states)]) for state in states]


def _simulated_states(solution: Solution) -> Floats:
    """The steady state, and points from the later halves of paths that start there.

    The draws are Gaussian whatever the shocks are: some distributions are known only by their moments.
    """
    model = solution.model
    draws = np.random.default_rng(0).standard_normal((_CHAINS, _PERIODS, len(model.shocks.names)))
    _, states = solution.paths(draws @ model.shocks.factor.T, np.tile(model.steady_state_point, (_CHAINS, 1)))
    points = states[:, _PERIODS // 2 :: _PERIODS // (2 * _POINTS_PER_CHAIN)].reshape(-1, len(model.states))
    points = points[np.isfinite(points).all(axis=1)]
    return np.ascontiguousarray(np.vstack([model.steady_state_point, points]).T)
