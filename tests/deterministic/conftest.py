import json
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd

FILES = Path(__file__).parent / "files"


@pytest.fixture
def load(tmp_path):
    def load(text, **parameters):
        (tmp_path / "m.mod").write_text(text)
        return hd.load_model(tmp_path / "m.mod", parameters)

    return load


@pytest.fixture(scope="session")
def case():
    """A file's text, and the path that Dynare 5.3 gives for it."""

    def case(name):
        (result,) = json.loads((FILES / f"{name}.json").read_text())["results"]
        return (FILES / f"{name}.mod").read_text(), {key: np.array(x) for key, x in result["values"].items()}

    return case
