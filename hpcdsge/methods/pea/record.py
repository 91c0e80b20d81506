"""A solution as a Dataset, with the comparison of its replications, and back."""

import numpy as np
import xarray as xr

from hpcdsge.methods.pea import responses, selection
from hpcdsge.methods.pea.fixed_point import Fit
from hpcdsge.methods.pea.form import Form
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.solution import PeaSolution
from hpcdsge.model.model import Model
from hpcdsge.symbolic.printing import as_text

_QUANTILES = [0.0, 0.025, 0.25, 0.5, 0.75, 0.975, 1.0]
_FORM = {
    "exponents": ("monomial", "state"),
    "is_term": ("monomial",),
    "in_logs": ("state",),
    "centre": ("state",),
    "scale": ("state",),
    "is_exponential": ("expectation",),
    "unit": ("expectation",),
}


def dataset_of(solution: PeaSolution) -> xr.Dataset:
    model, form, fits, options = solution.model, solution.form, solution.fits, solution.settings
    rankings, counts = solution.rankings.values(), selection.counts_up_to(len(fits))
    paths = np.stack(list(solution.responses.values()), axis=1)
    sound = paths[np.isfinite(paths).all(axis=(1, 2, 3))]
    response = ("kind", "variable", "period")
    arrays = {
        "coefficients": (("replication", "expectation", "term"), form.uncentred(solution.centred)),
        "iterations": ("replication", [fit.iterations for fit in fits]),
        "failure": ("replication", [fit.failure for fit in fits]),
        "response": (("replication", *response), paths),
        "band": (("quantile", *response), np.quantile(sound if len(sound) else paths, _QUANTILES, axis=0)),
        "distance": (("criterion", "replication"), [ranking.distances() for ranking in rankings]),
        "choice": (("criterion", "extreme"), [ranking.extremes() or (-1, -1) for ranking in rankings]),
        "error": (("criterion", "count", "extreme"), [ranking.errors(counts) for ranking in rankings]),
        "selected": ((), solution.selected),
        "centred": (("replication", "expectation", "monomial"), solution.centred),
        **{name: (dims, getattr(form, name)) for name, dims in _FORM.items()},
    }
    labels = {
        "replication": np.arange(len(fits)),
        "expectation": np.array([as_text(item.integrand) for item in solution.fitted], str),
        "term": form.term_names(model.states),
        "state": np.array(model.states, str),
        "kind": list(responses.KINDS),
        "variable": list(responses.responding(model, options)),
        "period": np.arange(1, options.horizon + 1),
        "quantile": _QUANTILES,
        "criterion": list(solution.rankings),
        "extreme": ["nearest", "farthest"],
        "count": counts,
    }
    shock = next(iter(responses.impulse(model, options)), "")
    return xr.Dataset(arrays, labels, {"shock": shock, "periods": options.periods})


def solution_from(model: Model, options: Options, dataset: xr.Dataset) -> PeaSolution:
    form = Form(**{name: dataset[name].values for name in _FORM})
    columns = (
        dataset["centred"].values,
        dataset["iterations"].values.tolist(),
        dataset["failure"].values.tolist(),
    )
    return PeaSolution(model, options, form, list(map(Fit, *columns)), int(dataset["selected"]))
