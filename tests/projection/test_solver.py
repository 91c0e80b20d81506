"""The Jacobian, the linear solvers, failures, refusals, checkpoints and storage."""

import pickle

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import ConvergenceError, InputError
from hpcdsge.methods.bounds.domain import solve_on_domain
from hpcdsge.methods.projection.tensor import system as systems
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.simulation.quadrature import quadrature_for
from tests.support.closed_forms import model_from
from tests.support.forward_models import TWO_CAPITALS

METHODS = ("fem", "chebyshev")


@pytest.mark.filterwarnings("ignore:the solution is inaccurate")
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("growth", "fem", {"grid": {"k_lag": 31, "z": 7}}),
        ("growth", "fem", {"grid": {"k_lag": 9, "z": 7}, "order": 2, "approximate": "expectations"}),
        ("cooley_hansen", "chebyshev", {"grid": {"k_lag": 5, "z": 4, "g": 3}}),
        (TWO_CAPITALS, "fem", {"grid": {"k_lag": 5, "h_lag": 6, "z": 3}}),
    ],
    ids=["linear", "quadratic", "two controls", "two endogenous states"],
)
def test_the_jacobian_is_exact(name, method, options):
    solution = hd.solve(model_from(name) if ";" in name else hd.load_model(name), method, **options)
    direction = np.random.default_rng(0).standard_normal(solution.table.shape)
    with systems.GalerkinSystem(
        solution.unknowns, solution.space, quadrature_for("projection", solution.model, 5)
    ) as system:
        up, down = (system.residual(solution.table + step * direction) for step in (1e-7, -1e-7))
        found = system.linearised(solution.table)((up - down) / 2e-7, 0)
    np.testing.assert_allclose(found, direction, atol=1e-4)


@pytest.mark.parametrize(("method", "grid"), [("fem", {}), ("chebyshev", {"k_lag": 12, "z": 10})])
def test_the_krylov_solver_agrees_with_lu(on_its_box, monkeypatch, method, grid):
    direct = on_its_box("case3", method, grid=grid)
    monkeypatch.setattr(systems, "_QUICK_OPERATIONS", 1e7 if method == "fem" else 2e5)
    monkeypatch.setattr(systems, "MOST_ENTRIES", 0)
    iterated = on_its_box("case3", method, grid=grid)
    assert direct.diagnostics["krylov_products"] == 0 < iterated.diagnostics["krylov_products"] < 400
    np.testing.assert_allclose(iterated.table, direct.table, atol=1e-10)


