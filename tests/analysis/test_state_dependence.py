"""Responses from where a constraint binds, multipliers, and the lengths of spells, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

import hpcdsge as hd

FLOOR = """var r q z; varexo e; parameters rho sd; rho = 0.8; sd = 0.5;
model; [name='floor'] r = max(0, 1 + z); q = 0.9*(2 + z(+1)); z = rho*z(-1) + sd*e; end;
steady_state_model; z = 0; r = 1; q = 1.8; end; shocks; var e = 1; end;"""
SPREAD, DATES = 0.5 / 0.6, np.arange(4)[:, None]


@pytest.fixture(scope="module")
def floor(tmp_path_factory):
    (path := tmp_path_factory.mktemp("floor") / "floor.mod").write_text(FLOOR)
    return hd.solve(hd.load_model(path), "fem")


def mean_rate(z, shocks):
    """After so many unknown shocks."""
    std = SPREAD * np.sqrt(1 - 0.64**shocks) + 1e-12
    return (1 + z) * norm.cdf((1 + z) / std) + std * norm.pdf((1 + z) / std)


@pytest.mark.parametrize(("start", "low", "high"), [("binding", -9, -1), ("slack", -1, 9), ("q > 1.8", 0, 9)])
def test_a_response_is_averaged_over_the_states_that_are_asked_for(floor, start, low, high):
    low, high = norm.cdf([low, high], scale=SPREAD)
    z = SPREAD * norm.ppf(low + (high - low) * (np.arange(2000) + 0.5) / 2000)
    baseline = mean_rate(0.8**DATES * z, DATES + 1)
    by_state = mean_rate(0.8**DATES * (z + 1), DATES) - baseline
    found = hd.irf(floor, "e", 2, 4, start=start, variables=["r/2"], baseline=True, bands=[0.25, 0.75])
    for name, right in (("r÷2", by_state), ("r÷2_baseline", baseline)):
        assert (abs(found[name] - right.mean(axis=1) / 2) < 4 * found[f"{name}_sampling_error"] + 1e-4).all()
    assert found["r÷2_band"].values == pytest.approx(
        np.quantile(by_state / 2, [0.25, 0.75], axis=1).T, abs=0.04
    )
    assert found.attrs["share_of_states"] == pytest.approx(high - low, abs=0.04)


def test_per_cent_is_of_the_baseline(floor):
    found = hd.irf(floor, "e", periods=2, start={"z": 1}, variables=["q", "z"], percent=True, replications=8)
    assert found["q"].values == pytest.approx(
        100 * 0.5 * 0.8 ** np.array([1, 2]) / (2 + 0.8 ** np.array([1, 2]))
    )
    assert found["z"].values == pytest.approx([50, 40])


@pytest.mark.parametrize("simulate", [False, True])
def test_multipliers_match_their_closed_form(tmp_path, simulate):
    """Consumption follows last period's income, so y = 0.6 y(-1) + g."""
    (path := tmp_path / "spending.mod").write_text(
        "var y c g; varexo e; model; y = c + g; c = 0.6*y(-1); g = 0.5*g(-1) + e; end;shocks; var e = 4; end;"
    )
    solution, dates = hd.solve(hd.load_model(path), "perturbation"), np.arange(1, 201)
    found = hd.irf(
        solution,
        periods=200,
        variables=["c"],
        multiplier=["y", "g"],
        multiplier_discount=0.9,
        simulate=simulate,
    )
    output = np.cumsum(0.9**dates * (0.6**dates - 0.5**dates) / 0.1)
    assert found["multiplier"].values == pytest.approx(output / np.cumsum(0.9**dates * 0.5 ** (dates - 1)))
    assert found["multiplier"].values[[0, -1]] == pytest.approx([1, 1 / (1 - 0.54)])


def test_spells_of_independent_draws_are_geometric(floor):
    """The paths are so short that counting every spell would favour the brief ones."""
    solution = hd.solve(floor.model.with_parameters({"rho": 0, "sd": 10}), "fem")
    found, chance = hd.analyse(solution, "constraints", periods=20, replications=3000), norm.cdf(-0.1)
    gaps = found["spell_share"] - chance ** (found["length"] - 1) * (1 - chance)
    assert (abs(gaps) < 4 * found["spell_share_sampling_error"] + 1e-3).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"start": "bindng"}, hd.InputError, "did you mean 'binding'"),
        ({"start": "z + 1"}, hd.InputError, "or a condition"),
        ({"start": "q(-1) > 0"}, hd.InputError, "neither a variable of today nor a state"),
        ({"bands": [0.5]}, hd.InputError, "over the starting states"),
        ({"start": "r < 0"}, hd.ComputationError, "holds at only 0 of"),
    ],
)
def test_a_start_that_cannot_be_had_is_named(floor, monkeypatch, options, error, message):
    monkeypatch.setattr("hpcdsge.simulation.responses._MOST_DRAWS", 2048)
    with pytest.raises(error, match=message):
        hd.irf(floor, **options)
