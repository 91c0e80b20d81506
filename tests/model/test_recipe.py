"""A transformed model stays transformed wherever it goes."""

import math
import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model import model_file
from hpcdsge.model.transforms import TRANSFORMS
from hpcdsge.runner.reading import read_job
from hpcdsge.runner.running import Request, run
from hpcdsge.symbolic.expression import leaves
from tests.support.commands import mpiexec
from tests.support.squares import TRENDING, answers, check_workers, solved, squared_model, transformed


def output(saving):
    g = math.exp(0.01)
    return ((saving / g**0.3 / (1 - 0.9 / g)) ** (1 / 0.7) / g) ** 0.3


def test_transforms_act_in_turn():
    model = squared_model()
    assert model.steady_state["square"] == pytest.approx(output(0.2) ** 2)
    assert not any("A" in equation for equation in solved(model)[0])


def test_options_are_transformed_like_the_equations():
    model = squared_model()
    held = leaves(model.expression("k(-1)", "an option"))  # k(-1)·A(-1), which is k(-1)/g
    assert {(leaf.name, leaf.shift) for leaf in held} == {("k", -1), ("g", 0)}


def test_a_pickle_keeps_the_transforms():
    model = squared_model()
    assert solved(pickle.loads(pickle.dumps(model))) == solved(model)


def test_other_parameters_keep_the_transforms():
    model = squared_model()
    other = model.with_parameters({"s": 0.3})
    assert other.steady_state["square"] == pytest.approx(output(0.3) ** 2)
    (equations, policy), expected = solved(other.with_parameters({"s": 0.2})), solved(model)
    assert equations == expected[0]
    np.testing.assert_allclose(policy, expected[1], rtol=1e-10)


def test_a_dask_worker_keeps_the_transforms():
    with hd.open_backend("dask", workers=1, dashboard_address="0") as backend:
        check_workers(backend)


def test_an_mpi_rank_keeps_the_transforms(shell):
    assert "all is well" in shell.spawn(*mpiexec(2), sys.executable, "-m", "tests.support.squares").finish()


def test_a_store_and_its_keys_keep_the_transforms(tmp_path, monkeypatch):
    (tmp_path / "trending.mod").write_text(TRENDING)
    (tmp_path / "job.toml").write_text('model = "trending.mod"\n[methods.perturbation]\norder = 2')
    plain = read_job(tmp_path / "job.toml")
    (study,) = plain.studies
    subject = replace(study.subject, recipe=transformed(study.subject.recipe))
    job = replace(plain, studies=(replace(study, subject=subject),))
    assert next(job.tasks()).key != next(plain.tasks()).key
    run(lambda: job, tmp_path / "job.h5", Request())
    with hd.open_store(tmp_path / "job.h5") as store:
        assert answers(store.solution()) == solved(store.model()) == solved(squared_model())
        monkeypatch.delitem(TRANSFORMS, "square")
        monkeypatch.setattr(model_file, "_in_use", {})
        model_file.model_file.cache_clear()
        with pytest.raises(hd.InputError, match="unknown transform 'square'"):
            store.solution()
