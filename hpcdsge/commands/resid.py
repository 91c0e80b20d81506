"""`resid`: how far the levels that the file has so far are from a steady state."""

import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.parallel.interface import Backend

OPTIONS = {"non_zero", "0", "1"}  # old files give the number of a period


def run(call: Call, backend: Backend) -> xr.Dataset:
    equations, residuals = zip(*call.file.residuals(call.command.calibration.raw), strict=True)
    return xr.Dataset(
        {"residual": ("equation", [*residuals]), "line": ("equation", [each.line for each in equations])},
        {"equation": [each.name for each in equations]},
        {"non_zero": int("non_zero" in call.command.options)},
    )
