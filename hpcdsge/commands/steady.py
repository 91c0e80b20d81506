"""`steady`: the values at which the model rests if there are no shocks."""

import xarray as xr

from hpcdsge.commands.call import Call, calibration_arrays
from hpcdsge.parallel.interface import Backend

OPTIONS = {"nocheck", "fsolve_options", "homotopy_force_continue"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    model = call.model()
    arrays = {"variable": [*model.variables], "steady_state": ("variable", [*model.steady_state.values()])}
    return xr.Dataset({**arrays, **calibration_arrays(model, call.declarations.random_shocks)})
