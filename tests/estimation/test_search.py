"""Global searches, failed draws, identification, and resuming."""

import threading
import warnings

import numpy as np
import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.estimation.moments.prediction import Predictor
from hpcdsge.model.reading import read_model
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.local import LocalBackend
from tests.support.commands import wait_for
from tests.support.estimation import FREE, small_data, small_model

# The targets are met at a = 4 only, and the objective has a local minimum in every wave.
WAVES = (
    "var x y; varexo e; parameters a; a = 0; model; x = sin(3*a) + e; y = a/10; end; shocks; var e = 1; end;"
)
WAVE_TARGETS = {"mean(x)": (np.sin(12), 1), "mean(y)": (0.4, 1)}
# No steady state for a < 0, and no stable solution for rho > 1.
FRAGILE = """var x; varexo e; parameters a rho; a = 1; rho = 0.5;
model; x^2 = (1 - rho)*a + rho*x(-1)^2 + e; end;
steady_state_model; x = sqrt(a); end; shocks; var e = 1e-6; end;"""


@pytest.mark.parametrize(
    "options", [{"starts": 6}, {"optimiser": "cma", "population": 40, "generations": 20}]
)
def test_a_global_search_leaves_a_local_minimum(options):
    model, free = read_model(WAVES, "waves"), {"a": (-2.2, -5, 5)}
    assert hd.estimate(model, WAVE_TARGETS, "gmm", free, order=1)["estimate"].item() < 0
    state = np.random.get_state()[1].copy()
    assert hd.estimate(model, WAVE_TARGETS, "gmm", free, order=1, **options)[
        "estimate"
    ].item() == pytest.approx(4)
    np.testing.assert_array_equal(np.random.get_state()[1], state)


@pytest.mark.parametrize("start", [(2.0, 0.1), (-1.0, 0.5), (1.0, 1.4)])
def test_draws_without_a_solution_are_counted(start):
    free = {"a": (start[0], -3, 3), "rho": (start[1], 0, 1.5)}
    targets = {"mean(x^2)": 0.25, "autocorr(x,1)": 0.98}
    result = hd.estimate(read_model(FRAGILE, "fragile"), targets, "gmm", free, order=1, starts=3)
    np.testing.assert_allclose(result["estimate"], [0.25, 0.98], rtol=1e-3)
    counts = [int(part.split()[0]) for part in result.attrs["failures"].split("; ")]
    assert sum(counts) == result.attrs["failed_evaluations"] < result.attrs["evaluations"]
    assert "no steady state" in result.attrs["failures"]
    assert "no unique stable solution" in result.attrs["failures"]
    assert ("began elsewhere" in result.attrs["note"]) == (start != (2.0, 0.1))


def test_bounds_with_no_solution_are_an_error():
    with pytest.raises(hd.ComputationError, match=r"nor at 256 other points.*no stable solution"):
        hd.estimate(small_model(), {"mean(x)": 1}, "gmm", {"rho": (1.5, 1.1, 2)})


def test_a_minimum_beyond_the_stable_region_is_not_passed_off_as_interior():
    text = (
        "var x; varexo e; parameters a; a = 0; model; x - a = a*(x(+1) - a) + e; end; shocks; var e = 1; end;"
    )
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        result = hd.estimate(
            read_model(text, "edge"), {"mean(x)": 2}, "gmm", {"a": (0.2, 0, 3)}, covariance=[[1]]
        )
    assert "no answer for a small change of 'a'" in str(caught[0].message)
    assert result["estimate"].item() == pytest.approx(1, abs=1e-4)
    assert np.isnan(result["std_error"].item())


def test_too_few_iterations_raise():
    with pytest.raises(ConvergenceError, match="where it stopped: mu = "):
        hd.estimate(small_model(), small_data(500), "gmm", FREE, max_iterations=2)


@pytest.mark.parametrize("method", ["gmm", "smm"])
def test_unidentified_parameters_are_named_and_the_others_keep_their_errors(method):
    data, extra = small_data(2000), {"idle": (1.0, 0, 2), "e.std": (0.7, 0.1, 3)}
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        result = hd.estimate(small_model(), data, method, FREE | extra)
    assert [str(warning.message).partition(":")[0] for warning in caught] == [
        "the moments do not identify 'idle'",
        "the moments do not identify 'sigma', 'e.std'",
    ]
    sound = hd.estimate(small_model(), data, method, FREE)
    known = {"parameter": ["mu", "rho", "bend"]}
    np.testing.assert_allclose(result["std_error"].sel(known), sound["std_error"].sel(known), rtol=1e-3)
    assert np.isnan(result["std_error"].drop_sel(known)).all()
    assert result["identified"].values.tolist() == [True, True, False, True, False, False]
    assert result["degrees_of_freedom"] == sound["degrees_of_freedom"]


def test_a_parameter_that_moves_only_rounding_is_not_identified():
    """Risk aversion has no part in the steady state, but it passes through the solver."""
    with pytest.warns(hd.HpcdsgeWarning, match="do not identify 'tau'"):
        hd.estimate(
            hd.load_model("growth"),
            {"mean(k)": 23, "mean(l)": 0.3, "std(z)": 0.02},
            "gmm",
            {"beta": (0.98, 0.9, 0.999), "tau": (2, 1.1, 10)},
            order=1,
        )


def test_identities_in_the_data_are_warned_of():
    model = hd.load_model("growth")
    data = hd.simulate(hd.solve(model, "perturbation", order=2), 1000)[["c", "i", "y"]]
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        result = hd.estimate(model, data, "gmm", {"rho": (0.9, 0, 0.999)}, sampling="newey_west")
    assert "singular" in str(caught[0].message)
    assert result["estimate"].item() == pytest.approx(0.95, abs=0.02)


def test_what_the_solver_warns_of_is_heard_once():
    text = "var x y; varexo e; parameters a; a = 1; model; x = a + e; y = max(x, 0); end;"
    with warnings.catch_warnings(record=True, action="always") as caught:
        hd.estimate(read_model(text, "kinked"), {"mean(y)": 2}, "gmm", {"a": (1, 0.5, 3)})
    assert len(caught) == 1
    assert "kink" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:Newey-West")
@pytest.mark.parametrize("options", [{"starts": 3}, {"optimiser": "cma", "generations": 5}])
def test_a_paused_search_goes_on_to_the_same_result(options, tmp_path, monkeypatch):
    fixed = {"periods": 300, "sampling": "newey_west"}

    def run(threads):
        data, backend = small_data(300), LocalBackend(threads)
        return hd.estimate(small_model(), data, "smm", FREE, backend=backend, **fixed, **options)

    whole, steps, threads = run(1), [], threading.active_count()
    with (
        progress.listening(steps.append),
        checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: steps[-1].stage == "step 2"),
        pytest.raises(checkpoint.PausedError),
    ):
        run(1)
    wait_for(lambda: threading.active_count() <= threads)

    calls, predict = [], Predictor.__call__
    monkeypatch.setattr(Predictor, "__call__", lambda *args: calls.append(1) or predict(*args))
    with checkpoint.saving_to(tmp_path / "saved", 1e9, lambda: False):
        xr.testing.assert_equal(run(2), whole)
    assert len(calls) == whole.attrs["evaluations"] - steps[-1].iteration + 1  # and one for the warnings
