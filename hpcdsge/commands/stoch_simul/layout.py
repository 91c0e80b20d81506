"""A result of `stoch_simul` as the fields of Dynare's oo_. Most cover only the listed variables."""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.stoch_simul.rules import BACKWARD, MIXED

LEAVES = (
    *(
        "dr",
        "mean",
        "var",
        "autocorr",
        "gamma_y",
        "contemporaneous_correlation",
        "skewness",
        "kurtosis",
        "irfs",
    ),
    *("variance_decomposition", "conditional_variance_decomposition", "endo_simul", "exo_simul"),
)


def leaves(result: xr.Dataset) -> dict[str, Any]:
    names = result.attrs["variables"].split()
    own = result.sel({dim: names for dim in ("variable", "other") if dim in result.dims})
    fields: dict[str, Any] = {
        name: own[name].values for name in ("mean", "skewness", "kurtosis") if name in own
    }
    fields["dr"] = _decision_rules(result)
    if "std" in own:
        std, corr = own["std"].values, own["corr"].values
        is_constant = np.isfinite(std) & np.isnan(np.diag(corr))
        fields["var"] = np.where(is_constant | is_constant[:, None], 0, corr) * std * std[:, None]
        fields["contemporaneous_correlation"] = corr
    if "cross_corr" in own:
        fields["autocorr"] = [*np.moveaxis(own["cross_corr"].values, 2, 0)]
    if "variance_share" in own:
        fields["variance_decomposition"] = 100 * own["variance_share"].values
    if "cross_corr" in own and "path" not in own:
        shares = [own["variance_share"].values] if "variance_share" in own else []
        fields["gamma_y"] = [fields["var"], *fields["autocorr"], *shares]
    if "conditional_variance_share" in own:
        fields["conditional_variance_decomposition"] = own["conditional_variance_share"].values.swapaxes(1, 2)
    if "path" in own:
        fields |= {"endo_simul": result["path"].values, "exo_simul": result["shock_path"].values.T}
    if "irf" in own:
        fields["irfs"] = {
            f"{name}_{shock}": response[None]
            for shock, variance, responses in zip(
                own["shock"].values, np.diag(own["shock_covariance"]), own["irf"].values, strict=True
            )
            if variance and not np.isnan(responses).all()
            for name, response in zip(names, responses, strict=True)
        }
    return fields


def _decision_rules(result: xr.Dataset) -> dict[str, Any]:
    """There are no auxiliary variables. Longer lags have the last columns, as `state_names` says."""
    fields: dict[str, Any] = {"ys": result["steady_state"].values}
    if "rule_slope" not in result:
        return fields
    timing, arguments = result["timing"].values, result["argument"].values
    order, is_shock = np.argsort(timing, kind="stable"), np.isin(arguments, result["shock"])
    is_state = np.array(["(" in name for name in arguments], bool)
    slopes = result["rule_slope"].values[order]
    fields |= {
        "ghx": slopes[:, is_state],
        "ghu": slopes[:, is_shock],
        "state_names": arguments[is_state].tolist(),
    }
    fields |= {"order_var": order + 1.0, "inv_order_var": np.argsort(order) + 1.0}
    fields["state_var"] = order[None, np.isin(timing[order], (BACKWARD, MIXED))] + 1.0
    if "rule_curvature" in result:
        curvatures = result["rule_curvature"].values[order]
        for name, first, second in (
            ("xx", is_state, is_state),
            ("xu", is_state, is_shock),
            ("uu", is_shock, is_shock),
        ):
            fields[f"gh{name}"] = curvatures[:, first][:, :, second].reshape(len(order), -1)
        fields["ghs2"] = 2 * result["rule_correction"].values[order]
    return fields
