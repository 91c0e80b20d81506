"""The growth model with leisure, against an independent Chebyshev solution."""

import json
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/growth.json").read_text())["policy"]

# Other names, another order, capital dated as it is used, and technology in levels.
RETYPED = """
var TFP Output Hours Cons Cap; varexo eps; predetermined_variables Cap;
parameters BET TAU THE ALP DEL RHO SIG;
BET = 0.9896; TAU = 2; THE = 0.357; ALP = 0.4; DEL = 0.0196; RHO = 0.95; SIG = 0.007;
model;
# MU = (Cons^THE*(1 - Hours)^(1 - THE))^(1 - TAU)/Cons;
# MU_next = (Cons(+1)^THE*(1 - Hours(+1))^(1 - THE))^(1 - TAU)/Cons(+1);
Cap(+1) + Cons = Output + (1 - DEL)*Cap;
log(TFP) = RHO*log(TFP(-1)) + eps;
Output = TFP*Cap^ALP*Hours^(1 - ALP);
MU = BET*MU_next*(ALP*Output(+1)/Cap(+1) + 1 - DEL);
Cons*Hours*(1 - THE) = THE*(1 - ALP)*Output*(1 - Hours);
end;
initval; TFP = 1; Output = 2; Hours = 0.3; Cons = 1; Cap = 20; end;
shocks; var eps; stderr SIG; end;
//! methods.vfi.reward = "(Cons^THE*(1 - Hours)^(1 - THE))^(1 - TAU)/(1 - TAU)"
//! methods.vfi.discount = "BET"
"""


def targets(case):
    """The largest log10 Euler error, and relative error in labour."""
    return (-7.5, 1e-7) if REFERENCE[case]["parameters"]["sigma"] < 0.01 else (-6, 5e-5)


@pytest.mark.parametrize("case", REFERENCE)
def test_every_calibration_solves_from_defaults(case):
    reference, (euler, labour) = REFERENCE[case], targets(case)
    solution = hd.solve(hd.load_model("growth", parameters=reference["parameters"]), "vfi")
    assert hd.euler_errors(solution, box=reference["box"], points=900)["max"] <= euler
    policy = solution.policy(k_lag=reference["k_lag"], z=reference["z"])
    np.testing.assert_allclose(policy["l"], reference["l"], rtol=labour)
    assert solution.diagnostics["share_outside_bounds"] == 0


@pytest.mark.parametrize("case", ["benchmark", "extreme"])
def test_the_model_retyped_has_the_same_solution(case):
    reference, (euler, labour) = REFERENCE[case], targets(case)
    given = reference["parameters"]
    solution = hd.solve(model_from(RETYPED, parameters={"TAU": given["tau"], "SIG": given["sigma"]}), "vfi")
    box = {"Cap_lag": reference["box"]["k_lag"], "TFP": tuple(np.exp(reference["box"]["z"]))}
    assert hd.euler_errors(solution, box=box, points=900)["max"] <= euler
    policy = solution.policy(Cap_lag=reference["k_lag"], TFP=np.exp(reference["z"]))
    np.testing.assert_allclose(policy["Hours"], reference["l"], rtol=labour)


@pytest.mark.parametrize(("chain", "nodes", "error"), [("rouwenhorst", 15, 2e-5), ("tauchen", 101, 1e-3)])
def test_markov_chains_come_near_the_reference(chain, nodes, error):
    reference = REFERENCE["benchmark"]
    solution = hd.solve(hd.load_model("growth"), "vfi", markov_chain=chain, grid={"k_lag": 100, "z": nodes})
    policy = solution.policy(k_lag=reference["k_lag"], z=reference["z"])
    np.testing.assert_allclose(policy["l"], reference["l"], rtol=error)


def test_rounding_does_not_spoil_a_very_fine_grid():
    solution = hd.solve(hd.load_model("growth"), "vfi", grid={"k_lag": 50_000})
    assert solution.diagnostics["euler_error_max"] < -10.5


def test_narrow_bounds_are_warned_of():
    with pytest.warns(hd.HpcdsgeWarning, match="lies outside the bounds: 'k_lag'"):
        solution = hd.solve(hd.load_model("growth"), "vfi", bounds={"k_lag": (22.5, 23.8)})
    assert solution.diagnostics["share_outside_bounds"] > 0.2
