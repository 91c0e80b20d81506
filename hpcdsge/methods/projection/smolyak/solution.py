"""The solution that sparse-grid collocation returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.methods.bounds.box import bounds_of
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.smolyak.frame import Region
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.sparse_series import Terms

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray


class SparseSolution(PeriodSolution):
    """The solution on a sparse grid: a sum of products of Chebyshev polynomials.

    Parameters
    ----------
    model : Model
    unknowns : Unknowns
        The functions that are approximated.
    region : Region
        Maps the states to the cube on which the polynomials are defined.
    degrees : ndarray (terms, states)
    coefficients : ndarray (terms, functions)
    tail_degree : int
        The highest degree that is extrapolated beyond the cube.
    """

    def __init__(
        self,
        model: Model,
        unknowns: Unknowns,
        region: Region,
        degrees: Ints,
        coefficients: Floats,
        tail_degree: int,
    ) -> None:
        super().__init__(model, unknowns.system, unknowns.supplied, unknowns.expectations.symbols)
        self.unknowns, self.region, self.degrees, self.coefficients = unknowns, region, degrees, coefficients
        self.tail_degree, self._terms = tail_degree, Terms.of(degrees, tail_degree)

    def values(self, states: Floats) -> Floats:
        """The (functions, points) of values, as `Unknowns` defines them, at (states, points)."""
        return self._terms.values(self.coefficients, self.region.to_cube(states))

    def rule(self, states: Floats) -> Floats:
        return self.unknowns.levels(self.values(states))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return bounds_of(self.model, self.region.states_box())

    def outside(self, states: Floats) -> NDArray[np.bool_]:
        return np.abs(self.region.to_cube(states)) > 1 + 1e-9

    def to_dataset(self) -> xr.Dataset:
        dataset = self.region.to_dataset(self.model).merge(self.unknowns.to_dataset())
        return dataset.assign(
            degree=(("term", "state"), self.degrees),
            coefficient=(("term", "function"), self.coefficients),
            extrapolation_degree=self._terms.tail_degree,
        )

    @classmethod
    def from_dataset(cls, model: Model, dataset: xr.Dataset) -> SparseSolution:
        tables = np.array(dataset["degree"].values, np.int64), np.array(dataset["coefficient"].values, float)
        unknowns, region = Unknowns.from_dataset(model, dataset), Region.from_dataset(dataset)
        return cls(model, unknowns, region, *tables, int(dataset["extrapolation_degree"]))


def restore(model: Model, options: ProjectionOptions, dataset: xr.Dataset) -> SparseSolution:
    return SparseSolution.from_dataset(model, dataset)
