"""`occbin_setup`, which fixes the surprises and the options of the next `occbin_solver`."""

import xarray as xr

from hpcdsge.commands import occbin_solver
from hpcdsge.commands.call import Call
from hpcdsge.parallel.interface import Backend

OPTIONS = occbin_solver.OPTIONS


def run(call: Call, backend: Backend) -> xr.Dataset:
    return xr.Dataset()
