import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.simulation.residuals import errors_at


@pytest.fixture(scope="session")
def reference():
    return json.loads((Path(__file__).parents[1] / "reference/growth.json").read_text())["policy"]


@pytest.fixture(scope="session")
def on_its_box(reference):
    """Solves a calibration of the growth model on the reference's box, which the economy sometimes leaves."""

    def solve(case, method, **options):
        model = hd.load_model("growth", parameters=reference[case]["parameters"])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* lies outside the bounds")
            return hd.solve(model, method, bounds=reference[case]["box"], **options)

    return solve


@pytest.fixture(scope="session")
def largest_error():
    """The log10 of the largest Euler error within a solution's bounds."""

    def measure(solution):
        axes = np.meshgrid(*(np.linspace(*ends, 64) for ends in solution.bounds.values()))
        return np.log10(np.abs(errors_at(solution, np.array([axis.ravel() for axis in axes]))).max())

    return measure
