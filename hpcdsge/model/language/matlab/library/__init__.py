"""MATLAB's functions, as far as calibrations and steady states use them. Each module enters its own."""

from hpcdsge.model.language.matlab.library import (  # noqa: F401
    arrays,
    containers,
    mathematics,
    session,
    solvers,
    strings,
)
from hpcdsge.model.language.matlab.library.table import LIBRARY, builtin

__all__ = ["LIBRARY", "builtin"]
