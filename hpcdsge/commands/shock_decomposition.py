"""`shock_decomposition`: each smoothed variable as the sum of the shocks' and the first state's effects."""

import numpy as np
import xarray as xr

from hpcdsge.commands.calib_smoother import smoother_at
from hpcdsge.commands.call import Call
from hpcdsge.estimation.likelihood.smoothing import contributions, smooth
from hpcdsge.estimation.likelihood.statement import LIKELIHOOD_OPTIONS
from hpcdsge.parallel.interface import Backend

OPTIONS = LIKELIHOOD_OPTIONS | {"parameter_set", "colormap"}
LEAVES = {"shock_decomposition"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    listed, posterior = call.variables, smoother_at(call, None)
    if "initial" in (shocks := posterior.model.shocks.names):
        raise call.error("a shock is named `initial`, as the first state's contribution is; rename it")
    parts = contributions(smooth(posterior, posterior.start))
    labels = {"variable": [*posterior.model.variables], "shock": [*shocks, "initial"]}
    return xr.Dataset(
        {"contribution": (("variable", "shock", "period"), parts)},
        {**labels, "period": np.arange(parts.shape[2]) + 1},
        {"variables": " ".join(listed)},
    )


def leaves(result: xr.Dataset) -> dict[str, np.ndarray]:
    parts = result["contribution"].values
    return {"shock_decomposition": np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1)}
