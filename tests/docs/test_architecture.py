"""What docs/architecture.md says of the code is so."""

import re
import runpy

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge import analysis, cli, methods, tasks
from tests.docs.test_pages import BLOCK, ROOT, text_of

PAGE = text_of("docs/architecture.md")
JOB = """model = "growth"
[methods.linear]
[methods.first]
method = "perturbation"
order = 1
[methods.second]
method = "perturbation"
order = 2
[analyses.risk]
scale = 2
[analyses.simulate]
periods = 30
[gaps.curvature]
between = ["linear", "second"]
"""


@pytest.fixture
def examples(tmp_path, monkeypatch):
    for mark, _, code in BLOCK.findall(PAGE):
        if mark:
            (tmp_path / mark.removeprefix("file: ")).write_text(code, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_the_added_method_analysis_and_task_work_in_a_job(examples, monkeypatch):
    monkeypatch.setitem(methods.METHODS, "linear", "linear_method")
    monkeypatch.setitem(analysis.ANALYSES, "risk", "risk_analysis")
    monkeypatch.setitem(tasks.KINDS, "gaps", runpy.run_path(examples / "gap_task.py")["Gap"])
    (examples / "job.toml").write_text(JOB)
    with hd.run_job(examples / "job.toml", examples / "job.h5") as store:
        paths = [store.analysis("simulate", label)["c"] for label in ("linear", "first")]
        np.testing.assert_allclose(*paths, rtol=1e-12)
        added, own = (store.solution(label).policy(k_lag=20, z=0.01) for label in ("linear", "first"))
        assert added == pytest.approx(own, rel=1e-12)
        largest = abs(store.analysis("risk", "second")["shift"]).max() / 2
        assert store.result("/growth/base/curvature")["gap"] == pytest.approx(largest.item())
        assert largest > 0


def test_the_added_command_runs(examples, monkeypatch, capsys):
    monkeypatch.setattr(cli, "__path__", [*cli.__path__, str(examples)])
    monkeypatch.setitem(cli.COMMANDS, "states", "list a model's states")
    assert cli.main(["states", "growth"]) == 0
    assert capsys.readouterr().out == "k_lag z\n"


def test_the_files_that_it_names_exist():
    paths = set(re.findall(r"`([\w/]+(?:\.py|\.mod|/))`", PAGE.partition("## Working on it")[0]))
    paths -= {"hpcdsge/", "language/", "transforms/", "steady/", "cli/states.py"}
    assert len(paths) > 40
    assert [path for path in paths if not (ROOT / "hpcdsge" / path).exists()] == []
