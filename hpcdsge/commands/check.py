"""`check`: the eigenvalues of the linearised model, and whether it has one stable solution."""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.errors import StabilityError, warn
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.spelling import spelt_leads
from hpcdsge.parallel.interface import Backend

OPTIONS = {"nocheck"}
LEAVES = ("dr",)


def run(call: Call, backend: Backend) -> xr.Dataset:
    """As in Dynare, a model that fails the check is no error, since it may yet have a foreseen path."""
    model = call.model()
    try:
        linear = first_order(model)
        roots, is_unique = linear.eigenvalues, True
        verdict = (
            f"There is one stable solution. Forward-looking: {spelt_leads(model.structure, linear.forward)}"
        )
    except StabilityError as error:
        roots, is_unique, verdict = error.eigenvalues, False, "There is no unique stable solution."
        warn(str(error))
    roots = np.asarray(roots, complex)
    parts = {"modulus": np.abs(roots), "real": roots.real, "imaginary": roots.imag + 0.0}
    return xr.Dataset(
        {name: ("eigenvalue", part) for name, part in parts.items()}
        | {"steady_state": ("variable", np.array([*model.steady_state.values()]))},
        {"variable": [*model.variables]},
        {"is_determinate": int(is_unique), "verdict": verdict},
    )


def leaves(result: xr.Dataset) -> dict[str, Any]:
    roots = result["real"].values + 1j * result["imaginary"].values
    return {"dr": {"ys": result["steady_state"].values, "eigval": roots}}
