"""Chebyshev collocation (Aruoba, Fernández-Villaverde and Rubio-Ramírez, 2006, section 3.2.2)."""

from __future__ import annotations

import math
from itertools import product
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, StrictInt

from hpcdsge.analysis.accuracy import assess
from hpcdsge.analysis.residuals import errors_at
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.box import Box
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.shocks import moving_shocks, rule_of
from hpcdsge.methods.projection.tensor.admission import WORK_PER_PROCESS, check_memory, check_model
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.solver import Solver, solve_with
from hpcdsge.methods.projection.tensor.space import Space, along
from hpcdsge.methods.projection.unknowns import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.chebyshev import polynomials
from hpcdsge.parallel.interface import Backend

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

_GOAL, _NEWTON_TOLERANCE = 1e-10, 1e-13
_FIRST_COUNT = {1: 7, 2: 6, 3: 5, 4: 4}  # by the number of states
_MOST_COUNT, _MOST_EQUATIONS = 64, 20_000
# By the number of shocks, the nodes for each. An integrand with a kink needs many.
_QUADRATURE, _KINKED_QUADRATURE = {1: 10, 2: 7, 3: 5}, {1: 61, 2: 11, 3: 5}
# How much a polynomial may grow outside the bounds. Near a kink its coefficient is not small.
_GROWTH, _KINKED_GROWTH = 1e5, 2.0
_PROBES = 128


class Options(ProjectionOptions):
    grid: dict[str, Annotated[StrictInt, Field(ge=2, le=500)]] = Field(default_factory=dict)
    tolerance: float | None = Field(None, gt=0, lt=1)


def check(model: Model, options: Options, backend: Backend) -> None:
    check_model("chebyshev", model, options, options.grid)
    check_memory(model, _first_counts(model, options.grid), *_work(model, options), backend)


def splits(model: Model, options: Options) -> bool:
    return options.blocks > 1 if options.blocks else math.prod(_work(model, options)) >= 2 * WORK_PER_PROCESS


def solve(model: Model, options: Options, backend: Backend) -> TensorSolution:
    growth = _KINKED_GROWTH if has_kinks(model.structure) else _GROWTH

    def space(box: Box, counts: tuple[int, ...]) -> Space:
        return Space(box, tuple(polynomials(count, growth) for count in counts))

    def plan(solver: Solver) -> TensorSolution:
        # 1. The bounds, at a low degree.
        first = tuple(map(min, _first_counts(model, {}), _first_counts(model, options.grid)))
        found = solver.search(lambda box: space(box, first))
        solution = found.solution

        # 2. The degrees that were asked for, in steps.
        wanted = _first_counts(model, options.grid)
        while True:
            counts = tuple(
                min(2 * count, most) for count, most in zip(solution.space.counts, wanted, strict=True)
            )
            solution = solver.refine(space(found.box, counts), solution, _NEWTON_TOLERANCE)
            if counts == wanted:
                break

        # 3. Higher degrees in the other states, for as long as they help.
        goal, free = options.tolerance or _GOAL, [name not in options.grid for name in model.states]
        if any(free) or options.tolerance:
            error = _largest_error(solution, solver)
            while error > goal and (counts := _raised(solution, free, error, goal)) != solution.space.counts:
                try:
                    finer = solver.refine(space(found.box, counts), solution, _NEWTON_TOLERANCE)
                except ConvergenceError:
                    break
                before, after = error, _largest_error(finer, solver)
                if after < before:
                    solution, error = finer, after
                if after > 0.8 * before:
                    break
            solution.diagnostics["euler_error_box"] = math.log10(max(error, 1e-17))
            if options.tolerance and error > goal:
                raise ConvergenceError(
                    f"the largest Euler error within the bounds is {error:.1e} with "
                    f"{' x '.join(map(str, solution.space.counts))} nodes, and {goal:g} is "
                    "out of reach; loosen 'tolerance', narrow the 'bounds', or use fem"
                )
        assess(solution)
        return solution

    return solve_with(plan, model, options, backend, _quadrature_nodes(model))


def restore(model: Model, options: Options, dataset: xr.Dataset) -> TensorSolution:
    return TensorSolution.from_dataset(model, dataset)


def _first_counts(model: Model, grid: dict[str, int]) -> tuple[int, ...]:
    return tuple(grid.get(name, _FIRST_COUNT.get(len(model.states), 3)) for name in model.states)


def _quadrature_nodes(model: Model) -> int:
    return (_KINKED_QUADRATURE if has_kinks(model.structure) else _QUADRATURE).get(moving_shocks(model), 4)


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The points at which residuals are taken, and the nodes of the shocks at each."""
    rule = rule_of(model, options.quadrature_nodes or _quadrature_nodes(model), has_kinks(model.structure))
    return math.prod(_first_counts(model, options.grid)), len(rule.weights)


def _largest_error(solution: TensorSolution, solver: Solver) -> float:
    """Of the Euler errors at the corners of the box and at points scattered over it, where defined."""
    box = solution.space.box
    scattered = (1 - np.cos(np.pi * np.random.default_rng(0).random((len(box), _PROBES)))) / 2
    shares = np.hstack([scattered, np.transpose(list(product((0, 1), repeat=len(box))))])
    states = np.array([axis.level(row) for axis, row in zip(box, shares, strict=True)])
    errors = np.abs(errors_at(solution, states, None, solver.quadrature_nodes))
    return float(np.nanmax(errors, initial=0)) if not np.isnan(errors).all() or not errors.size else math.inf


def _raised(solution: TensorSolution, free: list[bool], error: float, goal: float) -> tuple[int, ...]:
    """The next counts: for each state, as many as the decay of its coefficients says that the goal needs."""
    counts = solution.space.counts
    sizes = np.abs(along([polynomials(count, _GROWTH).transform.dot for count in counts], solution.table))
    profiles = [
        sizes.swapaxes(0, axis).reshape(count, -1).max(axis=1) + 1e-17 for axis, count in enumerate(counts)
    ]
    tails = [_tail(profile) for profile in profiles]
    worst = max(tail for tail, _ in tails)
    extra = [
        min(max(math.log(3 * error / goal * tail / worst) / decay, 0), 0.7 * count) * is_free
        for (tail, decay), count, is_free in zip(tails, counts, free, strict=True)
    ]
    for share in (1, 0.7, 0.4):
        raised = tuple(
            max(min(count + math.ceil(share * more), _MOST_COUNT), count)
            for count, more in zip(counts, extra, strict=True)
        )
        if math.prod(raised) * solution.unknowns.count <= _MOST_EQUATIONS:
            return raised
    return counts


def _tail(profile: Floats) -> tuple[float, float]:
    """From the largest coefficient of each degree: the size of the next, and their logarithmic decay."""
    last = max(profile[-1], profile[-2] * min(profile[-2] / profile[:-2].max(initial=1e-17), 1) ** 0.5)
    middle = len(profile) // 3
    decay = max(math.log(profile[middle:].max() / last) / (len(profile) - 1 - middle), 0.1)
    return last * math.exp(-decay), decay
