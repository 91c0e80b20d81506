"""Tolerances, starts, storage, checkpoints and backends."""

import pickle
import sys

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods.projection.ergodic.form import Form
from hpcdsge.methods.projection.ergodic.taylor import taylor_rules
from hpcdsge.model.reading import read_model
from hpcdsge.parallel import checkpoint, open_backend
from hpcdsge.parallel.local import LocalBackend
from tests.support.closed_forms import model_from
from tests.support.commands import mpiexec
from tests.support.ergodic import assert_same_policy, check_agreement, visited


def test_a_tolerance_is_met_by_a_larger_basis(solved):
    rough, refined = (solved("irreversible_investment", tolerance) for tolerance in (1e-3, 1e-6))
    assert rough.diagnostics["terms"] < refined.diagnostics["terms"]
    errors = [hd.euler_errors(each, points=500)["ergodic_max"].max() for each in (refined, rough)]
    assert errors[0] < np.log10(1e-6) < errors[1] < -3


@pytest.mark.parametrize("method", ["ergodic", "global"])
def test_a_tolerance_that_is_not_met_is_warned_of(load, method):
    with pytest.warns(hd.HpcdsgeWarning, match="the tolerance of 1e-18 was not met"):
        solution = hd.solve(load("growth"), method, tolerance=1e-18)
    assert solution.diagnostics["euler_error_max"] < -9


def test_a_paused_solve_goes_on(solved, tmp_path):
    refined = solved("irreversible_investment", 1e-6)
    with pytest.raises(checkpoint.PausedError), checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: True):
        hd.solve(refined.model, "ergodic", tolerance=1e-6)
    with checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: False):
        resumed = hd.solve(refined.model, "global", tolerance=1e-6)
    assert resumed.diagnostics["resumed"] == 1
    assert_same_policy(resumed, refined, visited(refined), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("method", "gamma"), [("fem", 2), ("ergodic", 2), ("ergodic", 2.02)])
def test_a_start_leads_to_the_same_solution(solved, method, gamma):
    """The start's controls hold the constraint's effect, which must not be counted twice."""
    expected = solved("irreversible_investment", 1e-3)
    options = {"tolerance": 1e-3} if method == "ergodic" else {}
    start = hd.solve(expected.model.with_parameters({"gamma": gamma}), method, **options)
    solution = hd.solve(expected.model, "ergodic", start=start, tolerance=3e-4)
    assert solution.diagnostics["start"] == method + " at gamma = 2.02" * (gamma != 2)
    states = visited(expected, 1000)
    assert_same_policy(solution, expected, states, ["c", "k"], rtol=3e-4)
    assert not np.array_equal(solution.policy(**states)["c"], expected.policy(**states)["c"])


SHARED = [("medium_nk", 1e-3), ("nominal_levels", 1e-7), ("yield_curve", 1e-6), ("nk_zlb", 1e-2)]


@pytest.mark.parametrize(("name", "tolerance"), SHARED)
def test_a_pickle_gives_the_same_policy_to_the_bit(solved, name, tolerance):
    solution = solved(name, tolerance)
    assert_same_policy(pickle.loads(pickle.dumps(solution)), solution, visited(solution), rtol=0)


@pytest.mark.parametrize(("name", "tolerance"), SHARED)
def test_a_point_does_not_depend_on_the_others_in_its_call(solved, name, tolerance):
    solution = solved(name, tolerance)
    states = np.array([*visited(solution, 1100, 20).values()])
    together, order = solution.evaluate(states), np.random.default_rng(0).permutation(1100)
    assert np.isfinite(together).all()
    states[:, order[5]] *= -1e3  # a neighbour at which the search fails
    for chosen in (order[:1], order[:33], order):
        kept = chosen != order[5]
        found = solution.evaluate(np.ascontiguousarray(states[:, chosen]))
        np.testing.assert_array_equal(found[:, kept], together[:, chosen[kept]])


@pytest.mark.parametrize(("name", "tolerance"), [("nominal_levels", 1e-7), ("irreversible_investment", 1e-3)])
def test_a_store_gives_the_same_policy_to_the_bit(solved, tmp_path, name, tolerance):
    solution = solved(name, tolerance)
    (tmp_path / "model.mod").write_text(solution.model.recipe.source.text)
    (tmp_path / "job.toml").write_text(f'model = "model.mod"\nmethods.ergodic.tolerance = {tolerance}')
    with hd.run_job(tmp_path / "job.toml", tmp_path / "job.h5", workers=1) as store:
        stored = store.solution()
    assert_same_policy(stored, solution, visited(solution), rtol=0)
    assert stored.bounds == solution.bounds


def test_a_model_without_shocks_is_refused():
    with pytest.raises(hd.InputError, match="no shock with a variance"):
        hd.solve(model_from("var x; varexo e; model; x = x(-1)/2 + x(+1)^2 + e; end;"), "ergodic")


def test_threads():
    check_agreement(LocalBackend(2), processes=1)


def test_dask():
    with open_backend("dask", workers=2, dashboard_address="0") as backend:
        check_agreement(backend, processes=2)


def test_mpi(shell):
    process = shell.spawn(*mpiexec(2), sys.executable, "-m", "tests.support.ergodic", 2)
    assert process.finish().count("all agree") == 1


@pytest.mark.parametrize(("size", "control"), [(0.01, "d"), (0.2, "marginal")])
def test_marginal_utility_is_approximated_where_consumption_could_fall_below_subsistence(size, control):
    text = f"""var c marginal d z; varexo e;
        model; marginal = (c - 0.7)^(-2.5); marginal = (1 + 0.192*d)*marginal(+1);
        c = 1 + z + d - d(-1)/0.96; z = 0.5*z(-1) + e; end;
        initval; c = 1; marginal = 20; end; shocks; var e; stderr {size}; end;"""
    assert taylor_rules(Form(read_model(text, "debt")), 3)[0].names == [control]
