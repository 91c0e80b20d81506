"""A first guess from another solution, perhaps at other parameters."""

import numpy as np

from hpcdsge.methods.projection.ergodic.rebasing import rebased
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.stages import Stages
from hpcdsge.methods.projection.ergodic.taylor import gaussian_deviations
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.simulation.transition import Values
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import apply


def guess_from(start: Solution, stages: Stages, taylor: Rule, size: int) -> Rule:
    """The rule whose controls deviate from the steady state as the start's do from its own."""
    form, other, timing = stages.form, start.model, timing_of(stages.form.model.structure)
    own_states = [other.states.index(name) for name in form.model.states]

    def controls_at(deviations: Floats) -> Floats:
        """Less what the wedges add to them. They are NaN if the start lacks a multiplier that this needs."""
        states = np.tile(other.steady_state_point, (deviations.shape[1], 1))
        own = form.states.levels(deviations.T.copy())
        states[:, own_states] += own - form.model.steady_state_point
        found = dict(zip(other.structure.all_variables, start.evaluate(states.T.copy()), strict=True))
        levels = np.full((len(states), len(form.units)), np.nan)
        for column, name in zip(levels.T, form.model.structure.endogenous, strict=True):
            if name in found:
                column[:] = found[name] - other.steady_values[name] + form.model.steady_values[name]
        controls = form.variables.deviations(levels).T[stages.controls.rows]
        values = Values(
            form.model, dict(zip([*timing.states, *timing.current], [*own.T, *levels.T], strict=True))
        )
        for kink, slopes in zip(form.static.kinks, taylor.slopes, strict=True):
            (values[kink.wedge],) = evaluate([apply(kink.op, kink.gap, 0)], values)
            controls -= slopes * values[kink.wedge]
        return controls

    deviations = 1.25 * gaussian_deviations(form, 8 * size, np.random.default_rng(0))
    return rebased(stages.controls, taylor, deviations, size, range(len(form.static.kinks)), controls_at)
