"""A perturbation solution. What needs compiled code is imported when it is first used."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.methods.perturbation.rules import Rules
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

    from hpcdsge.methods.perturbation.simulation import Simulator


class PerturbationSolution(Solution):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules.model)
        self.rules = rules

    def evaluate(self, states: Floats) -> Floats:
        rules = self.rules
        points = np.ones((len(states) + 1, states.shape[1]))
        points[:-1] = rules.states.deviations(states.T).T
        with np.errstate(all="ignore"):
            return rules.variables.levels(rules.basis.evaluate(rules.policy, points).T).T

    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        return self._simulator.paths(innovations, start, pruning)

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        rules = self.rules
        dataset = xr.Dataset(
            {
                "policy": (("term", "variable"), rules.policy),
                "exponents": (("term", "argument"), rules.basis.exponents),
                "in_logs": ("variable", rules.variables.in_logs.astype(np.int8)),
            },
            {
                "variable": list(self.model.structure.all_variables),
                "argument": [*self.model.states, "(risk)"],
            },
        )
        if rules.laws.size:
            dataset["laws"] = ("law_term", "exogenous_state"), rules.laws
        return dataset

    @cached_property
    def _simulator(self) -> Simulator:
        from hpcdsge.methods.perturbation.simulation import Simulator

        return Simulator(self.rules)
