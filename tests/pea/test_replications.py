"""Many replications: their spread, the choice among them, failures, and the store."""

import pickle

import numpy as np
import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge import progress
from hpcdsge.errors import HpcdsgeWarning, InputError
from hpcdsge.parallel.local import LocalBackend
from tests.support.commands import mpiexec

pytestmark = pytest.mark.filterwarnings("ignore:sampling noise")
CRITERIA = ("coefficients", "transitory", "permanent")
JOB = 'model = "cooley_hansen"\nseed = 4\n[methods.pea]\nreplications = 23\nperiods = 10_001\nblocks = 7\n'


@pytest.fixture(scope="module")
def model():
    return hd.load_model("hansen")


@pytest.fixture(scope="module")
def solution(model):
    return hd.solve(model, "pea", replications=40, periods=5000, horizon=30)


def test_the_spread_falls_with_the_root_of_the_length(model):
    records = [hd.solve(model, "pea", replications=100, periods=n).to_dataset() for n in (2000, 32_000)]
    short, long = (record["response"].sel(kind="transitory", variable="k", period=20) for record in records)
    assert short.std() / long.std() == pytest.approx(4, rel=0.25)
    assert abs(short.median() - long.median()) < 0.4 * short.std()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_nearest_to_the_median_is_returned(model, criterion):
    solution = hd.solve(model, "pea", replications=21, periods=5000, select=criterion)
    record = solution.to_dataset()
    numbers = (
        record["coefficients"] if criterion == "coefficients" else record["response"].sel(kind=criterion)
    )
    distances = np.linalg.norm(numbers.values[:, 0] - np.median(numbers.values[:, 0], axis=0), axis=1)
    assert record["choice"].sel(criterion=criterion).values.tolist() == [
        distances.argmin(),
        distances.argmax(),
    ]
    assert solution.diagnostics["selected_replication"] == distances.argmin()
    (found,) = solution.coefficients.values()
    assert list(found.values()) == record["coefficients"].values[distances.argmin(), 0].tolist()


def test_responses_are_those_of_each_replications_own_solution(solution):
    responses, other = (
        solution.to_dataset()["response"].sel(replication=7, variable="k"),
        solution.replication(7),
    )
    # A permanent shock is one that later innovations keep from decaying.
    for kind, later in {"transitory": 0, "permanent": 1 - 0.95}.items():
        shocked, calm = (hd.simulate(other, shocks={"e": e})["k"] for e in ([1] + [later] * 29, [0] * 30))
        np.testing.assert_allclose(responses.sel(kind=kind), (shocked - calm).values.ravel(), rtol=1e-9)


def test_bands_and_errors(solution):
    record = solution.to_dataset()
    band = record["band"].sel(quantile=[0.025, 0.5, 0.975])
    np.testing.assert_allclose(band, np.quantile(record["response"], [0.025, 0.5, 0.975], axis=0))
    error, distance = record["error"].sel(extreme="nearest"), record["distance"]
    np.testing.assert_array_equal(error.sel(count=1), distance.sel(replication=0))
    np.testing.assert_array_equal(error.sel(count=40), distance.min("replication"))


def test_a_replication_depends_on_its_seed_and_number_alone(model, solution):
    def first_three(**options):
        return hd.solve(model, "pea", periods=5000, replications=3, **options).to_dataset()["centred"].values

    np.testing.assert_array_equal(first_three(), solution.to_dataset()["centred"][:3])
    assert len(np.unique([first_three(), first_three(seed=1)])) == 2 * 3 * 6


def test_failures_are_counted_and_kept(model, solution):
    passes = solution.to_dataset()["iterations"].values
    most = int(np.median(passes))
    failing = passes > most
    with pytest.warns(HpcdsgeWarning, match=f"{failing.sum()} of 40 replications failed.*do not settle"):
        cut = hd.solve(model, "pea", replications=40, periods=5000, max_iterations=most)
    record = cut.to_dataset()
    assert cut.diagnostics["failed_replications"] == failing.sum() > 0
    np.testing.assert_array_equal(record["failure"] != "", failing)
    np.testing.assert_array_equal(record["centred"][~failing], solution.to_dataset()["centred"][~failing])
    assert np.isnan(record["coefficients"][failing]).all()
    assert np.isfinite(record["band"]).all()
    assert not failing[record["choice"]].any()
    with pytest.raises(InputError, match="has no solution: the coefficients do not settle"):
        cut.replication(int(failing.argmax()))
    with pytest.raises(InputError, match="from 0 to 39"):
        cut.replication(40)


def test_progress_is_reported(model):
    steps = []
    with progress.listening(steps.append):
        hd.solve(model, "pea", replications=8, periods=2000, blocks=2, backend=LocalBackend(3))
    assert [step.stage for step in steps] == ["4 of 8 replications", "8 of 8 replications"]


def test_a_solution_travels_with_all_its_replications(solution):
    xr.testing.assert_identical(pickle.loads(pickle.dumps(solution)).to_dataset(), solution.to_dataset())


@pytest.mark.xdist_group("backends")
@pytest.mark.parametrize(("backend", "count"), [("local", 3), ("dask", 2), ("mpi", 3)])
def test_every_backend_gives_the_same_bits(shell, backend, count):
    alone = hd.solve(
        hd.load_model("cooley_hansen"),
        "pea",
        replications=23,
        periods=10_001,
        seed=4,
        backend=LocalBackend(1),
    )
    (shell.folder / "pea.toml").write_text(JOB)
    flags = "--backend", backend, "--workers", count, "--dashboard-address", 0
    shell.run("run", "pea.toml", "--out", "pea.h5", *flags, under=mpiexec(count) if backend == "mpi" else ())
    with hd.open_store(shell.folder / "pea.h5") as store:
        stored = store.solution("pea")
        assert (store.entry("pea").diagnostics["workers"] > 1) == (backend != "local")
    xr.testing.assert_identical(stored.to_dataset(), alone.to_dataset())
    assert stored.policy(k_lag=11, z=1, g=1) == alone.policy(k_lag=11, z=1, g=1)
