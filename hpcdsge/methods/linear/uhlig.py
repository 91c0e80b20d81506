"""The first-order solution as the undetermined coefficients of Uhlig (1999)."""

from collections.abc import Collection

import numpy as np

from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.symbolic.expression import variable


def uhlig_form(model: Model, logs: Collection[str]) -> Dataset:
    """Write the first-order solution as Uhlig's recursive law of motion.

        x = P x(−1) + Q z,    y = R x(−1) + S z,    z(+1) = N z + innovations

    x are the endogenous states, z the exogenous states and y the other variables.

    Parameters
    ----------
    model : Model
    logs : collection of str
        The variables whose deviations from the steady state are those of logarithms, and not of levels.

    Returns
    -------
    xarray.Dataset
        ``P`` (stock, past_stock), ``Q`` (stock, process), ``R`` (other, past_stock), ``S`` (other, process)
        and ``N`` (next_process, process).
    """
    import xarray as xr

    structure, linear = model.structure, first_order(model)
    states, split = [state.leaf for state in structure.states], structure.endogenous_state_count
    names = {state.leaf: state.name for state in structure.states}
    endogenous = [state.successor for state in structure.states[:split]]
    others = [leaf for leaf in map(variable, model.variables) if leaf not in endogenous and leaf not in names]

    units = Deviations(model, logs).units
    rows = [structure.all_variables.index(leaf.name) for leaf in others]
    transition = linear.transition * units(states) / units(states)[:, None]
    policy = linear.policy[rows] * units(states) / units(others)[:, None]
    labels = {
        "stock": [names.get(leaf, leaf.name) for leaf in endogenous],
        "other": [leaf.name for leaf in others],
        "process": model.states[split:],
    }
    labels |= {"past_stock": labels["stock"], "next_process": labels["process"]}
    return xr.Dataset(
        {
            "P": (("stock", "past_stock"), transition[:split, :split]),
            "Q": (("stock", "process"), transition[:split, split:]),
            "R": (("other", "past_stock"), policy[:, :split]),
            "S": (("other", "process"), policy[:, split:]),
            "N": (("next_process", "process"), transition[split:, split:]),
        },
        {dimension: np.array(values, str) for dimension, values in labels.items()},
    )
