"""Points to test on, and solves in blocks against one block. Run as a module, it tries the MPI backend."""

import sys

import numpy as np

import hpcdsge as hd
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.local import LocalBackend


def visited(solution, count=200, periods=60):
    """The states, by name, at the ends of some paths whose draws no solver has seen."""
    model = solution.model
    draws = np.random.default_rng(7).standard_normal((count, periods, len(model.shocks.names)))
    _, states = solution.paths(draws * model.shocks.std, np.tile(model.steady_state_point, (count, 1)))
    return dict(zip(model.states, states[:, -1].T, strict=True))


def assert_same_policy(first, second, states, names=None, **tolerances):
    found, expected = first.policy(**states), second.policy(**states)
    for name in names or first.model.variables:
        assert np.isfinite(expected[name]).all()
        np.testing.assert_allclose(found[name], expected[name], err_msg=name, **tolerances)


def check_agreement(backend, processes):
    model = hd.load_model("irreversible_investment")
    alone = hd.solve(model, "ergodic", backend=LocalBackend(1), blocks=1, tolerance=1e-3)
    shared = hd.solve(model, "ergodic", backend=backend, blocks=3, tolerance=1e-3)
    assert shared.diagnostics["workers"] == processes
    assert shared.diagnostics["terms"] == alone.diagnostics["terms"]
    assert_same_policy(shared, alone, visited(alone), rtol=0, atol=1e-9)


if __name__ == "__main__":
    with open_backend("mpi", threads=1) as opened:
        check_agreement(opened, int(sys.argv[1]))
        print("all agree")
