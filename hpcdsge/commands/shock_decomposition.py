"""`shock_decomposition`: each smoothed variable as the sum of the shocks' and the first state's effects."""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.calib_smoother import smoother_at
from hpcdsge.commands.call import Call
from hpcdsge.errors import warn
from hpcdsge.estimation.likelihood.smoothing import contributions, smooth
from hpcdsge.estimation.likelihood.statement import LIKELIHOOD_OPTIONS
from hpcdsge.parallel.interface import Backend

OPTIONS = LIKELIHOOD_OPTIONS | {"parameter_set", "colormap", "use_shock_groups"}
LEAVES = {"shock_decomposition"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    posterior = smoother_at(call, None)
    if "initial" in (shocks := posterior.model.shocks.names):
        raise call.error("a shock is named `initial`, as the first state's contribution is; rename it")
    parts = contributions(smooth(posterior, posterior.start))
    labels: dict[str, list[Any]] = {"variable": [*posterior.model.variables], "shock": [*shocks, "initial"]}
    labels |= {"period": [*range(1, parts.shape[2] + 1)]}
    return as_asked(call, xr.DataArray(parts, labels, ("variable", "shock", "period")))


def as_asked(call: Call, contribution: xr.DataArray) -> xr.Dataset:
    """With the variables that the command lists, and the sums by its `use_shock_groups`."""
    result = xr.Dataset({"contribution": contribution}, attrs={"variables": " ".join(call.variables)})
    if not (wanted := call.command.options.get("use_shock_groups")):
        return result
    wanted, block = (
        "default" if wanted is True else wanted,
        call.command.calibration.written.get("shock_groups"),
    )
    if block is None or block.options.get("name", "default") != wanted:
        warn(
            f"{call.command.place}: the shocks are not grouped, as the last shock_groups block is not "
            f"'{wanted}'"
        )
        return result
    shocks, groups = contribution["shock"].values[:-1].tolist(), {}
    for line in filter(str.strip, block.body.text.split(";")):
        label, _, members = line.rpartition("=")
        groups[label.strip().strip("'")] = call.among(members.replace(",", " ").split(), "shock", shocks)
    named = [shock for members in groups.values() for shock in members]
    if "" in groups or len(set(named)) < len(named) or groups.keys() & {"others", "initial"}:
        raise block.place.error(
            "each line of shock_groups must be `label = shocks;`, with a label and shocks of its own"
        )
    groups |= {"others": [shock for shock in shocks if shock not in named], "initial": ["initial"]}
    sums = {
        label: contribution.sel(shock=members).sum("shock") for label, members in groups.items() if members
    }
    return result.assign(grouped=xr.Dataset(sums).to_dataarray("group").transpose("variable", ...))


def leaves(result: xr.Dataset) -> dict[str, np.ndarray]:
    parts = result["contribution"].values
    return {"shock_decomposition": np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1)}
