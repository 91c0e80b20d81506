"""A quick job, and comparing the stores that runs of it leave."""

import h5py
import numpy as np

# The split solves come first, in order; then the others, spread. Hold the first with 0.5, and so on.
JOB = """
model = "growth"
seed = 3
[sweep]
rho = [0.5, 0.6, 0.7]
[methods.split]
method = "relaxation"
blocks = 3
[methods.whole]
method = "relaxation"
[analyses.simulate]
periods = 20
replications = 4
"""
SPREAD_JOB = JOB.replace("blocks = 3", "points = 50")
# Real value iteration in three slabs, and other tasks to spread.
SLAB_JOB = """
model = "growth"
seed = 3
[sweep]
rho = [0.5, 0.6]
[methods.split]
method = "held_vfi"
reward = "(c^theta*(1-l)^(1-theta))^(1-tau)/(1-tau)"
discount = "beta"
grid = { k_lag = 101, z = 7 }
bounds = { k_lag = [8, 40], z = [-0.05, 0.05] }
tolerance = 1e-12
blocks = 3
[methods.perturbation]
order = 1
[analyses.simulate]
periods = 20
replications = 4
"""
TEXTS = {"job": JOB, "spread": SPREAD_JOB, "slabs": SLAB_JOB}
METHODS = {name: f"tests.support.{name}" for name in ("relaxation", "held_vfi", "lineage")}


def numbers_in(store):
    """Every dataset of a store by its path, read without the package."""
    found = {}
    with h5py.File(store, locking=False) as file:
        file.visititems(
            lambda path, node: found.update({path: node[()]}) if isinstance(node, h5py.Dataset) else None
        )
    return found


def assert_same_numbers(store, expected):
    found = numbers_in(store)
    assert found.keys() == expected.keys()
    assert any(path.endswith("policy/c") for path in found)
    for path, values in expected.items():
        np.testing.assert_array_equal(found[path], values, err_msg=path)
