"""Galerkin finite elements (Aruoba, Fernández-Villaverde and Rubio-Ramírez, 2006, section 3.2.1)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.methods.bounds.attempts import first_that_works
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import boxes_to_try
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.solving import in_any_form
from hpcdsge.methods.projection.tensor.admission import LEAST_WORK, MOST_STATES, check_memory, check_model
from hpcdsge.methods.projection.tensor.degrees import space_of
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.elements import Elements
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.quadrature import quadrature_for

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

# By the number of states: the nodes of an endogenous state, and of an exogenous one.
_DEFAULT_NODES = {1: (401, 401), 2: (71, 31), 3: (31, 13), 4: (11, 7)}
_SEVERAL_STOCKS = 19, 11  # among three states: their Jacobian has no narrow band
_SEARCH_NODES = {1: (21, 21), 2: (11, 9), 3: (7, 5), 4: (5, 5)}
_SEARCH_POLYNOMIALS = 4
_REACH, _SHORT_REACH = 1 / 8, 1 / 32  # of an axis, between the nodes that extrapolate
_CROWDING, _NARROWEST_CROWD, _SAMPLE = 1.0, 0.1, 256
_MOST_REFINEMENT, _LOOSE_TOLERANCE = 32, 1e-8  # from one mesh to the next, of those before the last


class Options(ProjectionOptions):
    grid: dict[str, Annotated[int, Field(ge=2)]] = Field(default_factory=dict)
    order: int | None = Field(None, ge=1, le=2)
    tolerance: float = Field(1e-12, gt=0, lt=1)


def check(model: Model, options: Options, backend: Backend) -> None:
    check_model("fem", model, options, options.grid)
    for name, count in options.grid.items():
        if (count - 1) % _order(model, options):
            cause = f"quadratic elements need an odd number of nodes, and '{name}' has {count}"
            raise OptionError(cause, key=("grid", name))
    check_memory(model, _counts(model, options), *_work(model, options), backend)


def splits(model: Model, options: Options) -> bool:
    return LEAST_WORK.splits(math.prod(_work(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend) -> TensorSolution:
    counts, order = _counts(model, options), _order(model, options)

    def coarse_space(box: Box) -> Space:
        if len(box) == MOST_STATES and not has_kinks(model.structure):  # far cheaper than elements
            return space_of(model, box, [_SEARCH_POLYNOMIALS] * len(box))
        nodes = _by_kind(model, _SEARCH_NODES.get(len(box), (3, 3)))
        return _space(model, box, [np.linspace(0, 1, (count + 1) // 2) for count in nodes], 2)

    def plan(unknowns: Unknowns) -> TensorSolution:
        solver = Solver(unknowns, options, backend)

        # 1. The bounds, on a coarse grid.
        found = solver.search(coarse_space)
        sample = ergodic_states(found.solution, _SAMPLE) if found.sample is None else found.sample

        if found.is_hemmed_in and not has_kinks(
            model.structure
        ):  # a narrower box is a better bet than more steps
            solver = solver.briefer()

        # 2. Elements that are small where that solution spends its time.
        def finish(box: Box) -> TensorSolution:
            edges = [
                _crowded(axis.share(levels), (count - 1) // order)
                for axis, levels, count in zip(box, sample, counts, strict=True)
            ]
            final, solution = _space(model, box, edges, order), found.solution
            while final.size > 2 * (most := _MOST_REFINEMENT * solution.space.size):
                between = final.coarser(lambda own: math.prod(own) <= most, np.divide(1, counts).tolist())
                solution = solver.refine(between, solution, _LOOSE_TOLERANCE)
            return solver.refine(final, solution, options.tolerance)

        solution = first_that_works(finish, boxes_to_try(model, options.bounds, found))
        assess(solution)
        return solution

    return in_any_form(plan, model, options)


def restore(model: Model, options: Options, dataset: xr.Dataset) -> TensorSolution:
    return TensorSolution.from_dataset(model, dataset)


def _by_kind(model: Model, counts: tuple[int, int]) -> list[int]:
    return [counts[state.is_exogenous] for state in model.structure.states]


def _counts(model: Model, options: Options) -> tuple[int, ...]:
    usual = _DEFAULT_NODES.get(len(model.states), (3, 3))
    is_wide = len(model.states) == 3 and model.structure.endogenous_state_count > 1
    defaults = _by_kind(model, _SEVERAL_STOCKS if is_wide else usual)
    return tuple(options.grid.get(name, count) for name, count in zip(model.states, defaults, strict=True))


def _order(model: Model, options: Options) -> int:
    """The usual mesh of three or four states is too coarse for linear elements."""
    is_coarse = len(model.states) > 2 and not options.grid and not has_kinks(model.structure)
    return options.order or 1 + is_coarse


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The points at which residuals are taken, and the nodes of the shocks at each."""
    order = _order(model, options)
    points = math.prod((count - 1) // order * (order + 1) for count in _counts(model, options))
    return points, len(quadrature_for("projection", model, options.quadrature_nodes).weights)


def _space(model: Model, box: Box, edges: list[Floats], order: int) -> Space:
    structure, bases = model.structure, []
    for state, own in zip(structure.states, edges, strict=True):
        # A lone stock leaves its bounds by short steps, and near nodes keep the Jacobian's band narrow.
        is_lone = not state.is_exogenous and structure.endogenous_state_count == 1
        reach = _SHORT_REACH if is_lone else _REACH
        # A cubic through neighbouring nodes, or across a kink, would magnify their errors.
        is_wide = reach * order * (len(own) - 1) >= 1.5
        is_cubic = is_wide and (is_lone or state.is_exogenous) and not has_kinks(structure)
        is_straight = has_kinks(structure) and not state.is_exogenous
        bases.append(Elements.between(own, order, 3 if is_cubic else 1 if is_straight else 2, reach))
    return Space(box, tuple(bases))


def _crowded(visits: Floats, elements: int) -> Floats:
    """Edges from 0 to 1, up to twice as dense around the shares that the economy visits."""
    shares = np.linspace(0, 1, 513)
    centre, width = np.clip(np.nanmean(visits), 0, 1), max(2 * np.nanstd(visits), _NARROWEST_CROWD)
    density = 1 + _CROWDING * np.exp(-0.5 * ((shares[1:] - shares[1] / 2 - centre) / width) ** 2)
    mass = np.r_[0, np.nan_to_num(density, nan=1).cumsum()]
    return np.interp(np.linspace(0, 1, elements + 1), mass / mass[-1], shares)
