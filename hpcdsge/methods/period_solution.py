"""The base class of solutions that approximate a few variables and solve exactly for the others."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcdsge.kernels.period import PeriodSystem
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods import restore
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution
from hpcdsge.symbolic.expression import Expr


class RecursiveSolution(Solution):
    """A solution that is simulated period by period, from its `period`."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the solution as its stored dataset, since machine code cannot leave its process."""
        return (
            restore,
            (self.model, self.method, self.options, self.to_dataset()),
            {"diagnostics": self.diagnostics},
        )

    @abstractmethod
    def period(self, states: Floats) -> tuple[Floats, Floats]:
        """Today's (variables, points) and tomorrow's (endogenous states, points), at (states, points)."""

    def evaluate(self, states: Floats) -> Floats:
        return self.period(states)[0]

    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        replications, periods, _ = innovations.shape
        split = self.model.structure.endogenous_state_count
        variables = np.empty((periods, len(self.model.structure.all_variables), replications))
        states = np.empty((periods, start.shape[1], replications))
        states[:, split:] = transition_of(self.model).paths(start.T[split:], innovations.transpose(1, 2, 0))
        states[:1, :split] = start.T[:split]
        self.follow(states, variables)
        has_failed = np.logical_or.accumulate(~np.isfinite(variables).all(axis=1, keepdims=True), axis=0)
        for array in (variables, states):
            np.copyto(array, np.nan, where=has_failed)
        return variables.transpose(2, 0, 1), states.transpose(2, 0, 1)

    def follow(self, states: Floats, variables: Floats) -> None:
        """Simulate in place.

        Parameters
        ----------
        states : ndarray (periods, states, paths)
            Holds the first period's states, and the exogenous states of every period. The rest is filled in.
        variables : ndarray (periods, variables, paths)
            Is filled in.
        """
        split = self.model.structure.endogenous_state_count
        for t in range(len(states)):
            variables[t], states[t + 1 : t + 2, :split] = self.period(states[t])


class PeriodSolution(RecursiveSolution):
    """A solution made of a decision rule for a few variables, and the period system for the rest.

    A subclass defines the decision rule, as the method `rule`.

    Parameters
    ----------
    model : Model
    system : PeriodSystem
        Gives every variable from the states and `supplied`.
    supplied : sequence of Expr
        The variables or symbols whose values the decision rule gives.
    symbols : mapping of Expr to float, optional
        The steady-state values of any symbols in the system, as `Kernel.bind` takes them.
    """

    def __init__(
        self,
        model: Model,
        system: PeriodSystem,
        supplied: Sequence[Expr],
        symbols: Mapping[Expr, float] | None = None,
    ) -> None:
        super().__init__(model)
        self.system = system

        def define() -> tuple[list[Expr], list[Expr]]:
            guard = system.guard()
            outputs = [output + guard for output in (*system.variables, *system.next_endogenous)]
            return [*system.states, *supplied], outputs

        self._period = system.kernel(("period", *supplied), define).bind(model, symbols)
        self._variable_count = len(system.variables)

    @abstractmethod
    def rule(self, states: Floats) -> Floats:
        """The decision rule: (supplied, points) at contiguous (states, points), which may not be finite."""

    def period(self, states: Floats) -> tuple[Floats, Floats]:
        states = np.ascontiguousarray(states, float)
        outputs = self._period(np.concatenate([states, self.rule(states)]))
        return outputs[: self._variable_count], outputs[self._variable_count :]
