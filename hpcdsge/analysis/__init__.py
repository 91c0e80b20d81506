"""From a Solution to numbers, and the table of analyses that a job may name.

An analysis is a module with:

    Options                                a subclass of hpcdsge.options.Options
    check(model, options)                  raises InputError, cheaply, if the options do not fit the model
    run(solution, options, seed, backend)  returns an xarray.Dataset of numbers and text
"""

from collections.abc import Mapping
from importlib import import_module
from numbers import Integral
from types import ModuleType
from typing import Any

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.spelling import spelling_out
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local
from hpcdsge.solution import Solution

ANALYSES = {
    "constraints": "hpcdsge.analysis.constraints",
    "decision_rules": "hpcdsge.analysis.decision_rules",
    "den_haan_marcet": "hpcdsge.analysis.den_haan_marcet",
    "densities": "hpcdsge.analysis.densities",
    "equation_errors": "hpcdsge.analysis.equation_errors",
    "euler_errors": "hpcdsge.analysis.euler_errors",
    "expectations": "hpcdsge.analysis.expectations",
    "explosions": "hpcdsge.analysis.explosions",
    "identity": "hpcdsge.analysis.identity",
    "irf": "hpcdsge.analysis.irf",
    "moments": "hpcdsge.analysis.moments",
    "piecewise_comparison": "hpcdsge.analysis.piecewise_comparison",
    "residual_tests": "hpcdsge.analysis.residual_tests",
    "simulate": "hpcdsge.analysis.simulate",
    "statistics": "hpcdsge.analysis.statistics",
    "variance_decomposition": "hpcdsge.analysis.variance_decomposition",
    "welfare": "hpcdsge.analysis.welfare",
}


def module_of(analysis: str) -> ModuleType:
    if not isinstance(analysis, str) or analysis not in ANALYSES:
        raise InputError(unknown("analysis", str(analysis), ANALYSES))
    return import_module(ANALYSES[analysis])


def analyse(
    solution: Solution, analysis: str, *, seed: int = 0, backend: Backend | None = None, **options: Any
) -> Dataset:
    """Run an analysis of a solution, by name.

    The names and options are those that a job file takes. The manual's page on analyses (docs/analyses.md)
    gives each one's options and results.

    Parameters
    ----------
    solution : Solution
        From `solve` or from a store, by any method.
    analysis : str
        One of ``"constraints"``, ``"decision_rules"``, ``"den_haan_marcet"``, ``"densities"``,
        ``"equation_errors"``, ``"euler_errors"``, ``"expectations"``, ``"explosions"``, ``"identity"``,
        ``"irf"``, ``"moments"``, ``"piecewise_comparison"``,
        ``"residual_tests"``, ``"simulate"``, ``"statistics"`` and ``"welfare"``.
    seed : int, default 0
        Seeds the random shocks. With the same seed, every method and backend sees the same shocks.
    backend : Backend, optional
        From `open_backend`. By default, large analyses use this process's cores.
    **options
        The analysis's options. They override any defaults that the model file sets.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If the analysis is unknown, or an option is unknown or does not fit the model.
    ComputationError
        If the analysis needs an ergodic set or an average over paths, and every path explodes.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation")
    >>> cycle = hd.analyse(solution, "statistics", variables=["y", "c"], logs=True, hp_filter=1600)
    >>> cycle["relative_std"].values.round(1)
    array([1. , 0.3])
    """
    checked = checked_options(solution, analysis, seed, options)
    with spelling_out(solution.model.structure):
        result: Dataset = module_of(analysis).run(solution, checked, int(seed), given_or_local(backend))
    result.attrs["analysis"] = analysis  # by which `plot` knows it
    return result


def checked_options(solution: Solution, analysis: str, seed: int, options: Mapping[str, Any]) -> Any:
    """Merge the given options into the model file's defaults. Raise InputError if anything does not suit."""
    module = module_of(analysis)
    if not isinstance(solution, Solution):
        raise InputError(f"{analysis} needs a solution from solve, not a {type(solution).__name__}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    defaults: Mapping[str, Any] = solution.model.defaults.get("analyses", {}).get(analysis, {})
    checked = module.Options.parse({**defaults, **options}, analysis)
    with spelling_out(solution.model.structure):
        module.check(solution.model, checked)
    return checked
