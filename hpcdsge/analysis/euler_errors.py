"""Euler errors (Judd, 1992): over a box of states and over the ergodic set."""

from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge import resources
from hpcdsge.analysis import analyse
from hpcdsge.errors import warn
from hpcdsge.kernels.period import static_equations
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.binding import constraint_names, slacks_at
from hpcdsge.simulation.boxes import box_around, check_box, flattened, plane_through, slices_through
from hpcdsge.simulation.ergodic import ergodic_sample, note_on_unit_roots
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.quadrature import Quadrature
from hpcdsge.simulation.residuals import (
    errors_at,
    largest_and_mean,
    log_error,
    static_errors,
    sufficient_quadrature,
)
from hpcdsge.simulation.summary import error_of_mean
from hpcdsge.simulation.units import UnitOption, measures_of
from hpcdsge.solution import Solution

_MOST_MAPPED_STATES = 3
_SLICE_POINTS = 101
_TASK_POINTS = 8192


class Options(base.Options):
    unit: str | dict[str, str] | None = None
    box: dict[str, tuple[float, float]] = Field(default_factory=dict)
    points: int = Field(4000, ge=16, le=10_000_000)  # in the box, and again in the ergodic set
    quadrature_nodes: int | None = Field(None, ge=1, le=40)


def euler_errors(
    solution: Solution, *, seed: int = 0, backend: Backend | None = None, **options: Any
) -> xr.Dataset:
    """Compute the Euler equation errors, over a box of states and on the ergodic set.

    For each equation E[f(c, ...) | s] = 0 that holds an expectation, the error at the states s is

        1 − c*/c,    where c* solves E[f(c*, ...) | s] = 0.

    Here c is today's value of the *unit*, a variable such as consumption, and everything else stays as the
    solution gives it. Results are log10 of absolute errors, so −4 is a mistake of one part in 10,000.

    Parameters
    ----------
    solution : Solution
    seed : int, default 0
        Seeds the draws of the ergodic set.
    backend : Backend, optional
        From `open_backend`. By default, large sets of points use this process's cores.

    Other Parameters
    ----------------
    unit : str or dict of str to str, optional
        A variable; ``"relative"``, for the residual over the equation's largest term; or one of those for
        each equation, by name. By default it is a positive variable that the equation holds both today and
        tomorrow, and ``"relative"`` if there is none.
    box : dict of str to (float, float), optional
        The range of some or all states. By default, 99.8% of each state's ergodic distribution.
    points : int, default 4000
        The number of points in the box, and again in the ergodic set.
    quadrature_nodes : int, optional
        Gauss nodes for each shock. By default 10, or a smaller rule that finds the same errors, or a dense
        rule if the model has constraints.

    Returns
    -------
    xarray.Dataset
        ``max`` is the largest error in the box and ``mean`` the mean absolute error on the ergodic set, each
        for the worst equation. ``unit``, ``box_max``, ``ergodic_max`` and ``ergodic_mean`` are by equation.
        ``static_max`` and ``static_mean`` are the relative residuals of the equations without an
        expectation. ``slices`` (equation, state, point) has the errors along each state of ``box`` (state,
        end), and with up to three states ``map`` has them on a grid.

    Raises
    ------
    InputError
        If an option does not fit the model.
    ComputationError
        If there is no ergodic set, because every path explodes.

    Notes
    -----
    A constraint that binds is no error, and one that is broken counts by how far it is broken. Points at
    which the solution leaves the model's domain are left out, with a warning. A perturbation solution is
    judged by its unpruned polynomial, on the ergodic set of its pruned paths.

    References
    ----------
    Judd (1992). Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), Journal of Economic Dynamics and
    Control 30.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
    >>> errors = hd.euler_errors(solution)
    >>> errors["unit"].item(), bool(errors["mean"] < -5)
    ('c', True)
    """
    return analyse(solution, "euler_errors", seed=seed, backend=backend, **options)


