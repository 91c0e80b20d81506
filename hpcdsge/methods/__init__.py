"""The table of solution methods.

A method is a module with:

    Options                            a subclass of hpcdsge.options.Options
    check(model, options, backend)     raises InputError, without solving, if the method does not apply
    splits(model, options)             whether one solve should be shared among a backend's workers
    solve(model, options, backend)     returns a Solution, or raises ComputationError
    restore(model, options, dataset)   rebuilds a Solution from its `to_dataset()`

A method that can start from another solution has `solve(model, options, backend, start)`. `start` is None, or
a Solution with the model's states and variables, by any method and perhaps at other parameters. If its
module sets `STARTS_FROM_NEIGHBOUR = True`, a job's sweep gives it a nearby case's solution by default.
"""

import inspect
import math
import time
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from hpcdsge.errors import ConvergenceError, InputError, OptionError, listed, unknown
from hpcdsge.model.model import Model
from hpcdsge.model.spelling import spelling_out
from hpcdsge.numerics import Dataset
from hpcdsge.options import Options
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local
from hpcdsge.simulation.present_values import check_present_values, infinite_value
from hpcdsge.solution import Solution

METHODS = {
    "global": "hpcdsge.methods.automatic",
    "perturbation": "hpcdsge.methods.perturbation",
    "eigen": "hpcdsge.methods.eigen",
    "lq": "hpcdsge.methods.lq",
    "vfi": "hpcdsge.methods.vfi",
    "smolyak": "hpcdsge.methods.projection.smolyak",
    "fem": "hpcdsge.methods.projection.fem",
    "chebyshev": "hpcdsge.methods.projection.chebyshev",
    "pea": "hpcdsge.methods.pea",
    "ergodic": "hpcdsge.methods.projection.ergodic",
}


def module_of(method: str) -> ModuleType:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown("method", str(method), METHODS))
    return import_module(METHODS[method])


def checked_options(model: Model, method: str, given: Mapping[str, Any], backend: Backend) -> Options:
    """Merge the given options into the model file's defaults. Raise InputError if they do not suit."""
    module = module_of(method)
    options = module.Options.parse({**model.defaults.get("methods", {}).get(method, {}), **given}, method)
    with spelling_out(model.structure):
        module.check(model, options, backend)
    return options


def takes_start(method: str) -> bool:
    return "start" in inspect.signature(module_of(method).solve).parameters


def require_takes_start(method: str) -> None:
    if not takes_start(method):
        others = listed(filter(takes_start, METHODS))
        cause = f"{method} cannot start from another solution; the methods that can are {others}"
        raise OptionError(cause, key=("start",))


def require_same_names(model: Model, other: Model) -> None:
    """Raise InputError unless a solution of `other` takes and gives arrays laid out as `model`'s."""
    for kind, own, given in (
        ("states", model.states, other.states),
        ("variables", model.structure.all_variables, other.structure.all_variables),
    ):
        if tuple(own) != tuple(given):
            lacking, extra = ([name for name in a if name not in b] for a, b in ((own, given), (given, own)))
            faults = [f"lacks {listed(lacking)}"] * bool(lacking) + [f"also has {listed(extra)}"] * bool(
                extra
            )
            fault = " and ".join(faults) or "declares them in another order"
            cause = f"the start must have the model's {kind}, but this solution of {other.name} {fault}"
            raise OptionError(cause, key=("start",))


def solve(
    model: Model,
    method: str,
    *,
    backend: Backend | None = None,
    start: Solution | None = None,
    **options: Any,
) -> Solution:
    """Solve a model for its decision rules: every variable as a function of the states.

    Parameters
    ----------
    model : Model
        From `load_model`.
    method : str
        "global" chooses a global method, needs no options, and checks its own answer. The global methods
        are "ergodic" (for many states), "fem" (finite elements), "chebyshev" and "smolyak" (collocation),
        "vfi" (value function iteration) and "pea" (parameterized expectations). The local ones, which
        expand the model around its steady state, are "perturbation" (of any order), "eigen" (Sims's
        eigenvector method) and "lq" (linear-quadratic approximation). To choose one, see docs/methods.md.
    backend : Backend, optional
        From `open_backend`. Without one, a large solve uses this process's cores.
    start : Solution, optional
        For a global method, a solution to start from in place of the first-order one. It may be by any
        method, at other parameters, on another grid, or from `Store.solution`, but it must have the model's
        states and variables. It is not among the result's `options`; `diagnostics["start"]` describes it.
    **options
        The method's options, such as `order=3` or `grid={"k_lag": 71}`, which its page lists. They take
        precedence over the defaults in the model file's `//!` comments.

    Returns
    -------
    Solution
        It has the same interface whatever the method, so every analysis accepts it.

    Raises
    ------
    InputError
        If the method or an option is unknown or wrong, if the method does not apply to this model, or if
        `start` does not suit the method or the model.
    ComputationError
        If the model has no unique stable solution, or the method does not converge. A result that has
        not converged is never returned, nor is a price that lies past its pole.

    Warns
    -----
    HpcdsgeWarning
        If a global solution has large Euler errors or often leaves its domain, or if a local method
        ignores an occasionally binding constraint.

    Examples
    --------
    Consumption when capital is far below its steady state of 23.1, by a local and a global method:

    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth")
    >>> for solution in (hd.solve(model, "perturbation", order=1), hd.solve(model, "chebyshev")):
    ...     print(solution.method, solution.policy(k_lag=17.0, z=0.0)["c"].round(3))
    perturbation 1.106
    chebyshev 1.095
    """
    if not isinstance(model, Model):
        raise InputError(f"solve needs a model from load_model, not a {type(model).__name__}")
    started = time.perf_counter()
    backend = given_or_local(backend)
    checked = checked_options(model, method, options, backend)
    if start is not None:
        require_takes_start(method)
        if not isinstance(start, Solution):
            raise InputError(
                f"start must be a solution, from solve or a store's solution(), not a {type(start).__name__}"
            )
        require_same_names(model, start.model)
    starts = [start] if takes_start(method) else []
    with spelling_out(model.structure):
        try:
            solution: Solution = module_of(method).solve(model, checked, backend, *starts)
        except ConvergenceError as error:
            linearised = partial(solve, model, "perturbation", order=1)
            if starts and method != "global" and (cause := infinite_value(model, linearised)):
                error.args = (f"it seems that {cause}\nThe solver reported: {error}",)
            raise
        if not solution.method:  # "global" returns the solution of the method that it chose
            solution.method, solution.options = method, checked.model_dump(mode="json")
            if method not in ("eigen", "lq") and solution.options.get("order") != 1:  # risk matters to it
                check_present_values(solution)
    if start is not None:
        solution.diagnostics["start"] = _described(start, model)
    solution.diagnostics.setdefault("workers", 1)
    solution.diagnostics["seconds"] = time.perf_counter() - started
    return solution


def _described(start: Solution, model: Model) -> str:
    """The start's method, and those of its parameters that are not the model's: "fem at tau = 3"."""
    values = ((name, value) for name, value in start.model.parameters.items() if not math.isnan(value))
    others = [f"{name} = {value:g}" for name, value in values if value != model.parameters.get(name)]
    return f"{start.method} at {listed(others)}" if others else start.method


def restore(model: Model, method: str, options: Mapping[str, Any], dataset: Dataset) -> Solution:
    """Rebuild a solution from its `options` and its `to_dataset()`."""
    module = module_of(method)
    solution: Solution = module.restore(model, module.Options.parse(options, method), dataset)
    solution.method, solution.options = method, dict(options)
    return solution
