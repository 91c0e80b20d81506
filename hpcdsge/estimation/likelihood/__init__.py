"""Estimation by likelihood.

    from a file to a Posterior    statement, observations, priors, parameters, preparation, density
    its value at a draw           steady_states, then linear_form, decision_rules and kalman
    the same beyond first order   nonlinear, motion, particles
    the mode and the draws        mode, curvature, metropolis, tempering, draws
    what a result holds           result, smoothing, identification

They are imported when they are first used, since they load compiled code.
"""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcdsge.errors import InputError
from hpcdsge.library import load_source
from hpcdsge.model.model import Model, named_values
from hpcdsge.model.reading import with_commands_files
from hpcdsge.model.recipe import Recipe
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local
from hpcdsge.solution import Solution

if TYPE_CHECKING:
    from hpcdsge.estimation.likelihood.density import Posterior

METHODS = ("ml", "bayes")


def posterior(
    model: Model | str | os.PathLike[str],
    data: Any = None,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> Posterior:
    """The log posterior kernel that a model file states, as a compiled function of the estimated parameters.

        log p(θ | data) = log p(data | θ) + log p(θ) + constant

    The parameters and priors are those of `estimated_params`, and the observables those of `varobs`. The
    data, the sample, the filter and the `mode_file` are those of the file's last `estimation` command.

    Parameters
    ----------
    model : Model, str or path
        A model, or its file.
    data : DataFrame, Dataset, dict or path, optional
        Series named as the observables, in place of the file's `datafile`. NaN is a missing observation.
    parameters : mapping, optional
        In place of `estimated_params`, as for `estimate`.
    **options
        In place of the file's: `observables`, `errors`, `first_obs`, `nobs`, `presample`, `prefilter`,
        `loglinear`, `lik_init`, `solver`, `particles` and others, which docs/likelihood.md lists.

    Returns
    -------
    Posterior
        Call it on an array of the `parameters`, such as its `start`.

    Raises
    ------
    InputError
        If the file, the data or an option is wrong, as when there are more observables than shocks.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> data = {"y": [1.74, 1.76, 1.78, 1.77, 1.75]}
    >>> kernel = hd.posterior("growth", data, {"rho": {"prior": "beta", "mean": 0.9, "std": 0.05}})
    >>> kernel.parameters, kernel.start.tolist()
    (('rho',), [0.9])
    >>> kernel([0.9]) > kernel([0.5]) > kernel([1.1])
    True
    """
    from hpcdsge.estimation.likelihood.options import Likelihood

    return prepared(whole_recipe(model), data, None, parameters, options, kind=Likelihood)


def whole_recipe(model: Model | str | os.PathLike[str]) -> Recipe:
    """With the data and mode files that its commands name."""
    if isinstance(model, Model):
        return replace(model.recipe, source=with_commands_files(model.recipe.source))
    source = load_source(model, is_whole=True)
    return Recipe(Path(source.file).stem, source)


def prepared(
    recipe: Recipe, data: Any, method: str | None, parameters: Any, options: Mapping[str, Any], **others: Any
) -> Posterior:
    """Check the arguments of `posterior` or `estimate`, and read the data. `prepare` takes the `others`."""
    from hpcdsge.estimation.likelihood.preparation import Context, checked, prepare

    context = Context.last_in(recipe)
    found = prepare(context, options, data=data, parameters=parameters, method=method, **others)
    with context.placing():
        return checked(found)


def estimate(
    recipe: Recipe,
    data: Any,
    method: str,
    parameters: Any,
    options: Mapping[str, Any],
    backend: Backend | None,
    **others: Any,
) -> Dataset:
    """The package's `estimate`, for "ml" and "bayes"."""
    from hpcdsge.estimation.likelihood.result import estimated

    started, backend = time.perf_counter(), given_or_local(backend)
    result = estimated(prepared(recipe, data, method, parameters, options, **others), backend)
    return result.assign_attrs(seconds=time.perf_counter() - started)


def log_likelihood(
    solution: Solution,
    data: Any,
    errors: Mapping[str, float] | None = None,
    particles: int | None = None,
    seed: int = 0,
    **options: Any,
) -> float:
    """The log likelihood of data under a solution by any method.

        log p(y₁, ..., y_T) = Σ log p(yₜ | y₁, ..., yₜ₋₁)

    Period 0's state is drawn from the ergodic distribution.

    Parameters
    ----------
    solution : Solution
    data : DataFrame, Dataset, dict or path
        Every column that is named as a variable is observed, in levels. NaN is a missing observation.
    errors : mapping of str to float, optional
        The standard deviations of independent normal measurement errors, by variable. By default they are
        those of the file's shocks block. The particle filter needs one for every observable.
    particles : int, optional
        Without them the filter is Kalman's, which is exact and needs a first-order solution.
    seed : int
        Of the particles.
    **options
        `observables`, `first_obs`, `nobs`, `presample` and `sheet` choose the data. `proposal="bootstrap"`
        draws the particles' shocks without regard to the data, and `pruning=False` leaves a perturbation
        solution unpruned.

    Returns
    -------
    float
        Its attribute `std_error` is the Monte Carlo error, which is 0 for the Kalman filter.

    Raises
    ------
    InputError
        If the data or an option is wrong, or the filter does not suit the solution.
    ComputationError
        If the data are impossible under the solution.

    Warns
    -----
    HpcdsgeWarning
        If the Monte Carlo error is above 2.

    References
    ----------
    Durbin and Koopman (2012), and Doucet, Godsill and Andrieu (2000) for the particles' proposal.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation")
    >>> data = {"y": [1.74, 1.76, 1.78, 1.77, 1.75]}
    >>> exact = hd.log_likelihood(solution, data, errors={"y": 0.01})
    >>> estimate = hd.log_likelihood(solution, data, errors={"y": 0.01}, particles=2000)
    >>> abs(estimate - exact) < 4 * estimate.std_error
    True
    """
    from hpcdsge.estimation.likelihood.of_solution import of_solution

    if not isinstance(solution, Solution):
        raise InputError(f"log_likelihood needs a solution from solve, not a {type(solution).__name__}")
    return of_solution(
        solution,
        data,
        {"errors": named_values(errors, "errors"), "particles": particles, "seed": seed, **options},
    )
