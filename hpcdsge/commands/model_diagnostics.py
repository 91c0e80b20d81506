"""`model_diagnostics`: what stands in the way of a solution, if anything does."""

import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.errors import ComputationError, listed
from hpcdsge.model.linearisation import first_order
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.dynamics import nonstationary_states

OPTIONS: set[str] = set()


def run(call: Call, backend: Backend) -> xr.Dataset:
    try:
        first_order(model := call.model())
    except ComputationError as error:
        return xr.Dataset(attrs={"verdict": str(error), "is_sound": 0})
    verdict = "The model has a steady state, and one stable solution around it."
    if names := nonstationary_states(model):
        verdict += f" A unit root moves {listed(names)}, so the steady state may be one of many."
    return xr.Dataset(attrs={"verdict": verdict, "is_sound": 1})