def test_lu_takes_over_from_a_slow_krylov_solver(on_its_box, monkeypatch):
    direct = on_its_box("case3", "fem")
    monkeypatch.setattr(systems, "_QUICK_OPERATIONS", 1e7)
    monkeypatch.setattr(systems, "_GMRES_LIMIT", 2)
    rescued = on_its_box("case3", "fem")
    assert 0 < rescued.diagnostics["krylov_products"] < 10
    np.testing.assert_allclose(rescued.table, direct.table, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_failure_names_the_equation_the_region_and_a_remedy(method):
    # With so little capital, output cannot pay for the least investment that is allowed.
    model = hd.load_model("irreversible_investment")
    with pytest.raises(ConvergenceError) as failure:
        hd.solve(model, method, bounds={"k_lag": (1e-4, 5), "z": (-0.1, 0.1)}, quadrature_nodes=3)
    for part in ("'euler' (line", "k_lag = ", "near its lower bound", "raise the lower bound of 'k_lag'"):
        assert part in str(failure.value)


def test_automatic_bounds_narrow_if_the_final_grid_fails(monkeypatch):
    model, refine = hd.load_model("growth"), Solver.refine
    low, high = hd.solve(model, "fem").bounds["z"]

    def failing_far_out(solver, space, *others):
        if space.box[1].high > 0.9 * high:
            raise ConvergenceError("too far out")
        return refine(solver, space, *others)

    monkeypatch.setattr(Solver, "refine", failing_far_out)
    assert hd.solve(model, "fem").bounds["z"] == pytest.approx((0.8 * low, 0.8 * high), rel=0.02)
    with pytest.raises(ConvergenceError, match="too far out"):
        hd.solve(model, "fem", bounds={"z": (low, high)})


def test_limits_that_are_not_met_raise(on_its_box):
    with pytest.raises(ConvergenceError, match=r"'euler' .* is worst, .* at k_lag = .*'max_iterations'"):
        on_its_box("extreme", "fem", max_iterations=1)
    with pytest.raises(ConvergenceError, match=r"3 × 3 nodes, and 1e-12 is out of reach"):
        on_its_box("benchmark", "chebyshev", grid={"k_lag": 3, "z": 3}, tolerance=1e-12)


@pytest.mark.parametrize(
    ("name", "method", "options", "message"),
    [
        ("growth", "fem", {"grid": {"k": 9}}, "unknown state 'k'"),
        ("growth", "fem", {"grid": {"z": 1}}, "grid.z"),
        ("growth", "fem", {"grid": {"z": 8}, "order": 2}, "odd number of nodes"),
        ("growth", "fem", {"grid": {"k_lag": 10**6, "z": 10**5}}, "GB of memory"),
        ("growth", "chebyshev", {"bounds": {"z": (1, 0)}}, "must be .low, high."),
        ("growth", "chebyshev", {"controls": ["c", "l"]}, "needs 1 different controls"),
        ("growth", "chebyshev", {"controls": ["c"], "approximate": "expectations"}, "not both"),
        ("nk_rotemberg", "chebyshev", {}, "at most 4 states.*use smolyak"),
    ],
)
def test_refusals(name, method, options, message):
    with pytest.raises(InputError, match=message):
        hd.solve(hd.load_model(name), method, **options)


@pytest.mark.parametrize("method", [*METHODS, "smolyak"])
def test_a_model_without_states_is_refused(method):
    with pytest.raises(InputError, match="no states"):
        hd.solve(model_from("var x; model; x = 0.5*x(+1) + 1; end; initval; x = 2; end;"), method)


def test_a_lost_worker_is_not_a_failed_attempt():
    attempts = []

    def attempt(model, box, nearby):
        attempts.append(box)
        raise WorkerLostError("gone")

    with pytest.raises(WorkerLostError):
        solve_on_domain(hd.load_model("growth"), {}, attempt)
    assert len(attempts) == 1


def test_a_paused_solve_goes_on(on_its_box, tmp_path):
    with pytest.raises(checkpoint.PausedError), checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: True):
        on_its_box("case3", "fem")
    with checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: False):
        resumed = on_its_box("case3", "fem")
    assert resumed.diagnostics["resumed"] == 1
    np.testing.assert_allclose(resumed.table, on_its_box("case3", "fem").table, atol=1e-10)


@pytest.mark.parametrize("name", ["growth", "irreversible_investment"])
@pytest.mark.parametrize("method", METHODS)
def test_paths_follow_the_policy_and_survive_storage(method, name):
    solution = hd.solve(hd.load_model(name), method, grid={"k_lag": 13, "z": 19})
    restored = pickle.loads(pickle.dumps(solution))
    innovations = np.random.default_rng(0).standard_normal((70, 20, 1))
    start = np.tile(solution.model.steady_state_point, (70, 1))
    variables, states = solution.paths(innovations, start)
    np.testing.assert_array_equal(restored.evaluate(states[:, 9].T), variables[:, 9].T)
    np.testing.assert_array_equal(restored.paths(innovations[66:67], start[:1])[0][0], variables[66])
    np.testing.assert_array_equal(states[:, 1:, 0], variables[:, :-1, solution.model.variables.index("k")])
    assert np.isnan(solution.policy(k_lag=[np.nan, -1, np.inf], z=0)["c"]).all()
