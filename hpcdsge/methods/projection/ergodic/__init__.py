"""Projection on the ergodic set, for models with many states.

form           the coordinates, the unit roots that are divided out, and the choice of controls
restructuring  the model's core, which is solved first; extension then adds the rest
static_system  every variable from the states and the controls
taylor, start  the first guess
basis, rule    the correction to that guess
block          the work at each point, which workers share
fitting        the coefficients, by least squares; least_squares has its usual step
stages         simulating, fitting and testing; rebasing moves a rule to each new basis
homotopy       the first stage
refinement     the later ones; effort has what they cost
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import comb

import numpy as np
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import InputError, warn
from hpcdsge.methods.projection.ergodic.block import Block
from hpcdsge.methods.projection.ergodic.diagnosis import require_values
from hpcdsge.methods.projection.ergodic.effort import Effort, taylor_order
from hpcdsge.methods.projection.ergodic.extension import extended
from hpcdsge.methods.projection.ergodic.form import Controls, Form
from hpcdsge.methods.projection.ergodic.homotopy import first_stage
from hpcdsge.methods.projection.ergodic.refinement import completed, refined, resumed
from hpcdsge.methods.projection.ergodic.restructuring import core_of
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.projection.ergodic.stages import Stage, Stages
from hpcdsge.methods.projection.ergodic.start import guess_from
from hpcdsge.methods.projection.ergodic.taylor import taylor_rules
from hpcdsge.methods.projection.sharing import MinimumWork
from hpcdsge.methods.strategies import budget
from hpcdsge.model.model import Model
from hpcdsge.model.symmetries import symmetries_of
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.accuracy import POOR_SHARE, assess, warn_unless_within
from hpcdsge.solution import Solution

STARTS_FROM_NEIGHBOUR = True

# Without a tolerance it aims at the first as its largest error, and works for the shorter time once its mean
# error is the second. A kink keeps the largest error up, however many terms there are.
_AIM, _GOOD_ENOUGH = 4e-8, 1e-6
SHORT_SECONDS, LONG_SECONDS, _TOLERANCE_SECONDS = 4.0, 18.0, 300.0
_FIRST_TERMS = 120
_MINIMUM_WORK = MinimumWork(0.5e-6, 0.6e-6)  # in nominal seconds for one evaluation


class Options(base.Options):
    """The options that docs/methods/ergodic.md describes."""

    tolerance: float | None = Field(None, gt=0, lt=1)
    max_seconds: float | None = Field(None, gt=0)
    seed: int = Field(0, ge=0)
    blocks: int | None = Field(None, ge=1, le=32)


def check(model: Model, options: Options, backend: Backend) -> None:
    if not model.states or not model.shocks.std.any():
        raise InputError("the model has no shock with a variance, so it has no ergodic set to solve on")
    symmetries_of(model)


def effort_of(model: Model) -> Effort:
    order = taylor_order(model := core_of(model))
    return Effort.of(model, comb(len(model.states) + 1 + order, order))


def splits(model: Model, options: Options) -> bool:
    return _MINIMUM_WORK.splits(effort_of(model).evaluation(0), options.blocks)


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> ErgodicSolution:
    """Solve a model on its ergodic set.

    For m controls u, one for each equation with an expectation, find the coefficients θ of

        u(s) = Taylor polynomial(s) + Σₜ θₜ φₜ(s)    that minimise    Σᵢ ωᵢ² ‖R(sᵢ; θ)‖²,

    where R are the Euler residuals, and the points sᵢ come from simulating the solution itself. Every other
    variable solves the static equations exactly, constraints included.

    Parameters
    ----------
    model : Model
    options : Options
    backend : Backend
        Its workers share the points.
    start : Solution, optional

    Returns
    -------
    ErgodicSolution

    Raises
    ------
    ConvergenceError
        If no solution is found, or the model has none because a constraint would bind too often.

    Notes
    -----
    The basis grows until the largest Euler error on paths that were not fitted is within the tolerance, or a
    budget of work is spent. That work is counted and not timed, so the result is the same on any machine.

    References
    ----------
    Judd, Maliar and Maliar (2011) and Maliar and Maliar (2015), for solving on the ergodic set.
    """
    tolerance = options.tolerance or _AIM

    def seconds(stage: Stage | None) -> float:
        if options.tolerance:
            return options.max_seconds or _TOLERANCE_SECONDS
        return SHORT_SECONDS if stage and stage.mean < _GOOD_ENOUGH else LONG_SECONDS

    @contextmanager
    def stages_of(controls: Controls, rule: Rule, spent: float) -> Iterator[Stages]:
        form, effort = (
            controls.form,
            replace(Effort.of(controls.form.model, rule.monomials.size), spent=spent),
        )
        count = options.blocks or min(_MINIMUM_WORK.block_count(effort.evaluation(0), backend), 32)
        arguments = [
            (form.original, form.logs, tuple(controls.names), index, count) for index in range(count)
        ]
        with (backend if count > 1 else LocalBackend(1)).blocks(Block, arguments) as blocks:
            # However loose the tolerance, a fit must show that the equations have a solution.
            yield Stages(controls, blocks, effort, options.seed, min(tolerance / 100, _GOOD_ENOUGH))

    with budget(options.max_seconds):
        # 1. The core.
        core = core_of(model)
        controls, guesses = taylor_rules(Form(core), taylor_order(core))
        with stages_of(controls, guesses[0], 0) as stages:
            size, workers = _FIRST_TERMS + len(core.states), stages.workers
            if saved := resumed(stages):
                stage, size = saved
            elif not len(controls.rows):
                stage = stages.tested(guesses[0], stages.first_starts(1))
            else:
                started = [] if start is None else [guess_from(start, stages, guesses[0], size)]
                stage = first_stage(stages, [*started, *guesses], size, 1.5 * seconds(None))
            # A sample's largest error varies from one to the next, so there is a margin.
            stage = refined(stages, stage, size, tolerance / 4, seconds)

    # 2. Whatever feeds back into nothing. The clock must not cost a core that is solved.
    if core is not model:
        controls, rule, rows = extended(model, controls, stage.rule)
        with stages_of(controls, rule, stages.effort.spent) as stages:
            starts, goal = stages.first_starts(1), 3 * max(stage.largest, tolerance / 12)
            starts[rows] = stage.ends
            stage = stages.tested(rule, starts)
            require_values(ErgodicSolution(controls, rule), stage.test_points(1024))
            stage = completed(stages, stage, goal, seconds(None))

    low, high = np.nanmin(stage.paths, axis=(0, 2)), np.nanmax(stage.paths, axis=(0, 2))
    solution = ErgodicSolution(
        controls, stage.rule, np.array([low, high]) + np.outer([-0.1, 0.1], high - low)
    )
    solution.diagnostics.update(
        approximated=", ".join(controls.names),
        terms=stage.rule.size,
        work=round(stages.effort.spent, 1),
        workers=workers,
    )
    solution.diagnostics.update({"resumed": 1} if saved else {})
    if anchors := [model.states[symmetry.anchor] for symmetry in controls.form.symmetries]:
        solution.diagnostics["divided_by"] = ", ".join(anchors)
    solution.sample = stage.test_points(4096)
    remedy = "smaller shocks" if options.tolerance else "a 'tolerance', which allows more work"
    assess(solution, solution.sample, remedy, stage.largest)
    if (lost := stage.exploded) > POOR_SHARE:
        warn(f"{lost:.0%} of the solution's paths exploded or left the model's domain")
    warn_unless_within(solution, options.tolerance)
    return solution


def restore(model: Model, options: Options, dataset: Dataset) -> ErgodicSolution:
    return ErgodicSolution.from_dataset(model, dataset)
