"""The log-linear tables of Pérez-García (1998), appendix A, and rule (22) of Novales and others (1998)."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model.reading import read_model

# Each variable's response to k(-1), to z and, with money, to g.
# fmt: off
TABLES = [
    ("brock_mirman", {"eta": 0.5}, {"k": (0.9495, 0.0849), "c": (0.8361, 0.1742),
                                    "R": (-0.0222, 0.0348), "y": (0.36, 1)}),
    ("brock_mirman", {"eta": 1.5}, {"k": (0.9723, 0.0728), "c": (0.5210, 0.3403),
                                    "R": (-0.0222, 0.0348), "y": (0.36, 1)}),
    ("brock_mirman", {"eta": 3.0}, {"k": (0.9815, 0.0717), "c": (0.3940, 0.3557),
                                    "R": (-0.0222, 0.0348), "y": (0.36, 1)}),
    ("hansen", {"eta": 0.5}, {"k": (0.9418, 0.2063), "c": (0.8210, 0.4052), "y": (0.2702, 2.4176),
                              "N": (-0.1403, 2.2150), "R": (-0.0254, 0.0840), "x": (-1.3273, 8.2537)}),
    ("hansen", {"eta": 1.5}, {"k": (0.9418, 0.1382), "c": (0.3930, 0.3989), "y": (-0.0481, 1.7139),
                              "N": (-0.6376, 1.1155), "R": (-0.0364, 0.0596), "x": (-1.3273, 5.5276)}),
    ("hansen", {"eta": 3.0}, {"k": (0.9418, 0.1212), "c": (0.2206, 0.2526), "y": (-0.1763, 1.4304),
                              "N": (-0.8380, 0.6725), "R": (-0.0409, 0.0497), "x": (-1.3273, 4.8461)}),
    *(("cooley_hansen", {"g_ss": g}, {
        "k": (0.9418, 0.1552, 0.0271), "c": (0.5316, 0.4703, -0.4488), "y": (0.0550, 1.9417, -0.0555),
        "N": (-0.4766, 1.4715, -0.0867), "x": (-1.3273, 6.2091, 1.0850), "p": (-0.5316, -0.4703, 0.4488),
        "lambda": (-0.5316, -0.4703, -0.0312), "R": (-0.0328, 0.0675, -0.0019),
    }) for g in (1.015, 1.15)),
]
# fmt: on


@pytest.mark.parametrize(("name", "parameters", "table"), TABLES)
def test_log_linear_coefficients_are_the_printed_ones(name, parameters, table):
    form = hd.solve(hd.load_model(name, parameters=parameters), "perturbation", logs=True).uhlig
    for variable, expected in table.items():
        pair, row = ("PQ", {"stock": variable}) if variable == "k" else ("RS", {"other": variable})
        found = np.concatenate([form[matrix].sel(row) for matrix in pair])
        assert found == pytest.approx(expected, abs=5.01e-5)


def test_long_lags_and_direct_shocks_are_states_by_name():
    text = """var x y z; varexo e u; model; x = 0.5*x(-1) + 0.2*x(-2) + y; y = 0.5*y(+1) + z + u;
    z = 0.6*z(-1) + e; end;"""
    form = hd.solve(read_model(text, "lags"), "perturbation").uhlig
    assert form["stock"].values.tolist() == ["x", "x_lag"]
    assert form["process"].values.tolist() == ["z", "u"]
    np.testing.assert_allclose(form["P"], [[0.5, 0.2], [1, 0]], atol=1e-14)
    np.testing.assert_allclose(form["S"].sel(other="y"), [1 / 0.7, 1])
    np.testing.assert_allclose(form["N"], [[0.6, 0], [0, 0]], atol=1e-14)