def check(model: Model, options: Options) -> None:
    check_box(model, options.box)
    measures_of(model, options.unit)
    needed = 8 * 4 * options.points * (len(model.states) + len(model.structure.all_variables))
    resources.require_memory(needed, resources.memory(), "this many points", "use fewer", "points")


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the errors. `euler_errors` gives their definition, the options and the result."""
    model = solution.model

    def errors_over(points: Floats) -> Floats:
        flat = flattened(points)
        pieces = np.array_split(flat, 1 + flat.shape[1] // _TASK_POINTS, axis=1)
        tasks = ((solution, piece, options.unit, quadrature) for piece in pieces)
        errors = np.concatenate(list(backend.map(_errors_and_violations, tasks)), axis=1)
        return errors.reshape(len(errors), *points.shape[1:])

    (ergodic, pairs), nodes = ergodic_sample(solution, options.points, seed), options.quadrature_nodes
    quadrature = sufficient_quadrature(solution, ergodic, options.unit, "euler_errors", nodes)
    box = box_around(model, ergodic, options.box)
    axes = _axes(box, options.points) if len(box) <= _MOST_MAPPED_STATES else None
    inside = _scatter(box, options.points) if axes is None else flattened(plane_through(box[:, 0], axes))
    slices = slices_through(np.clip(model.steady_state_point, box[:, 0], box[:, 1]), box, _SLICE_POINTS)
    on_ergodic, in_box, on_slices = errors_over(ergodic), errors_over(inside), errors_over(slices)

    box_max, _ = largest_and_mean(in_box)
    ergodic_max, ergodic_mean = largest_and_mean(on_ergodic)
    mean_error = error_of_mean(np.abs(on_ergodic), pairs) / 10**ergodic_mean / np.log(10)
    units = [(measure.condition.name, measure.unit) for measure in measures_of(model, options.unit)]
    units += [(constraint_names(model)[j], "relative violation") for j in _static_constraints(model)]
    static_max, static_mean = largest_and_mean(static_errors(solution, ergodic))
    result = xr.Dataset(
        {
            "max": box_max.max() if units else np.nan,
            "mean": ergodic_mean.max() if units else np.nan,
            "unit": ("equation", np.array([unit for _, unit in units], str)),
            "box_max": ("equation", box_max),
            "ergodic_max": ("equation", ergodic_max),
            "ergodic_mean": ("equation", ergodic_mean),
            "ergodic_mean_sampling_error": ("equation", mean_error),
            "static_max": ("static_equation", static_max),
            "static_mean": ("static_equation", static_mean),
            "box": (("state", "end"), box),
            "slices": (("equation", "state", "point"), log_error(on_slices)),
        },
        {
            "equation": np.array([name for name, _ in units], str),
            "static_equation": np.array([each.name for each in static_equations(model.structure)], str),
            "state": np.array(model.states, str),
            "end": ["low", "high"],
            "position": (("state", "point"), np.einsum("ssp->sp", slices)),
        },
    )
    if axes:
        names = escaped(model.states, [*map(str, result.variables), "map"])
        result = result.assign_coords(dict(zip(names, axes.values(), strict=True)))
        result["map"] = (("equation", *names), log_error(in_box).reshape(-1, *map(len, axes.values())))
    shares = _undefined_shares(in_box, on_ergodic, options.points)
    return result.assign_attrs(shares, **note_on_unit_roots(model), quadrature_points=len(quadrature.weights))


def _static_constraints(model: Model) -> list[int]:
    return [j for j, each in enumerate(constraints_of(model)) if not each.equation.is_expectational]


def _errors_and_violations(
    solution: Solution, states: Floats, unit: UnitOption, quadrature: Quadrature
) -> Floats:
    """The Euler errors, and then how far each constraint in an equation without an expectation is broken.

    Both are needed: a method that ignores a constraint may meet every Euler equation with a zero multiplier.
    """
    errors, static = errors_at(solution, states, unit, quadrature), _static_constraints(solution.model)
    return np.concatenate([errors, np.minimum(slacks_at(solution, states)[static], 0)]) if static else errors


def _axes(box: Floats, points: int) -> dict[int, Floats]:
    """The axes of a grid over the box with about `points` points, by the position of each state."""
    moving = box[:, 1] - box[:, 0] > 1e-12 * np.abs(box).max(axis=1)
    # One more than a power of two, or of ten, would put every point on a node of a typical grid.
    count = 2 * max(round(points ** (1 / max(moving.sum(), 1)) / 2), 1)
    return {s: np.linspace(low, high, count if moving[s] else 1) for s, (low, high) in enumerate(box)}


def _scatter(box: Floats, points: int) -> Floats:
    """Random points of the box, a quarter of them corners, where errors tend to be largest."""
    shares = np.random.default_rng(0).random((len(box), points))
    shares[:, ::4] = shares[:, ::4].round()
    return box[:, :1] + shares * (box[:, 1:] - box[:, :1])


def _undefined_shares(in_box: Floats, on_ergodic: Floats, points: int) -> dict[str, float]:
    """Warn of the points that the figures leave out, and return their shares."""
    box, ergodic = (float(np.isnan(errors).any(axis=0).mean()) for errors in (in_box, on_ergodic))
    exploded = 1 - on_ergodic.shape[1] / points
    if box or ergodic:
        warn(
            f"the solution leaves the model's domain at or just after {box:.1%} of the box and {ergodic:.1%} "
            "of the ergodic set; the Euler errors cover the rest"
        )
    if exploded:
        warn(f"{exploded:.1%} of the paths exploded or left the model's domain; the ergodic set is the rest")
    return {"share_undefined_box": box, "share_undefined_ergodic": ergodic, "share_exploded": exploded}
