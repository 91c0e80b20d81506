"""The solution that value iteration returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.methods.box import Box, bounds_of, box_dataset, box_from
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.planner import Planner
from hpcdsge.methods.vfi.grid import Grid, Plan, state_rows
from hpcdsge.methods.vfi.prices import Prices
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

if TYPE_CHECKING:
    import xarray as xr

_NODES_OF_IDLE_STATES = 3


class ValueSolution(PeriodSolution):
    def __init__(self, model: Model, planner: Planner, box: Box, plan: Plan, prices: Prices | None) -> None:
        super().__init__(model, planner.system, [*planner.decisions, *planner.prices])
        self.planner, self.box, self.plan, self.prices = planner, box, plan, prices
        self._rows = state_rows(planner)

    def rule(self, states: Floats) -> Floats:
        decisions = self.plan.grid.interpolate(self.plan.decisions, states[self._rows])
        if self.prices is None:
            return decisions
        return np.concatenate([decisions, self.prices.grid.interpolate(self.prices.table, states)])

    def value(self, /, **states: ArrayLike) -> Floats:
        """The value function at the given states. Arrays broadcast."""
        points, shape = self.points_of(states)
        return self.plan.grid.interpolate(self.plan.value, points[self._rows]).reshape(shape)[()]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return bounds_of(self.model, self.box)

    @property
    def grid(self) -> dict[str, Floats]:
        counts = dict(zip(self._rows, self.plan.grid.counts, strict=True))
        return {
            name: self.box[row].nodes(counts.get(row, _NODES_OF_IDLE_STATES))
            for row, name in enumerate(self.model.states)
        }

    def to_dataset(self) -> xr.Dataset:
        dataset, names, grid = box_dataset(self.model, self.box), self.model.states, self.grid
        nodes = {f"{names[row]}_node": grid[names[row]] for row in self._rows}
        dataset = dataset.assign_coords({**nodes, "decision": [leaf.name for leaf in self.planner.decisions]})
        dataset["value"] = list(nodes), self.plan.value[..., 0]
        dataset["decisions"] = [*nodes, "decision"], self.plan.decisions
        if self.prices is not None:
            dataset["prices"] = [*(f"{name}_price_node" for name in names), "price"], self.prices.table
            dataset = dataset.assign_coords(price=[leaf.name for leaf in self.planner.prices])
        return dataset

    @classmethod
    def from_dataset(cls, planner: Planner, dataset: xr.Dataset) -> ValueSolution:
        model, box, value = planner.model, box_from(dataset), dataset["value"].values
        plan = Plan(Grid.on(planner, box, value.shape), value[..., None], dataset["decisions"].values)
        prices = None
        if planner.prices:
            table = dataset["prices"].values
            prices = Prices(Grid(box, table.shape[:-1], model.structure.endogenous_state_count), table)
        return cls(model, planner, box, plan, prices)
