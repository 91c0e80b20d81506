"""One period of any solution, for many particles at once."""

from typing import Protocol

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.perturbation.simulation import Simulator
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.solution import Solution


class Motion(Protocol):
    """What a particle carries from one period to the next is a row, whose meaning is the motion's own."""

    def carry(self, states: Floats) -> Floats:
        """The rows for (particles, states): next period's endogenous states, and today's exogenous ones."""

    def step(self, carried: Floats, innovations: Floats) -> tuple[Floats, Floats]:
        """Next period's (particles, observables) and rows, for (particles, shocks) of innovations."""


def motion_of(solution: Solution, observed: Ints, pruning: bool) -> Motion:
    if isinstance(solution, PerturbationSolution):
        return Simulator(solution.rules, observed, pruning)
    return _ByDecisionRules(solution, observed)


class _ByDecisionRules:
    def __init__(self, solution: Solution, observed: Ints) -> None:
        self._solution, self._observed, self._transition = solution, observed, transition_of(solution.model)
        timing = timing_of(solution.model.structure)
        self._split = timing.endogenous_state_count
        known = [*timing.variables, *timing.states]
        self._successors = [known.index(leaf) for leaf in timing.successors[: self._split]]

    def carry(self, states: Floats) -> Floats:
        states = states.copy()
        for row, chain in self._solution.model.chain_states.items():
            states[:, row] = chain.nearest(states[:, row])
        return states

    def step(self, carried: Floats, innovations: Floats) -> tuple[Floats, Floats]:
        states = carried.T.copy()
        states[self._split :] = self._transition(states[self._split :], innovations.T)
        with np.errstate(all="ignore"):
            variables = self._solution.evaluate(states)
        states[: self._split] = np.concatenate([variables, states])[self._successors]
        return variables[self._observed].T, states.T
