"""The table of solution methods.

A method is a module with:

    Options                            a subclass of hpcdsge.options.Options
    check(model, options, backend)     raises InputError, cheaply, if the method cannot do this
    splits(model, options)             whether one solve should be shared among a backend's workers
    solve(model, options, backend)     returns a Solution, or raises ComputationError
    restore(model, options, dataset)   the Solution again, from its `to_dataset()`
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.model import Model
from hpcdsge.options import Options
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local
from hpcdsge.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

METHODS = {
    "perturbation": "hpcdsge.methods.perturbation",
    "eigen": "hpcdsge.methods.eigen",
    "lq": "hpcdsge.methods.lq",
    "vfi": "hpcdsge.methods.vfi",
    "smolyak": "hpcdsge.methods.projection.smolyak",
    "fem": "hpcdsge.methods.projection.fem",
    "chebyshev": "hpcdsge.methods.projection.chebyshev",
    "pea": "hpcdsge.methods.pea",
}


def module_of(method: str) -> ModuleType:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown("method", str(method), METHODS))
    return import_module(METHODS[method])


def checked_options(model: Model, method: str, given: Mapping[str, Any], backend: Backend) -> Options:
    """The given options over the model file's defaults, or an InputError if the method cannot use them."""
    module = module_of(method)
    options = module.Options.parse({**model.defaults.get("methods", {}).get(method, {}), **given}, method)
    module.check(model, options, backend)
    return options


def solve(model: Model, method: str, *, backend: Backend | None = None, **options: Any) -> Solution:
    """Solve a model. Without a `backend`, large solves use this process's cores."""
    if not isinstance(model, Model):
        raise InputError(f"solve needs a model from load_model, not a {type(model).__name__}")
    started = time.perf_counter()
    backend = given_or_local(backend)
    checked = checked_options(model, method, options, backend)
    solution: Solution = module_of(method).solve(model, checked, backend)
    solution.method, solution.options = method, checked.model_dump(mode="json")
    solution.diagnostics.setdefault("workers", 1)
    solution.diagnostics["seconds"] = time.perf_counter() - started
    return solution


def restore(model: Model, method: str, options: Mapping[str, Any], dataset: xr.Dataset) -> Solution:
    """Rebuild a solution from its `options` and its `to_dataset()`."""
    module = module_of(method)
    solution: Solution = module.restore(model, module.Options.parse(options, method), dataset)
    solution.method, solution.options = method, dict(options)
    return solution
