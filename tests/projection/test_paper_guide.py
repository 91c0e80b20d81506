"""The docstrings that lead from the paper's equations to the code name code that exists."""

import re
from importlib import import_module
from operator import attrgetter

import pytest

from hpcdsge.methods.projection import chebyshev, fem


@pytest.mark.parametrize("method", [fem, chebyshev], ids=["fem", "chebyshev"])
def test_every_place_that_is_named_exists(method):
    places = re.findall(r"([\w/]+)\.py: ([\w.]+)", method.__doc__)
    assert places
    for path, name in places:
        attrgetter(name)(import_module(f"hpcdsge.{path.replace('/', '.')}"))
