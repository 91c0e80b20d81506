"""Solves of a job that start from another label's solution, a stored one, or a neighbouring case's."""

import re
from pathlib import Path

import pytest

import hpcdsge as hd
from hpcdsge.errors import InputError
from hpcdsge.methods import METHODS
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner.checking import check_job
from hpcdsge.runner.document import Document
from hpcdsge.runner.reading import job_from
from tests.support.commands import mpiexec

ROOT = Path(__file__).parents[2]
ONE = 'model = "growth"\n[methods.lineage]\n'
SWEEP = f"""{ONE}[methods.next]
method = "lineage"
start = "lineage"
[sweep]
rho = [0.7, 0.1, 0.5, 0.3, 0.2, 0.6, 0.4]
"""
MIDDLES = {0.1: [0.3], 0.2: [0.3], 0.3: [], 0.4: [0.3], 0.5: [0.3], 0.6: [], 0.7: [0.6]}
STORED = ONE + 'start = {store = "old.h5", case = "low"}\n'
OLD = ONE + "[cases.low]\nrho = 0.2\n[cases.bad]\nrho = 0.13\n"


@pytest.fixture(autouse=True)
def method(monkeypatch):
    monkeypatch.setitem(METHODS, "lineage", "tests.support.lineage")


@pytest.fixture
def run(hpcdsge):
    def run(text, *flags, out="out.h5", status=0):
        Path("own.toml").write_text(text)
        return hpcdsge("run", "own.toml", "--out", out, *flags, status=status)

    return run


def read(text):
    return job_from(Document(text, "job.toml"), "job", Path())


def lineages(path="out.h5", label="lineage"):
    with hd.open_store(path) as store:
        solved = [store.solution(label, e.case) for e in store if e.label == label and not e.failure]
        return {each.model.parameters["rho"]: each.values.tolist()[:-1] for each in solved}


def assert_from_the_middles(path="out.h5"):
    assert lineages(path) == MIDDLES
    assert lineages(path, "next") == {rho: [*before, rho] for rho, before in MIDDLES.items()}


def test_the_starts_are_the_same_in_other_processes(shell):
    (shell.folder / "own.toml").write_text(SWEEP)
    shell.run("run", "own.toml", "--out", "out.h5", under=mpiexec(2))
    assert_from_the_middles(shell.folder / "out.h5")


def test_the_parts_of_an_array_take_whole_runs(run):
    for part in ("3/3", "2/3", "1/3"):
        run(SWEEP, "--part", part)
    assert "Reusing 14 finished tasks; 0 are left" in run(SWEEP)
    assert_from_the_middles()


def test_an_update_keeps_what_has_the_same_start(run):
    run(SWEEP.replace("0.7, ", ""))
    assert "Reusing 12 finished tasks; 2 are left" in run(SWEEP, "--update")
    assert_from_the_middles()
    with hd.open_store("out.h5") as store:
        entry = store.entry("lineage", "base,rho=0.7")
    assert entry.diagnostics["start"] == "lineage at rho = 0.6"
    assert "start" not in entry.options
    assert "Reusing 4 finished tasks; 10 are left" in run(
        SWEEP.replace("]\n", "]\nstart = false\n", 1), "--update"
    )
    assert lineages() == {rho: [] for rho in MIDDLES}


def test_a_failed_neighbour_is_done_without_but_a_failed_label_is_not(run):
    printed = run(re.sub("rho = .*", "rho = [0.1, 0.13, 0.2]", SWEEP), status=1)
    assert "6 tasks, 2 failed" in printed
    assert "it needs lineage, which failed: it was told to fail" in printed
    assert lineages() == {0.1: [], 0.2: []}


@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_a_neighbour_is_near_and_waits_for_nothing(count):
    job = read(f"{ONE}[cases.a]\n[cases.b]\nbeta = 0.9\n[sweep]\nrho = [0.5, 0.6]\ntau = {[*range(1, 13)]}")
    for index in range(1, count + 1):
        share = {str(task): task for _, task in job.share(index, count)}
        for task in share.values():
            for need in task.needs:
                assert (need.key, need.needs) == (share[str(need)].key, [])
                assert need.parameters == {
                    **task.parameters,
                    "tau": pytest.approx(task.parameters["tau"], abs=2),
                }
    assert sum(not task.needs for task in job.tasks()) == 2 * 2 * 3


