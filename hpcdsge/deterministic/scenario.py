"""What a perfect-foresight problem takes as given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge import resources
from hpcdsge.deterministic.system import System
from hpcdsge.kernels.kernel import BoundKernel
from hpcdsge.numerics import Floats

_SMALL = 1e8  # bytes, for which it is not worth asking the system how much memory there is


@dataclass(frozen=True, eq=False)
class Scenario:
    system: System
    parameters: Mapping[str, float]
    steady: Floats  # what steady_state(x) stands for. As in Dynare, it is the terminal value from period 1.
    levels: Floats  # a path, in which the unknowns hold their first guess

    @classmethod
    def between(
        cls, system: System, parameters: Mapping[str, float], initial: Floats, terminal: Floats, periods: int
    ) -> Scenario:
        """The history is `initial`, and everything is at `terminal` from period 1."""
        if (needed := 80.0 * periods * (len(system.rows) + len(system.names))) > _SMALL:
            resources.require_memory(needed, resources.memory(), "this path", "take fewer periods", "periods")
        levels = np.repeat(terminal[:, None], system.lags + periods + system.leads, axis=1)
        levels[:, : system.lags] = initial[:, None]
        return cls(system, parameters, terminal, levels)

    @cached_property
    def kernel(self) -> BoundKernel:
        return self.system.bind(self.parameters, self.steady)

    @property
    def periods(self) -> int:
        return self.levels.shape[1] - self.system.lags - self.system.leads

    def set(self, name: str, period: int, values: float | Floats | list[float]) -> None:
        """Give values from `period` on. Any that are older than the longest lag play no part."""
        values, first = np.atleast_1d(values), self.system.lags + period - 1
        self.levels[self.system.row[name], max(first, 0) : max(first + len(values), 0)] = values[
            max(-first, 0) :
        ]
