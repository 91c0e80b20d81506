"""Coefficients to begin with, from a solution by any method."""

import numpy as np

from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.start import Start
from hpcdsge.numerics import Floats
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.transition import conditional_means
from hpcdsge.solution import Solution

_NODES = 5  # for each shock, and fewer if there are many


def regressed(solution: Solution, options: Options, start: Start) -> Floats:
    """The point, as in `Trial`, whose polynomials best fit the solution's expectations on its ergodic set.

    A direction in which that set does not spread keeps its log-linear coefficient.
    """
    form, fitted = start.form, closing_expectations(solution.model, options.expectations)[0].fitted
    states = ergodic_states(solution, 200 + 10 * len(form.exponents))
    with np.errstate(all="ignore"):
        means = conditional_means(solution, [item.integrand for item in fitted], states, {}, _NODES)
        targets = means.T / form.unit
        targets = np.where(form.is_exponential, np.log(targets), targets)
        standard = (np.where(form.in_logs, np.log(states.T), states.T) - form.centre) / form.scale
    is_defined = np.isfinite(np.hstack([targets, standard])).all(axis=1)
    design = np.array([(standard[is_defined] ** powers).prod(axis=1) for powers in form.exponents]).T
    missed = targets[is_defined] - design @ start.coefficients.T
    return np.linalg.lstsq(design @ start.basis, missed, rcond=1e-6)[0].T