def test_keys_hold_the_start_but_not_how_it_is_written():
    def keys(text):
        return {task.key for task in read(text).tasks()}

    sweep = "[sweep]\nrho = [0.1, 0.2, 0.3]\ntau = [2, 3, 4]\n"
    assert keys(ONE + sweep) == keys(
        ONE + 'start = "neighbour"\n[sweep]\ntau = [4, 2, 3]\nrho = [0.3, 0.1, 0.2]'
    )
    assert len(keys(ONE + sweep) & keys(ONE + "start = false\n" + sweep)) == 3
    renamed = SWEEP.replace("lineage]", 'first]\nmethod = "lineage"').replace('t = "lineage"', 't = "first"')
    assert keys(renamed) == keys(SWEEP)


def test_a_stored_start_counts_by_its_contents(run, hpcdsge):
    run(OLD, out="old.h5", status=1)
    run(STORED)
    assert lineages() == {0.95: [0.2]}
    hpcdsge("solve", "growth", "--method", "lineage", "--option", 'start={store="old.h5", case="low"}')
    Path("old.h5").rename("moved.h5")
    assert "already holds" in run(STORED.replace("old.h5", "moved.h5"))
    run(OLD.replace("0.2", "0.3"), out="old.h5", status=1)
    assert "another job" in run(STORED, status=2)
    run(STORED, "--update")
    assert lineages() == {0.95: [0.3]}

    (task,) = read(STORED).tasks()
    run(OLD, "--update", out="old.h5", status=1)
    with pytest.raises(InputError, match=r"old\.h5: changed while the job was running"):
        task.run(hd.load_model("growth"), [], LocalBackend(1))


def test_a_mistake_in_the_start_is_named_with_its_line(run):
    run(OLD, out="old.h5", status=1)
    for text, line, cause in [
        (ONE + '\nstart = "linage"', 4, "unknown start 'linage'; did you mean 'lineage'?"),
        (ONE + 'start = "neighbor"', 3, "did you mean 'neighbour'?"),
        (ONE + 'start = "estimation"\n[estimation]\ndata = {}', 3, "unknown start 'estimation'"),
        (ONE + '\nsweep.start = [false, "other"]', 4, "unknown start 'other'"),
        (ONE + 'start = "lineage"', 2, "these tasks wait for each other: lineage needs lineage"),
        (ONE + "start = true", 3, "start must be another method's label, a table"),
        (ONE + "start = 0", 3, "or false, not 0"),
        (
            ONE + 'start = "neighbour"\n[methods.neighbour]\nmethod = "lq"',
            3,
            "give that method another label",
        ),
        (ONE + '[methods.eigen]\nstart = "lineage"', 4, "eigen cannot start from another solution"),
        (ONE + '[methods.eigen]\nstart = "neighbour"', 4, "eigen cannot start from another solution"),
        (ONE + 'start.case = "low"', 3, "the start needs 'store'"),
        (ONE + 'start.store = "old.h5"\nstart.lable = "x"', 4, "unknown key 'lable'; did you mean 'label'?"),
        (ONE + "start.store = 1", 3, "the start's 'store' must be text"),
        (ONE + 'start.store = "none.h5"', 3, "none.h5: cannot be read"),
        (ONE + 'start.store = "old.h5"', 3, "give case=, as there is more than one: low, bad"),
        (STORED.replace("low", "lo"), 3, "unknown case 'lo'; did you mean 'low'?"),
        (STORED.replace("low", "bad"), 3, "/growth/bad/lineage has no solution: it was told to fail"),
        (STORED.replace("growth", "hansen"), 3, "the start must have the model's variables"),
    ]:
        with pytest.raises(InputError, match=re.escape(cause)) as caught:
            check_job(read(text), LocalBackend())
        assert (caught.value.file, caught.value.line) == ("job.toml", line), text


def test_the_manuals_example(run):
    run(re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs/jobs.md").read_text())[2])
    with hd.open_store("out.h5") as store:
        starts = [entry.diagnostics.get("start") for entry in store]
    assert starts[::2] == [*2 * ["pea at tau = 6"], None, *2 * ["pea at tau = 6"]]
    assert starts[1::2] == 5 * ["pea"]
