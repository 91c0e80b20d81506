"""A first guess from another solution, perhaps at other parameters."""

import numpy as np

from hpcdsge.methods.projection.ergodic.rebasing import rebased
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.stages import Stages
from hpcdsge.methods.projection.ergodic.taylor import gaussian_deviations
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution


def guess_from(start: Solution, stages: Stages, taylor: Rule, size: int) -> Rule:
    """The rule whose controls deviate from the steady state as the start's do from its own."""
    form, other = stages.form, start.model
    own_states = [other.states.index(name) for name in form.model.states]

    def controls_at(deviations: Floats) -> Floats:
        """NaN for a multiplier that the start does not have."""
        states = np.tile(other.steady_state_point, (deviations.shape[1], 1))
        states[:, own_states] += form.states.levels(deviations.T.copy()) - form.model.steady_state_point
        found = dict(zip(other.structure.all_variables, start.evaluate(states.T.copy()), strict=True))
        levels = np.full((len(states), len(form.units)), np.nan)
        for column, name in zip(levels.T, form.model.structure.endogenous, strict=True):
            if name in found:
                column[:] = found[name] - other.steady_values[name] + form.model.steady_values[name]
        return form.variables.deviations(levels).T[stages.controls.rows]

    deviations = 1.25 * gaussian_deviations(form, 8 * size, np.random.default_rng(0))
    return rebased(stages.controls, taylor, deviations, size, controls_at)
