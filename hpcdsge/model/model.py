"""A calibrated model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcdsge.model.expression import Expr
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A Structure with values for its parameters, shocks and steady state."""

    name: str
    text: str  # with macros and includes expanded: enough to load the model again
    structure: Structure
    parameters: Mapping[str, float]
    overrides: Mapping[str, float]  # the parameters set from outside the file
    shocks: Shocks
    steady_values: Mapping[str, float]  # of every variable, auxiliaries included
    defaults: Mapping[str, Any]  # the TOML of the file's //! lines

    @property
    def variables(self) -> tuple[str, ...]:
        return self.structure.variables

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.structure.states)

    @cached_property
    def steady_state(self) -> dict[str, float]:
        return {name: self.steady_values[name] for name in self.variables}

    @cached_property
    def steady_states(self) -> Floats:
        """The steady-state value of each of `states`."""
        return np.array([self.at_rest(state.leaf) for state in self.structure.states], float)

    def at_rest(self, leaf: Expr) -> float:
        """A leaf's value in the steady state."""
        if leaf.op == "parameter":
            return self.parameters[leaf.name]
        if leaf.op == "shock":
            return float(self.shocks.mean[self.shocks.names.index(leaf.name)])
        return self.steady_values[leaf.name]
