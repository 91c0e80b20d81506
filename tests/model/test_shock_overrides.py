"""A shock's size and shape, set from outside as a parameter is."""

import pickle

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model.reading import read_model

TEXT = """
var x y z; varexo e u v;
model; x = e; y = u; z = v; end;
shocks; var e; stderr 0.1; var u = 4; corr e, u = 0.5; end;
"""


def test_a_size_keeps_the_correlation_and_may_be_new():
    model = read_model(TEXT, "three", {"e.std": 3.0, "v.std": 0.5})
    expected = [[9, 3, 0], [3, 4, 0], [0, 0, 0.25]]
    np.testing.assert_allclose(model.shocks.covariance, expected)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).shocks.covariance, expected)


def test_a_shape_replaces_one_number_of_a_distribution_or_implies_it():
    nig = {"distribution": "nig", "skew": 0.2, "tail": 1.5}
    given = hd.load_model("growth", shocks={"e": nig}).with_parameters({"e.tail": 2.0})
    implied = hd.load_model("growth", parameters={"e.skew": 0.2, "e.tail": 2.0})
    assert given.shocks.distributions == implied.shocks.distributions
    assert (given.shocks.distributions["e"].skew, given.shocks.distributions["e"].tail) == (0.2, 2.0)


@pytest.mark.parametrize(
    ("name", "cause"), [("e.std", "0 or more"), ("e.size", r"e\.std"), ("e.skew", "'tail'")]
)
def test_wrong_numbers_of_a_shock(name, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.load_model("growth", parameters={name: -1.0})
