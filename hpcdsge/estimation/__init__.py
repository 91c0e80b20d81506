"""Estimating a model's parameters.

`data/` reads files into series, `moments/` holds GMM, SMM and the matching of impulse responses, and
`likelihood/` maximum likelihood and Bayesian estimation. The modules beside them do not depend on the
estimator: the parameters and their bounds, the observables, solving at trial parameters, and running several
searches at once.
"""

import os
import time
from collections.abc import Mapping
from typing import Any

from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local


def estimate(
    model: Model | str | os.PathLike[str],
    data: Any,
    method: str = "gmm",
    parameters: Mapping[str, Any] | None = None,
    *,
    backend: Backend | None = None,
    **options: Any,
) -> Dataset:
    """Estimate a model's parameters by likelihood, or by matching moments or impulse responses.

    "ml" maximises the likelihood. "bayes" finds the mode of the posterior, and draws from it. Both take the
    priors, the observables and the sample from the model's file unless they are given, as `posterior` does.
    docs/likelihood.md lists their options and results.

    With the other methods, the estimate minimises, within the parameters' bounds,

        J(θ) = g(θ)′ W g(θ),    g(θ) = m̂ − m(θ),

    where m̂ holds the targets and m(θ) the model's values of them. In step 1, W is diagonal and divides each
    gap by its standard error, or by a natural scale if that is unknown. In step 2, W = Ω⁻¹, where Ω is the
    covariance of g, so that the minimum is Hansen's J statistic. Step 2 is left out if Ω is unknown.

    Parameters
    ----------
    model : Model
        The model. Parameters that are not estimated keep its values. For "ml" and "bayes" it may also be
        the path of its file.
    data : DataFrame, Dataset, dict or path
        Time series with a column for each observable, or a table of targets such as ``{"mean(c)": 1.2}``.
        A path names a CSV, TSV or Excel file. For "ml" and "bayes" it may also name a .m or .mat file,
        and None stands for the model file's `datafile`.
    method : {"gmm", "smm", "irf", "ml", "bayes"}
        "gmm" takes the closed-form moments of a pruned perturbation solution, "smm" simulates the moments of
        any solution with fixed draws, and "irf" matches impulse responses.
    parameters : dict
        Maps each name to (start, lower bound, upper bound). A bound may be None or infinite. A shock's
        standard deviation is named as in "e.std". For "bayes", each name has a table instead, such as
        ``{"prior": "beta", "mean": 0.9, "std": 0.05}``.
    backend : Backend, optional
        Where the model is solved at trial parameters. By default, in this process.
    **options
        `observables`, `dates` and `sample` choose the data, `moments`, `without` and `lags` the targets,
        `steps` and `sampling` the weighting matrix, and `optimiser` and `starts` the search.
        docs/estimation.md lists them all.
        `solver` names the solution method, by default perturbation of order 2, and any other
        option, such as `order`, goes to that method.

    Returns
    -------
    xarray.Dataset
        `estimate` and `std_error` by `parameter`; `data` and `model` by `moment`; the scalars `objective`,
        `j_statistic`, `degrees_of_freedom` and `p_value`; and more. What cannot be computed is NaN, and the
        attribute `note` or a warning says why.

    Raises
    ------
    InputError
        If the data, a parameter or an option is wrong.
    ComputationError
        If the model has no solution at the start, nor at the other points tried within the bounds, or if
        the search does not converge in `max_iterations`.

    Notes
    -----
    Each local search is a bounded trust-region method for least squares. It stops when the objective falls
    by less than the share `tolerance`, and is restarted from there until a restart gains less than 100 times
    that share. Parameters at which the model has no solution get an infinite objective. The standard errors
    come from the sandwich formula, with the Jacobian of m by central differences. Ω is Newey and West's,
    unless a Monte Carlo on the fitted model finds that unreliable, as it is on short and persistent samples.
    Step 2 is then done again with an Ω that is simulated from the model.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983, section 7.
    Hansen (1982) for the J test, and Newey and West (1987) for Ω.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth")
    >>> targets = {"mean(l)": 1 / 3, "mean(k)": 25.0}
    >>> free = {"theta": (0.3, 0.1, 0.9), "beta": (0.98, 0.9, 0.999)}
    >>> result = hd.estimate(model, targets, "gmm", free)
    >>> result["estimate"].values.round(3).tolist()
    [0.381, 0.99]
    """
    from hpcdsge.estimation import likelihood

    if isinstance(method, str) and method in likelihood.METHODS:
        return likelihood.estimate(likelihood.whole_recipe(model), data, method, parameters, options, backend)

    from threadpoolctl import threadpool_limits

    from hpcdsge.estimation.moments.evaluations import Evaluations
    from hpcdsge.estimation.moments.problem import prepare
    from hpcdsge.estimation.moments.result import estimated

    started = time.perf_counter()
    problem = prepare(model, data, method, parameters, options)
    predictor, names = problem.predictor, problem.parameters.names
    is_interpreted = predictor.solver == "perturbation" and predictor.method != "smm"
    size = len(predictor.statistics)
    evaluations = Evaluations(predictor, size, names, given_or_local(backend), is_interpreted)
    with threadpool_limits(1):  # the matrices are small, and BLAS's threads only wait for one another
        result = estimated(problem, evaluations)
    return result.assign_attrs(seconds=time.perf_counter() - started)
