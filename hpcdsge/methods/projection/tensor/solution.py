"""The solution that finite elements and Chebyshev collocation return."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.methods.bounds.box import bounds_of, box_dataset, box_from
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.tensor.interpolant import fill_levels, follow, interpolant_of
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.basis import Basis
from hpcdsge.numerics.chebyshev import polynomials
from hpcdsge.numerics.elements import Elements

if TYPE_CHECKING:
    import xarray as xr

# The stored names of the attributes of each kind of basis.
_MESH = {"order": "order", "extrapolation_degree": "degree", "extrapolation_stride": "stride"}
_SERIES = {"extrapolation_limit": "limit", "extrapolation_degree": "degree"}


class TensorSolution(PeriodSolution):
    """The solution v(s; θ) = Σᵢ θᵢ Ψᵢ(s) on a tensor grid.

    Parameters
    ----------
    model : Model
    unknowns : Unknowns
        The functions v.
    space : Space
        The basis functions Ψ.
    table : ndarray (*space.counts, functions)
        The coefficients θ, which are the functions' values at the nodes.
    """

    def __init__(self, model: Model, unknowns: Unknowns, space: Space, table: Floats) -> None:
        super().__init__(model, unknowns.system, unknowns.supplied, unknowns.expectations.symbols)
        self.unknowns, self.space, self.table = unknowns, space, table
        self._interpolant = interpolant_of(unknowns, space, table)

    def rule(self, states: Floats) -> Floats:
        levels = np.empty((self.unknowns.count, states.shape[1]))
        fill_levels(*self._interpolant, np.require(states, float, ["C", "W"]), levels)
        return levels

    def follow(self, states: Floats, variables: Floats) -> None:
        split = self.model.structure.endogenous_state_count
        follow(*self._interpolant, self._period.address, self._period.constants, split, states, variables)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return bounds_of(self.model, self.space.box)

    @property
    def grid(self) -> dict[str, Floats]:
        return dict(zip(self.model.states, self.space.grid, strict=True))

    def to_dataset(self) -> xr.Dataset:
        dataset = box_dataset(self.model, self.space.box).merge(self.unknowns.to_dataset())
        nodes = {f"{name}_node": levels for name, levels in self.grid.items()}
        dataset = dataset.assign_coords(nodes)
        dataset["deviation"] = [*nodes, "function"], self.table
        bases = self.space.bases
        for name, basis in zip(self.model.states, bases, strict=True):
            if isinstance(basis, Elements):
                dataset[f"{name}_share"] = f"{name}_node", basis.nodes
        for key, attribute in (_MESH if isinstance(bases[0], Elements) else _SERIES).items():
            dataset[key] = "state", [getattr(basis, attribute) for basis in bases]
        return dataset

    @classmethod
    def from_dataset(cls, model: Model, dataset: xr.Dataset) -> TensorSolution:
        table = np.array(dataset["deviation"].values, float)

        def basis(row: int, name: str) -> Basis:
            if "extrapolation_limit" in dataset:
                return polynomials(table.shape[row], *(dataset[key].values[row].item() for key in _SERIES))
            nodes = dataset[f"{name}_share"].values
            return Elements(nodes, *(int(dataset[key].values[row]) for key in _MESH))

        space = Space(box_from(dataset), tuple(basis(*each) for each in enumerate(model.states)))
        return cls(model, Unknowns.from_dataset(model, dataset), space.on_chains(model), table)


def restore(model: Model, options: ProjectionOptions, dataset: xr.Dataset) -> TensorSolution:
    return TensorSolution.from_dataset(model, dataset)
