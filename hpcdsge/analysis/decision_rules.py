"""Every variable as a function of each state, and on a grid of several."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge import resources
from hpcdsge.errors import warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.boxes import box_around, check_box, flattened, plane_through, slices_through
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.lookup import states_from, variable_positions
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.straying import asked_points, warn_if_outside
from hpcdsge.solution import Solution


class Options(base.Options):
    variables: list[str] | None = Field(None, min_length=1)
    box: dict[str, tuple[float, float]] = Field(default_factory=dict)
    at: dict[str, float] = Field(default_factory=dict)  # the states that are held; steady by default
    points: int = Field(61, ge=2, le=100_000)
    grid: dict[str, Annotated[int, Field(ge=2, le=base.MOST_POINTS)]] = Field(default_factory=dict)


def check(model: Model, options: Options) -> None:
    _rows(model, options)
    check_box(model, options.box)
    states_from(model, options.at, "at")
    states_from(model, options.grid, "grid")
    points = max(np.prod([*options.grid.values()], dtype=float), options.points * len(model.states))
    needed = 16 * points * (len(model.states) + len(model.variables))
    resources.require_memory(needed, resources.memory(), "this grid", "use fewer points", "grid")


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Tabulate the decision rules y = g(s) along each state, with the other states held fixed.

    Parameters
    ----------
    solution : Solution
    options : Options
        - `variables`: by default, all that are not states.
        - `box`: the range of some or all states; by default, 99.8% of each one's ergodic distribution.
        - `at`: the values at which states are held; by default, the steady state.
        - `points`: the number of points along each state.
        - `grid`: a number of points for each of some states, to tabulate on their tensor grid as well.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``slices`` (variable, state, point), at the coordinate ``position`` (state, point); ``at`` (state);
        and with `grid`, ``table`` (variable, *grid).
    """
    model, rows = solution.model, _rows(solution.model, options)

    def rules_at(points: Floats) -> Floats:
        flat = flattened(points)
        values = solution.evaluate(flat)[rows]
        if undefined := (~np.isfinite(values)).any(axis=0).sum():
            warn(
                f"the solution leaves the model's domain at {undefined} of {flat.shape[1]} points of the box"
            )
        return values.reshape(len(rows), *points.shape[1:])

    centre = states_from(model, options.at, "at")
    box = box_around(model, ergodic_states(solution, 4000, seed), options.box)
    warn_if_outside(solution, asked_points(model, options.at, options.box), "'at' or 'box' takes")
    slices = slices_through(centre, box, options.points)
    result = xr.Dataset(
        {"slices": (("variable", "state", "point"), rules_at(slices)), "at": ("state", centre)},
        {
            "variable": [model.variables[row] for row in rows],
            "state": np.array(model.states, str),
            "position": (("state", "point"), np.einsum("ssp->sp", slices)),
        },
    )
    if options.grid:
        counts = {model.states.index(name): count for name, count in options.grid.items()}
        axes = {s: np.linspace(box[s, 0], box[s, 1], count) for s, count in counts.items()}
        names = escaped(options.grid, [*map(str, result.variables), "table"])
        result = result.assign_coords(dict(zip(names, axes.values(), strict=True)))
        result["table"] = (("variable", *names), rules_at(plane_through(centre, axes)))
    return result


def _rows(model: Model, options: Options) -> list[int]:
    decisions = [name for name in model.variables if name not in model.states]
    return variable_positions(options.variables or decisions, model.variables)
