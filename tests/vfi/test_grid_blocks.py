"""Cutting the grid, or pausing, changes no bit of the answer."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.local import LocalBackend

OPTIONS = {"grid": {"k_lag": 1003, "z": 9}, "bounds": {"z": (-0.12, 0.12)}}


@pytest.mark.parametrize("delta", [0.0196, 1.0])
def test_blocks_give_the_bits_of_a_whole_grid(delta):
    model = hd.load_model("growth", parameters={"delta": delta})
    whole = hd.solve(model, "vfi", blocks=1, **OPTIONS).to_dataset()
    assert hd.solve(model, "vfi", blocks=7, backend=LocalBackend(2), **OPTIONS).to_dataset().equals(whole)


def test_a_paused_solve_goes_on_with_other_blocks(tmp_path):
    model, path = hd.load_model("growth"), tmp_path / "checkpoint"
    with checkpoint.saving_to(path, 1e9, lambda: True), pytest.raises(checkpoint.PausedError):
        hd.solve(model, "vfi", blocks=2, **OPTIONS)
    with checkpoint.saving_to(path, 1e9, lambda: False):
        resumed = hd.solve(model, "vfi", blocks=3, **OPTIONS)
    assert resumed.diagnostics["resumed"] == 1
    expected = hd.solve(model, "vfi", **OPTIONS).to_dataset()
    np.testing.assert_array_equal(resumed.to_dataset()["decisions"], expected["decisions"])
