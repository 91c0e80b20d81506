"""What `solve` does with `start`, whatever the method."""

import sys
from types import SimpleNamespace

import pytest

import hpcdsge as hd
from hpcdsge import methods
from hpcdsge.methods import perturbation

TEXT = "var {names}; varexo e; model; x = 0.5*x(-1) + e; {rest} end; shocks; var e; stderr 0.1; end;"


@pytest.fixture
def starts(monkeypatch):
    """The starts that the method "warm" is given."""
    given = []

    def solve(model, options, backend, start):
        given.append(start)
        return perturbation.solve(model, options, backend)

    module = SimpleNamespace(Options=perturbation.Options, check=perturbation.check, solve=solve)
    monkeypatch.setitem(sys.modules, "warm", module)
    monkeypatch.setitem(methods.METHODS, "warm", "warm")
    return given


def test_the_start_reaches_the_method_and_is_no_option(starts):
    model = hd.load_model("growth")
    cold = hd.solve(model, "warm")
    warm = hd.solve(model.with_parameters({"tau": 3}), "warm", start=cold)
    assert starts == [None, cold]
    assert warm.options == cold.options


def test_a_local_method_refuses_a_start(starts):
    model = hd.load_model("growth")
    with pytest.raises(hd.InputError, match=r"eigen cannot start from .* that can are .*warm"):
        hd.solve(model, "eigen", start=hd.solve(model, "warm"))
    with pytest.raises(hd.InputError, match=r"start must be a solution, .* not a str"):
        hd.solve(model, "warm", start="old.h5")


@pytest.mark.parametrize(
    ("names", "rest", "message"),
    [
        ("x y", "y = 0.1*y(-1) + x;", "states, but this solution of other also has y"),
        ("x w", "w = 2*x;", "variables, but this solution of other lacks y and also has w"),
        ("y x", "y = 2*x;", "variables, but this solution of other declares them in another order"),
    ],
)
def test_a_start_must_have_the_models_names(starts, tmp_path, names, rest, message):
    (tmp_path / "own.mod").write_text(TEXT.format(names="x y", rest="y = 2*x + 0.1*y(+1);"))
    (tmp_path / "other.mod").write_text(TEXT.format(names=names, rest=rest))
    start = hd.solve(hd.load_model(tmp_path / "other.mod"), "perturbation")
    with pytest.raises(hd.InputError, match=message):
        hd.solve(hd.load_model(tmp_path / "own.mod"), "warm", start=start)
