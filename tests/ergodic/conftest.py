from functools import cache
from pathlib import Path

import pytest

import hpcdsge as hd

MODELS = Path(__file__).with_name("models")


@pytest.fixture(scope="session")
def load():
    """A model of this folder, or else of the library."""
    return cache(lambda name: hd.load_model(path if (path := MODELS / f"{name}.mod").exists() else name))


@pytest.fixture(scope="session")
def solved(load):
    """Each solution is made once, for all the tests."""
    return cache(lambda name, tolerance: hd.solve(load(name), "ergodic", tolerance=tolerance))
