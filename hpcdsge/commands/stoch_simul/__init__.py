"""`stoch_simul`: a solution, with its moments, its variance decompositions and its responses.

Each number means what it means in Dynare 5.3. `settings.py` reads the options, `rules.py` writes the
decision rules in Dynare's arguments, `moments.py`, `sample.py` and `responses.py` compute the rest, and
`layout.py` arranges it as oo_.
"""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge import methods
from hpcdsge.commands.call import Call, calibration_arrays
from hpcdsge.commands.stoch_simul import moments
from hpcdsge.commands.stoch_simul.layout import LEAVES, leaves
from hpcdsge.commands.stoch_simul.responses import responses
from hpcdsge.commands.stoch_simul.rules import decision_rules
from hpcdsge.commands.stoch_simul.settings import OPTIONS, Settings
from hpcdsge.errors import listed, warn
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.measuring import Measure
from hpcdsge.solution import Solution

__all__ = ["LEAVES", "OPTIONS", "arrays_of", "leaves", "local_solution"]

TAKES_METHOD = True


def check(call: Call) -> bool:
    Settings.of(call)
    return False


def run(call: Call, backend: Backend) -> xr.Dataset:
    model = call.model()
    return arrays_of(call, call.solve(model) if call.solve else local_solution(call, model), backend)


def local_solution(call: Call, model: Model) -> Solution:
    """The perturbation that the command asks for."""
    settings = Settings.of(call).for_model(model)
    return methods.solve(model, "perturbation", order=settings.order, logs=settings.is_loglinear)


def arrays_of(call: Call, solution: Solution, backend: Backend) -> xr.Dataset:
    """All that the options ask of a solution, for every variable. Tables show those that are listed."""
    model, settings = solution.model, Settings.of(call).for_model(solution.model)
    measure = Measure.of(model, settings.measuring)
    if settings.is_loglinear and (others := np.compress(~measure.in_logs, model.variables).tolist()):
        warn(f"loglinear leaves these in levels, since their steady state is not positive: {listed(others)}")
    arrays: dict[str, Any] = {"variable": [*model.variables], "steady_state": ("variable", measure.steady)}
    arrays |= calibration_arrays(model, model.shocks.names)
    attrs: dict[str, Any] = {"variables": " ".join(settings.variables), **measure.attributes}
    attrs |= {"method": solution.method, **{name: int(call.flag(name)) for name in ("nocorr", "nofunctions")}}
    parts = [xr.Dataset(arrays, attrs=attrs)]
    is_own = call.solve is None
    if is_own and isinstance(solution, PerturbationSolution):
        parts.append(
            decision_rules(solution).assign_attrs(order=settings.order, pruning=int(settings.pruning))
        )
    parts += moments.moments_and_shares(solution, is_own, settings, measure, call.seed, backend)
    if settings.irf:
        parts.append(responses(solution, settings, measure, call.seed, backend))
    whole = xr.merge(parts, join="exact", compat="override", combine_attrs="no_conflicts")
    shocks = [name for name in model.shocks.names if name not in call.declarations.deterministic]
    return whole.sel(shock=shocks, other_shock=shocks) if len(shocks) < len(model.shocks.names) else whole
