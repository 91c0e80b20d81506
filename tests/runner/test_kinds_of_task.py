"""A task that needs others, added from outside the runner."""

import sys

import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge import methods
from hpcdsge.errors import ComputationError
from hpcdsge.tasks import KINDS, Task
from tests.support.commands import mpiexec
from tests.support.gaps import Gap

# The gap comes first, and still waits for the others.
JOB = """model = "growth"
[gaps.curvature]
between = ["first", "second"]
variable = "c"
[sweep]
tau = [2, 3, 5]
[methods.first]
method = "perturbation"
order = 1
[methods.second]
method = "perturbation"
order = 2
[analyses.moments]
"""
CASES = {f"base,tau={tau}": tau for tau in (2, 3, 5)}


@pytest.fixture(autouse=True)
def job(shell, monkeypatch):
    monkeypatch.setitem(KINDS, "gaps", Gap)
    (path := shell.folder / "gaps.toml").write_text(JOB)
    return path


@pytest.fixture
def solves(monkeypatch):
    made, solve = [], methods.solve
    monkeypatch.setattr(methods, "solve", lambda *args, **given: made.append(given) or solve(*args, **given))
    return made


def assert_right_gaps(folder, order=2):
    with hd.open_store(folder / "results/gaps.h5") as store:
        for case, tau in CASES.items():
            model = hd.load_model("growth", {"tau": tau})
            k = [share * model.steady_state["k"] for share in (0.5, 1, 1.5)]
            first, second = (
                hd.solve(model, "perturbation", order=n).policy(k_lag=k, z=0) for n in (1, order)
            )
            expected = abs(first["c"] - second["c"]).max()
            assert expected > 1e-3
            assert store.result(f"/growth/{case}/curvature")["gap"] == pytest.approx(expected, rel=1e-12)
        return [task for task in store.tasks() if task.kind == "gaps"]


@pytest.mark.parametrize("backend", ["local", "dask", "mpi"])
def test_a_task_that_needs_two_others_runs_on_every_backend(shell, backend):
    flags = "--backend", backend, "--workers", 2, "--dashboard-address", 0
    launcher = mpiexec(2) if backend == "mpi" else ()
    process = shell.spawn(*launcher, sys.executable, "-m", "tests.support.gaps", "run", "gaps.toml", *flags)
    assert "9 tasks" in process.finish()
    gaps = assert_right_gaps(shell.folder)
    assert [(task.path, task.name) for task in gaps] == [
        (f"/growth/{c}/curvature", "curvature") for c in CASES
    ]
    processes = {task.attrs["process"] for task in gaps}
    assert (processes == {process.popen.pid}) == (backend == "local")


def test_the_store_keeps_the_kinds_apart(hpcdsge, shell):
    hpcdsge("run", "gaps.toml")
    with hd.open_store("results/gaps.h5") as store:
        assert [entry.label for entry in store] == 3 * ["first", "second"]
        first, _, gap, *_ = store.tasks()
        assert (first.kind, first.name, [*first.groups]) == (
            "methods",
            "perturbation",
            ["solution", "policy"],
        )
        assert [(task.kind, task.name) for task in first.subtasks.values()] == [("analyses", "moments")]
        assert (gap.subtasks, gap.failure, gap.attrs["seconds"] > 0) == ({}, None, True)
        with pytest.raises(hd.InputError, match="unknown label 'curvature'"):
            store.solution("curvature", "base,tau=2")
        for path in ("/growth/nothing", "/growth/base,tau=2/parameters", "", None):
            with pytest.raises(hd.InputError, match="holds no group"):
                store.result(path)
    hpcdsge("report", "results/gaps.h5")


def test_a_task_is_done_again_when_one_that_it_needs_changes(hpcdsge, shell, job, solves):
    hpcdsge("run", "gaps.toml")
    job.write_text(JOB + '[gaps.hours]\nbetween = ["first", "second"]\nvariable = "l"')
    assert "Reusing 9 finished tasks; 3 are left" in hpcdsge("run", "gaps.toml", "--update")
    assert len(solves) == 6
    job.write_text(JOB.replace("order = 2", "order = 3"))
    assert "Reusing 3 finished tasks; 6 are left" in hpcdsge("run", "gaps.toml", "--update")
    assert_right_gaps(shell.folder, order=3)


def test_the_parts_of_an_array_never_wait_for_each_other(hpcdsge, shell, solves):
    for part in ("2/2", "1/2"):
        hpcdsge("run", "gaps.toml", "--part", part)
    assert "Reusing 9 finished tasks; 0 are left" in hpcdsge("run", "gaps.toml")
    assert len(solves) == 6
    assert_right_gaps(shell.folder)


def test_a_task_fails_with_the_one_that_it_needs(hpcdsge, job):
    job.write_text(JOB.replace("tau = [2, 3, 5]", "rho = [0.9, 1.1]"))
    assert "6 tasks, 3 failed" in hpcdsge("run", "gaps.toml", status=1)
    with hd.open_store("results/gaps.h5") as store:
        assert store.result("/growth/base,rho=0.9/curvature")["gap"] > 0
        with pytest.raises(ComputationError, match=r"it needs first, which failed: .*stable"):
            store.result("/growth/base,rho=1.1/curvature")


class Doubled(Task):
    @property
    def needs(self):
        return [self.sibling(self.step.options["of"])]

    def check(self, model, backend, cases):
        return True

    def run(self, model, needed, backend):
        return xr.Dataset({"gap": 2 * needed[0]["gap"]})


def test_needs_may_form_a_chain(hpcdsge, job, monkeypatch):
    monkeypatch.setitem(KINDS, "doubles", Doubled)
    job.write_text(JOB + '[doubles.fourfold]\nof = "twofold"\n[doubles.twofold]\nof = "curvature"')
    hpcdsge("run", "gaps.toml")
    with hd.open_store("results/gaps.h5") as store:
        once, fourfold = (store.result(f"/growth/base,tau=3/{label}") for label in ("curvature", "fourfold"))
    assert fourfold["gap"] == 4 * once["gap"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"second"]', '"secnd"]', "line 2: unknown label 'secnd'; did you mean 'second'?"),
        ('"second"]', '"curvature"]', "line 2: these tasks wait for each other: curvature needs curvature"),
        ('variable = "c"', 'variable = "cc"', "line 4: unknown variable 'cc'"),
        ("gaps.curvature", "gaps.first", "line 2: two tasks have the label 'first'"),
    ],
)
def test_a_mistake_is_named_before_any_work(hpcdsge, job, solves, old, new, message):
    job.write_text(JOB.replace(old, new))
    assert message in hpcdsge("run", "gaps.toml", status=2)
    assert not solves
