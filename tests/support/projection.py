"""Projections in blocks against the same on one thread. Run as a module, it tries the MPI backend."""

import sys

import numpy as np

import hpcdsge as hd
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.local import LocalBackend

SOLVES = [
    ("growth", "fem", {}),
    (
        "growth",
        "fem",
        {"grid": {"k_lag": 401, "z": 41}, "quadrature_nodes": 3, "order": 2},
    ),  # too large for LU
    ("cooley_hansen", "chebyshev", {"grid": {"k_lag": 5, "z": 5, "g": 4}}),
    ("cooley_hansen", "smolyak", {"level": 3}),
]


def check_agreement(backend, processes):
    products = 0
    for name, method, options in SOLVES:
        model = hd.load_model(name)
        alone = hd.solve(model, method, backend=LocalBackend(1), **options)
        shared = hd.solve(model, method, backend=backend, blocks=3, **options)
        assert shared.diagnostics["workers"] == processes
        numbers = "coefficients" if method == "smolyak" else "table"
        np.testing.assert_allclose(getattr(shared, numbers), getattr(alone, numbers), rtol=0, atol=1e-10)
        products += shared.diagnostics["krylov_products"]
    assert products


if __name__ == "__main__":
    with open_backend("mpi", threads=1) as opened:
        check_agreement(opened, int(sys.argv[1]))
        print("all agree")
