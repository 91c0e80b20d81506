"""Local and global solutions of DSGE models written as Dynare .mod files."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Resolved on first use, so that the command line starts without NumPy or Numba.
_HOMES = {
    "ComputationError": "errors",
    "HpcdsgeError": "errors",
    "HpcdsgeWarning": "errors",
    "InputError": "errors",
    "Model": "model.model",
    "Solution": "solution",
    "Store": "store.reading",
    "analyse": "analysis",
    "estimate": "estimation",
    "euler_errors": "analysis.euler_errors",
    "irf": "analysis.irf",
    "load_model": "library",
    "moments": "analysis.moments",
    "open_backend": "parallel",
    "open_store": "store.reading",
    "run_job": "runner",
    "simulate": "analysis.simulate",
    "solve": "methods",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcdsge' has no attribute '{name}'")
    return getattr(import_module(f"hpcdsge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
