"""Real methods, forced to split, on threads, Dask and MPI. A method joins by a line in SPLIT."""

from contextlib import closing
from functools import cache

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.runner import run_job
from tests.support.commands import Shell, mpiexec

pytestmark = pytest.mark.xdist_group("backends")

# Options, with sizes that do not divide evenly among blocks or workers.
SPLIT = {
    "vfi": "grid = { k_lag = 301, z = 9 }",
    "fem": "grid = { k_lag = 23, z = 13 }",
    "chebyshev": "grid = { k_lag = 11, z = 7 }",
    "smolyak": "level = 3",
}
# With full depreciation a policy reaches a distant slab, not a thin halo.
CASES = {"benchmark": "", "depreciating": "delta = 1"}
BLOCKS = 5
WORKERS = {"local": 1, "dask": 2, "mpi-1": 1, "mpi-2": 2, "mpi-3": 3}


def job(blocks):
    cases = "".join(f"[cases.{name}]\n{values}\n" for name, values in CASES.items())
    methods = "".join(f"[methods.{name}]\n{options}\nblocks = {blocks}\n" for name, options in SPLIT.items())
    return f'model = "growth"\n{cases}{methods}'


@pytest.fixture(scope="module")
def store_of(tmp_path_factory):
    """Each backend runs all the methods once."""
    folder = tmp_path_factory.mktemp("backends")
    (folder / "whole.toml").write_text(job(1))
    (folder / "split.toml").write_text(job(BLOCKS))

    @cache
    def store_of(backend):
        name, _, ranks = backend.partition("-")
        out = folder / f"{backend}.h5"
        if name in ("whole", "local"):
            return run_job(folder / ("whole.toml" if name == "whole" else "split.toml"), out, workers=2)
        flags = ("--backend", name, "--workers", WORKERS[backend], "--dashboard-address", 0)
        shell.run("run", "split.toml", "--out", out, *flags, under=mpiexec(ranks) if ranks else ())
        return hd.open_store(out)

    with closing(Shell(folder)) as shell:
        yield store_of


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", SPLIT)
@pytest.mark.parametrize("backend", WORKERS)
def test_a_split_solve_gives_the_policy_of_a_whole_one(store_of, backend, method, case):
    whole, split = store_of("whole"), store_of(backend)
    assert split.entry(method, case).diagnostics["workers"] == WORKERS[backend]
    for name, expected in whole.policy(method, case).variables.items():
        np.testing.assert_allclose(
            split.policy(method, case)[name], expected, rtol=1e-10, atol=1e-10, err_msg=name
        )
