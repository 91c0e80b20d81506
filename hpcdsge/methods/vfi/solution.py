"""The solution that value iteration returns."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.errors import InputError
from hpcdsge.methods.bounds.box import Box, bounds_of, box_dataset, box_from
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.vfi.grid import Grid, Plan
from hpcdsge.methods.vfi.prices import Prices, price_grid, refined_where_binding
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset, Floats
from hpcdsge.parallel import mapped

_NODES_WITHOUT_AXIS = 3
_ROUNDING = 1e-14


class ValueSolution(PeriodSolution):
    """The value function and the decision rules, interpolated between the nodes of the grid."""

    def __init__(
        self, model: Model, planner: Planner, box: Box, plan: Plan, prices: Prices | None = None
    ) -> None:
        """`model` may have smaller shocks than the planner's. Prices are by default the first-order ones."""
        super().__init__(model, planner.system, [*planner.decisions, *planner.prices], planner.symbols)
        axes = dict(zip(planner.rows, plan.grid.axes, strict=True))
        box = tuple(axes.get(row, axis) for row, axis in enumerate(box))
        if prices is None and planner.prices:
            prices = Prices.linear(planner, price_grid(planner, box))
        self.planner, self.box, self.plan, self.prices = planner, box, plan, prices
        if planner.inequalities:
            system = planner.constrained
            inputs = [*(system.states[row] for row in planner.rows), *system.controls]
            outputs = [*planner.decisions, *planner.violations]
            kernel = system.kernel(ValueSolution, lambda: (inputs, system.resolve(outputs)))
            self._constrain = kernel.bind(model, planner.symbols)

    def __reduce__(self) -> tuple[Any, ...]:
        """Nodes that are not mapped are quicker to compute again than to send to every worker."""
        restore, (*identity, dataset), state = super().__reduce__()
        nodes = [name for name in dataset["value"].dims if not mapped.origin_of(dataset[name].values)]
        return restore, (*identity, dataset.drop_vars(nodes)), state

    def with_prices(self, fineness: float = 1) -> "ValueSolution":
        """The same plan, with the prices that support it."""
        planner = self.planner
        if not planner.prices:
            return self
        grid = price_grid(planner, self.box, fineness)
        if planner.multipliers:
            grid = refined_where_binding(grid, lambda states: self._choose(states)[1])
        solution_with = partial(ValueSolution, self.model, planner, self.box, self.plan)
        _, violations = self._choose(grid.points())
        return solution_with(Prices.linear(planner, grid).solved(planner, violations, solution_with))

    def _choose(self, states: Floats) -> tuple[Floats, Floats]:
        """The decisions and the constraints' violations. The plan itself holds unconstrained decisions."""
        own = states[self.planner.rows]
        decisions = self.plan.grid.interpolate(self.plan.decisions, own)
        if not self.planner.inequalities:
            return decisions, decisions[:0]
        constrained = self._constrain(np.concatenate([own, decisions]))
        return constrained[:1], np.where(
            constrained[1:] > _ROUNDING * self.planner.inequality_units[:, None], constrained[1:], 0
        )

    def rule(self, states: Floats) -> Floats:
        decisions, violations = self._choose(states)
        if self.prices is None:
            return decisions
        return np.concatenate([decisions, self.prices.at(states, violations)])

    def value(self, /, **states: ArrayLike) -> Floats:
        """Evaluate the value function, V(s) = max reward + discount E V(s').

        Parameters
        ----------
        **states : array_like
            Levels of the states, by name, as for `policy`. Arrays broadcast against each other.

        Returns
        -------
        ndarray or float
            V at those states, in their broadcast shape.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("growth"), "vfi", grid={"k_lag": 100, "z": 9})
        >>> poor, rich = solution.value(k_lag=[22.0, 24.0], z=0.0)
        >>> bool(poor < rich)
        True
        """
        points, shape = self.points_of(states)
        self.warn_if_far(points)
        return self.plan.grid.interpolate(self.plan.value, points[self.planner.rows]).reshape(shape)[()]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return bounds_of(self.model, self.box)

    @property
    def grid(self) -> dict[str, Floats]:
        counts, grid = dict(zip(self.planner.rows, self.plan.grid.counts, strict=True)), {}
        for row, name in enumerate(self.model.states):
            if self.plan.nodes is not None and row == self.planner.rows[0]:
                grid[name] = self.plan.nodes.view()
                grid[name].flags.writeable = False
            else:
                grid[name] = self.box[row].nodes(counts.get(row, _NODES_WITHOUT_AXIS))
        return grid

    def to_dataset(self) -> Dataset:
        dataset, names, grid = box_dataset(self.model, self.box), self.model.states, self.grid
        nodes = {f"{names[row]}_node": grid[names[row]] for row in self.planner.rows}
        dataset = mapped.with_axes(dataset, nodes)
        dataset = dataset.assign_coords(decision=[leaf.name for leaf in self.planner.decisions])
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
    def from_dataset(cls, planner: Planner, dataset: Dataset) -> "ValueSolution":
        model, box, value = planner.model, box_from(dataset), dataset["value"].values
        for dimension, expected in (("decision", planner.decisions), ("price", planner.prices)):
            stored = dataset[dimension].values.tolist() if dimension in dataset.coords else []
            if stored != (names := [leaf.name for leaf in expected]):
                raise InputError(f"the stored vfi solution has the {dimension}s {stored}, and not {names}")
        nodes = dataset[dataset["value"].dims[0]].values
        tables = value[..., None], dataset["decisions"].values, nodes if mapped.origin_of(nodes) else None
        plan = Plan(Grid.on(planner, box, value.shape), *tables)
        if not planner.prices:
            return cls(model, planner, box, plan)
        table = dataset["prices"].values
        grid = Grid(box, table.shape[:-1], model.structure.endogenous_state_count)
        log_stiffness = dataset["log_stiffness"].values if planner.multipliers else table[..., :0]
        return cls(model, planner, box, plan, Prices(grid, table, log_stiffness))
