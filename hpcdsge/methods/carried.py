"""A solution carried over to another calibration, as a first guess there."""

from typing import NoReturn

import numpy as np

from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution


class Carried(Solution):
    """The model's own first-order solution, plus the nonlinear part of `start`.

    States and variables correspond by their deviations from each model's steady state, which are relative
    where both steady states are positive. So a guess stays near the new steady state however far that has
    moved, and at the start's own parameters it is the start. Beyond the start's bounds, the nonlinear part
    keeps the value that it has on them.
    """

    def __init__(self, start: Solution, model: Model) -> None:
        super().__init__(model)
        self._start, structure = start, model.structure
        self._state_ratios = self._ratios([state.leaf.name for state in structure.states])
        self._variable_ratios = self._ratios(list(structure.all_variables))

    def _ratios(self, names: list[str]) -> Floats:
        """How large a deviation is in this model, for one of 1 in the start's."""
        own, other = self.model, self._start.model
        ratios = [
            own.steady_values[name] / other.steady_values[name]
            if name in own.steady_values and is_positive(own, name) and is_positive(other, name)
            else 1.0
            for name in names
        ]
        return np.array(ratios)

    def _to_start(self, states: Floats) -> Floats:
        """The start's (..., states) that correspond to this model's."""
        deviations = (states - self.model.steady_state_point) / self._state_ratios
        return self._start.model.steady_state_point + deviations

    def evaluate(self, states: Floats) -> Floats:
        start, theirs = self._start, self._to_start(states.T).T.copy()
        for name, ends in (start.bounds or {}).items():
            row = theirs[start.model.states.index(name)]
            np.clip(row, *ends, out=row)
        with np.errstate(all="ignore"):
            nonlinear = start.evaluate(theirs) - _linear(start.model, theirs)
        nonlinear[~np.isfinite(nonlinear)] = 0
        return _linear(self.model, states) + self._variable_ratios[:, None] * nonlinear

    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        """The start's own paths, carried over: the guess itself need not be stable."""
        _, theirs = self._start.paths(innovations, self._to_start(start), pruning)
        deviations = (theirs - self._start.model.steady_state_point) * self._state_ratios
        states = self.model.steady_state_point + deviations
        points = np.concatenate(states)
        is_defined = np.isfinite(points).all(axis=1)
        variables = np.full((len(points), len(self._variable_ratios)), np.nan)
        variables[is_defined] = self.evaluate(points[is_defined].T).T
        return variables.reshape(*states.shape[:2], -1), states

    def to_dataset(self) -> NoReturn:
        raise NotImplementedError("a guess is never stored")


def _linear(model: Model, states: Floats) -> Floats:
    steady = np.array([model.steady_values[name] for name in model.structure.all_variables])
    return steady[:, None] + linear_economy(model).policy @ (states - model.steady_state_point[:, None])
