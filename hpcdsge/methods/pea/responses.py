"""Responses from the steady state to a transitory and to a permanent shock."""

from collections.abc import Callable

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.pea.options import Options
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.lookup import position_of

KINDS = ("transitory", "permanent")
PATHS = 1 + len(KINDS)  # of each replication: the first has no shock


def responding(model: Model, options: Options) -> tuple[str, ...]:
    """The variables whose responses are compared: by default the endogenous states, or all if none is."""
    for name in options.variables:
        position_of(name, model.variables, "variable", "variables")
    endogenous = {state.leaf.name for state in model.structure.states if not state.is_exogenous}
    default = tuple(name for name in model.variables if name in endogenous) or model.variables
    return tuple(dict.fromkeys(options.variables)) or default


def impulse(model: Model, options: Options) -> dict[str, float]:
    """One standard deviation of the shock that is named, or of the first that has one."""
    shocks = model.shocks
    if options.shock is not None:
        return {options.shock: shocks.std[position_of(options.shock, shocks.names, "shock", "shock")]}
    return dict([(name, std) for name, std in zip(shocks.names, shocks.std, strict=True) if std][:1])


def responses(
    model: Model, options: Options, period: Callable[[Floats], tuple[Floats, Floats]]
) -> dict[str, Floats]:
    """Each kind of impulse response, as (replications, variables, periods).

    `period` solves one period for PATHS copies of all the replications at once. After a permanent shock the
    exogenous processes stay where it put them, though agents expect them to return.
    """
    structure, transition, count = model.structure, transition_of(model), options.replications
    split, sizes = structure.endogenous_state_count, impulse(model, options)
    rows = [model.variables.index(name) for name in responding(model, options)]
    is_current = np.array([state.leaf.shift == 0 for state in structure.states[split:]], bool)
    innovations = np.outer([sizes.get(name, 0.0) for name in model.shocks.names], [0, 1, 1])

    states = np.repeat(model.steady_state_point[:, None], PATHS * count, axis=1)
    impact = exogenous = transition(states[split:, :PATHS], innovations)
    paths = np.empty((options.horizon, len(rows), PATHS * count))
    for t in range(options.horizon):
        states[split:] = np.repeat(exogenous, count, axis=1)
        variables, states[:split] = period(states)
        paths[t] = variables[rows]
        exogenous = transition(exogenous, 0 * innovations)
        exogenous[is_current, -1] = impact[is_current, -1]
    undisturbed, *shocked = np.split(paths.T, PATHS)
    return {kind: path - undisturbed for kind, path in zip(KINDS, shocked, strict=True)}
