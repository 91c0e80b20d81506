"""How far the noise of a regression on realised values moves the solution's paths."""

from dataclasses import replace

import numpy as np

from hpcdsge.errors import warn
from hpcdsge.methods.pea.fixed_point import fit
from hpcdsge.methods.pea.solution import PeaSolution
from hpcdsge.methods.pea.start import Start
from hpcdsge.methods.pea.steps import Stepper
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.paths import run_paths
from hpcdsge.simulation.time_series import inner, standardised

_PATHS = 16
_TOLERABLE = 0.025  # as a root mean square; the largest gap along a path is then about a tenth


def assess_noise(solution: PeaSolution, start: Start) -> None:
    """Record `path_error`, and warn if it is large.

    Euler errors miss this noise: in a persistent economy an error of 1e-4 in each period adds up to a tenth
    of a standard deviation. So the same form is fitted again by quadrature, and the two solutions are given
    the same shocks. The figure is the root mean square gap of the worst variable, in its standard deviations.
    """
    model, settings = solution.model, solution.settings
    periods = min(settings.periods, max(2000, 20 * start.basis.shape[1]))
    changes = {"quadrature": True, "accelerate": True, "periods": periods, "tolerance": 1e-6}
    options = settings.model_copy(update=changes | {"max_iterations": 50})
    guess = np.linalg.lstsq(start.basis, (solution.centred[solution.selected] - start.coefficients).T)[0].T
    exact = fit(Stepper(model, options, replace(start, guess=guess)), options, solution.selected)
    if exact.failure:
        return
    drawn = innovations(model.shocks, 0, range(_PATHS), start.burn_in + 50, "pea noise")
    noisy, accurate = (
        run_paths(each, drawn) for each in (solution, PeaSolution(model, options, start.form, [exact]))
    )
    if not (is_stable := noisy.is_stable & accurate.is_stable).any():
        return
    rows = np.flatnonzero(~dynamics_of(model).nonstationary_variables[: len(model.variables)])
    found, right = (
        each.variables[is_stable][..., rows].reshape(-1, len(rows)).T for each in (noisy, accurate)
    )
    deviations, unit = standardised(right)
    gaps, variances = (found - right) / unit[:, None], inner(deviations, deviations)
    moves = (
        unit * np.sqrt(variances) > 1e-7 * np.abs(right).max(axis=1) + 1e3 * dynamics_of(model).rounding[rows]
    )
    errors = np.sqrt(inner(gaps, gaps) / np.where(moves & (variances > 0), variances, np.inf))
    solution.diagnostics["path_error"] = float(errors.max())
    if errors.max() > _TOLERABLE:
        name = model.variables[rows[errors.argmax()]]
        warn(
            f"sampling noise moves the paths of '{name}' by {errors.max():.2f} "
            "of their standard deviation; quadrature = true removes it"
        )
