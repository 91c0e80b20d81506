"""Estimating a model's parameters.

`data/` reads files into series, and `moments/` holds GMM, SMM and the matching of impulse responses. The
modules beside them do not depend on the estimator: the parameters and their bounds, the observables, solving
at trial parameters, and running several searches at once.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from hpcdsge.model.model import Model
    from hpcdsge.parallel.interface import Backend


def estimate(
    model: Model,
    data: Any,
    method: str = "gmm",
    parameters: Mapping[str, Any] | None = None,
    *,
    backend: Backend | None = None,
    **options: Any,
) -> xr.Dataset:
    """Minimise (targets − model)' W (targets − model), first with a diagonal W and then the optimal one.

    `data` is a DataFrame or a file of series, or a table of targets such as `{"mean(c)": 1.2}`. `method` is
    "gmm" (closed-form pruned moments), "smm" (simulated ones) or "irf" (impulse responses). `parameters`
    maps each name to its start, lower bound and upper bound. Options such as `order` go to the `solver`.

    The result has `estimate` and `std_error` by `parameter`, `data` and `model` by `moment`, `j_statistic`
    and `p_value`. What cannot be known is NaN, and the attribute `note` or a warning says why.
    """
    from threadpoolctl import threadpool_limits

    from hpcdsge.estimation.moments.evaluations import Evaluations
    from hpcdsge.estimation.moments.problem import prepare
    from hpcdsge.estimation.moments.result import result_of
    from hpcdsge.estimation.moments.two_step import minimise
    from hpcdsge.parallel.local import given_or_local

    started = time.perf_counter()
    problem = prepare(model, data, method, parameters, options)
    evaluations = Evaluations(problem.predictor, problem.parameters.names, given_or_local(backend))
    with threadpool_limits(1):  # the matrices are small, and BLAS's threads only wait for one another
        result = result_of(problem, minimise(problem, evaluations), evaluations)
    return result.assign_attrs(seconds=time.perf_counter() - started)
