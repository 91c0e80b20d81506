"""The first guess that another solution gives: one by any method, and perhaps at other parameters."""

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.simulation.transition import conditional_means
from hpcdsge.solution import Solution


def values_under(solution: Solution, unknowns: Unknowns, box: Box, states: Floats) -> Floats:
    """The (functions, points) of values at (states, points). Where it has none, they are `Unknowns.guess`."""
    states, own = np.ascontiguousarray(states), getattr(solution, "unknowns", None)
    with np.errstate(all="ignore"):
        if isinstance(solution, PeriodSolution) and own is not None and own.names == unknowns.names:
            levels = solution.rule(states)
        elif unknowns.controls is None:
            integrands = [item.integrand for item in unknowns.expectations.items]
            levels = conditional_means(solution, integrands, states, {}, None)
        else:
            rows = list(map(solution.model.structure.all_variables.index, unknowns.controls))
            levels = solution.evaluate(states)[rows]
        steady, is_log = unknowns.steady_values[:, None], np.array(unknowns.is_log)[:, None]
        values = np.where(is_log, np.log(levels / steady), (levels - steady) / unknowns.scales[:, None])
        return np.where(np.isfinite(values), values, unknowns.guess(box, states))
