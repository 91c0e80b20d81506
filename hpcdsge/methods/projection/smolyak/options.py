"""The options of sparse-grid collocation, and the grids and the quadrature that they ask for."""

from typing import Annotated, Literal

from pydantic import Field

from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics.sparse_grid import SparseGrid
from hpcdsge.simulation.crossings import crossings_of
from hpcdsge.simulation.quadrature import Quadrature, quadrature_for

Level = Annotated[int, Field(ge=1, le=8)]

_USUAL_POINTS, _SEARCH_POINTS = 1000, 200
_USUAL_LEVEL, _KINKED_LEVEL = 5, 7  # the highest by default


class Options(ProjectionOptions):
    """The options that docs/methods/smolyak.md describes."""

    level: Level | dict[str, Level] | None = None
    monomial_degree: Literal[3, 5] | None = None
    tolerance: float = Field(1e-11, gt=0, lt=1)


def grid_of(model: Model, options: Options) -> SparseGrid:
    """The final grid. The default level is the highest with at most 1000 points, within limits."""
    if isinstance(options.level, int):
        return SparseGrid((options.level,) * len(model.states))
    is_curved = has_kinks(model.structure) or any(axis.cuts is None for axis in crossings_of(model).axes)
    usual = _level_within(model, _USUAL_POINTS, _KINKED_LEVEL if is_curved else _USUAL_LEVEL)
    return SparseGrid(tuple((options.level or {}).get(name, usual) for name in model.states))


def grids_up_to(model: Model, final: SparseGrid) -> list[SparseGrid]:
    """The grids to solve in turn, from the one on which the domain is chosen up to `final`.

    They start at level 2, or higher in a model with a kink, where a low level may find no equilibrium.
    """
    first = _level_within(model, _SEARCH_POINTS, _USUAL_LEVEL) if has_kinks(model.structure) else 2
    levels = range(min(first, max(final.levels)), max(final.levels) + 1)
    return [SparseGrid(tuple(min(own, level) for own in final.levels)) for level in levels]


def extrapolation_degrees(model: Model) -> tuple[int, int]:
    """The highest degree that is extrapolated: the most accurate, and a more stable one for a tight box."""
    return (1, 1) if has_kinks(model.structure) else (4, 2)


def _level_within(model: Model, points: int, highest: int) -> int:
    levels = range(3, highest + 1)
    return max((own for own in levels if SparseGrid((own,) * len(model.states)).size <= points), default=2)


def quadrature_of(model: Model, options: Options) -> Quadrature:
    if options.monomial_degree:
        return quadrature_for("projection", model, "degree 3" if options.monomial_degree == 3 else "degree 5")
    return quadrature_for("projection", model, options.quadrature_nodes)
