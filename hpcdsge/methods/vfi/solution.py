"""The solution that value iteration returns."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.errors import InputError
from hpcdsge.methods.bounds.box import Box, bounds_of, box_dataset, box_from
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.vfi.grid import Grid, Plan
from hpcdsge.methods.vfi.prices import Prices, price_grid, resolving
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

if TYPE_CHECKING:
    import xarray as xr

_NODES_OF_IDLE_STATES = 3
_ROUNDING = 1e-14


class ValueSolution(PeriodSolution):
    def __init__(
        self, model: Model, planner: Planner, box: Box, plan: Plan, prices: Prices | None = None
    ) -> None:
        """`model` may have smaller shocks than the planner's. Prices are by default those of first order."""
        super().__init__(model, planner.system, [*planner.decisions, *planner.prices], planner.symbols)
        axes = dict(zip(planner.rows, plan.grid.axes, strict=True))
        box = tuple(axes.get(row, axis) for row, axis in enumerate(box))
        if prices is None and planner.prices:
            prices = Prices.linear(planner, price_grid(planner, box))
        self.planner, self.box, self.plan, self.prices = planner, box, plan, prices
        self._rows = planner.rows
        if planner.limits:
            limited = planner.limited
            inputs = [*(limited.states[row] for row in planner.rows), *limited.controls]
            kernel = limited.kernel(
                ValueSolution, lambda: (inputs, [*limited.resolve(planner.decisions), *planner.pushes])
            )
            self._limit = kernel.bind(model, planner.symbols)

    def priced(self, fineness: float = 1) -> ValueSolution:
        """The same plan, with the prices that support it."""
        planner = self.planner
        if not planner.prices:
            return self
        grid = price_grid(planner, self.box, fineness)
        if planner.multipliers:
            grid = resolving(grid, lambda states: self._choose(states)[1])
        with_prices = partial(ValueSolution, self.model, planner, self.box, self.plan)
        _, pushes = self._choose(grid.points())
        return with_prices(Prices.linear(planner, grid).solved(planner, pushes, with_prices))

    def _choose(self, states: Floats) -> tuple[Floats, Floats]:
        """The decisions, and how far each limit pushed them. The plan holds them as if there were none."""
        own = states[self._rows]
        decisions = self.plan.grid.interpolate(self.plan.decisions, own)
        if not self.planner.limits:
            return decisions, decisions[:0]
        limited = self._limit(np.concatenate([own, decisions]))
        return limited[:1], np.where(limited[1:] > _ROUNDING, limited[1:], 0)

    def rule(self, states: Floats) -> Floats:
        decisions, pushes = self._choose(states)
        return (
            decisions if self.prices is None else np.concatenate([decisions, self.prices.at(states, pushes)])
        )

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
            price_nodes = [f"{name}_price_node" for name in names]
            dataset = dataset.assign_coords(price=[leaf.name for leaf in self.planner.prices])
            dataset["prices"] = [*price_nodes, "price"], self.prices.table
            if self.planner.multipliers:
                dataset["log_stiffness"] = [*price_nodes, "multiplier"], self.prices.log_stiffness
        return dataset

    @classmethod
    def from_dataset(cls, planner: Planner, dataset: xr.Dataset) -> ValueSolution:
        model, box, value = planner.model, box_from(dataset), dataset["value"].values
        for dimension, expected in (("decision", planner.decisions), ("price", planner.prices)):
            stored = dataset[dimension].values.tolist() if dimension in dataset.coords else []
            if stored != (names := [leaf.name for leaf in expected]):
                raise InputError(f"the stored vfi solution has the {dimension}s {stored}, and not {names}")
        plan = Plan(Grid.on(planner, box, value.shape), value[..., None], dataset["decisions"].values)
        if not planner.prices:
            return cls(model, planner, box, plan)
        table = dataset["prices"].values
        grid = Grid(box, table.shape[:-1], model.structure.endogenous_state_count)
        log_stiffness = dataset["log_stiffness"].values if planner.multipliers else table[..., :0]
        return cls(model, planner, box, plan, Prices(grid, table, log_stiffness))
