"""`plot_shock_decomposition`: the last decomposition again, for other variables or groups of shocks."""

import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.commands.shock_decomposition import as_asked
from hpcdsge.parallel.interface import Backend

OPTIONS = {"use_shock_groups", "colormap", "fig_name", "interactive", "screen_shocks"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    if (earlier := call.last("shock_decomposition")) is None:
        raise call.error("it needs a shock_decomposition before it")
    return as_asked(call, call.result_of(earlier)["contribution"])
