"""From a Solution to numbers, and the table of analyses that a job may name.

An analysis is a module with:

    Options                                a subclass of hpcdsge.options.Options
    check(model, options)                  raises InputError, cheaply, if the options do not fit the model
    run(solution, options, seed, backend)  returns an xarray.Dataset of numbers and text
"""

from importlib import import_module
from types import ModuleType

from hpcdsge.errors import InputError, unknown

ANALYSES = {
    "euler_errors": "hpcdsge.analysis.euler",
    "irf": "hpcdsge.analysis.responses",
    "moments": "hpcdsge.analysis.moments",
    "simulate": "hpcdsge.analysis.simulation",
}


def module_of(analysis: str) -> ModuleType:
    if analysis not in ANALYSES:
        raise InputError(unknown("analysis", str(analysis), ANALYSES))
    return import_module(ANALYSES[analysis])
