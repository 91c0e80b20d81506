"""Local and global solutions of DSGE models written as Dynare .mod files."""

import os
import re
from importlib import import_module
from typing import Any

from hpcdsge import caches

__version__ = "0.1.0"

caches.move_if_read_only()  # before Numba or matplotlib is imported

# __init__.pyi lists the public names and their modules. Each is imported when it is first used, so that the
# command line starts without NumPy or Numba, or even pathlib.
with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _file:
    _STUB = _file.read()
_MODULES = {name: module for module, name in re.findall(r"(?m)^from (\S+) import (\w+)", _STUB)}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hpcdsge' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
