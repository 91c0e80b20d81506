"""What a run does with what it finds at its store's place."""

import json
import os
import shutil
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path

import h5py
import pytest

import hpcdsge as hd
from hpcdsge.runner import claims, run_job
from hpcdsge.runner.parts import Parts
from hpcdsge.runner.workspace import Workspace
from hpcdsge.store.group import Group
from tests.support import relaxation
from tests.support.commands import ROOT
from tests.support.jobs import JOB, assert_same_numbers, numbers_in

STORE = Path("results/job.h5")


@pytest.fixture
def solves(monkeypatch):
    """The rho of each solve that is done in this process."""
    done, solve = [], relaxation.solve
    monkeypatch.setattr(
        relaxation, "solve", lambda model, *rest: done.append(model.parameters["rho"]) or solve(model, *rest)
    )
    return done


def test_a_finished_job_is_left_alone_unless_forced(hpcdsge, solves):
    hpcdsge("run", "job.toml")
    written = STORE.stat().st_mtime_ns
    Path("job.toml").write_text(JOB + "# a remark\n[slurm]\nnodes = 2")
    output = hpcdsge("run", "job.toml")
    assert "already holds" in output
    assert "base,rho=0.7  whole" in output
    assert (len(solves), STORE.stat().st_mtime_ns) == (6, written)
    hpcdsge("run", "job.toml", "--force")
    assert len(solves) == 12


def test_update_does_only_what_changed(hpcdsge, solves):
    hpcdsge("run", "job.toml")
    earlier = STORE.read_bytes()
    changed = JOB.replace("0.6, 0.7", "0.7, 0.8").replace("methods.whole", "methods.renamed")
    Path("job.toml").write_text(changed.replace("seed = 3", "seed = 4") + "[analyses.irf]\nperiods = 5")
    assert "another job" in hpcdsge("run", "job.toml", status=2)
    assert STORE.read_bytes() == earlier
    assert os.listdir("results") == ["job.h5"]
    hpcdsge("run", "job.toml", "--update")
    assert solves[6:] == [0.8, 0.8]
    hpcdsge("run", "job.toml", "--out", "fresh.h5")
    assert_same_numbers(STORE, numbers_in("fresh.h5"))


def test_update_does_again_what_is_damaged(hpcdsge, solves):
    hpcdsge("run", "job.toml")
    policy = hd.open_store(STORE).policy("whole", "base,rho=0.7")["c"].values.tobytes()
    before, found, after = STORE.read_bytes().rpartition(policy)
    STORE.write_bytes(before + bytes([found[0] ^ 1]) + found[1:] + after)
    Path("job.toml").write_text(JOB + "[analyses.irf]")
    assert "is damaged, and will be computed again" in hpcdsge("run", "job.toml", "--update")
    assert solves[6:] == [0.7]
    assert hd.open_store(STORE).policy("whole", "base,rho=0.7")["c"].values.tobytes() == policy


def test_a_policy_that_cannot_be_opened_costs_only_its_own_result(hpcdsge, solves):
    hpcdsge("run", "job.toml")
    expected = numbers_in(STORE)
    with h5py.File(STORE) as root:
        header = h5py.h5o.get_info(root["growth/base,rho=0.7/whole/policy"].id).addr
    damaged = bytearray(STORE.read_bytes())
    damaged[header + 20] ^= 255
    STORE.write_bytes(damaged)
    with hd.open_store(STORE) as store:
        assert len(store.entries) == 6
        store.solution("whole", "base,rho=0.7")
        with pytest.raises(hd.InputError, match="is damaged"):
            store.policy("whole", "base,rho=0.7")
    Path("job.toml").write_text(JOB.replace("0.6, 0.7", "0.6, 0.7, 0.8"))
    assert "is damaged, and will be computed again" in hpcdsge("run", "job.toml", "--update")
    assert sorted(solves[6:]) == [0.7, 0.8, 0.8]
    Path("job.toml").write_text(JOB)
    hpcdsge("run", "job.toml", "--update")
    assert_same_numbers(STORE, expected)


def test_reused_results_have_the_new_jobs_text_of_their_options(hpcdsge):
    job = 'model = "growth"\n[methods.perturbation]\n{}\n{}\n[analyses.simulate]\n{}\n{}\n'
    Path("job.toml").write_text(job.format("order = 1", "logs = false", "periods = 5", "burn_in = 2"))
    hpcdsge("run", "job.toml")
    changed = job.format("logs = false", "order = 1", "burn_in = 2", "periods = 5")
    Path("job.toml").write_text(changed + "[methods.other]\nmethod = 'perturbation'")
    assert "Reusing 1 finished" in hpcdsge("run", "job.toml", "--update")
    hpcdsge("run", "job.toml", "--out", "fresh.h5")
    reused, fresh = (next(hd.open_store(path).tasks()) for path in (STORE, "fresh.h5"))
    assert reused.attrs == fresh.attrs
    for task in (reused, fresh):
        attrs = task.subtasks["simulate"].attrs
        assert [*attrs][-3:] == ["analysis", "options", "key"]
        assert attrs["options"].index("burn_in") < attrs["options"].index("periods")


def test_a_changed_model_is_another_job(hpcdsge, solves):
    model = Path(shutil.copy(ROOT / "hpcdsge/library/growth.mod", "mine.mod"))
    Path("job.toml").write_text(JOB.replace('"growth"', '"mine.mod"'))
    hpcdsge("run", "job.toml")
    model.write_text(model.read_text().replace("tau = 2", "tau = 5"))
    assert "the model has changed" in hpcdsge("run", "job.toml", status=2)
    hpcdsge("run", "job.toml", "--update")
    assert len(solves) == 12
    assert hd.open_store(STORE).parameters("base,rho=0.5")["tau"] == 5


def test_other_files_and_unfinished_work_are_not_replaced_unasked(hpcdsge):
    Path("data.h5").write_text("precious")
    for flags in ((), ("--update",)):
        assert "not an HDF5 file" in hpcdsge("run", "job.toml", "--out", "data.h5", *flags, status=2)
    for out in ("gate", "job.toml", "/dev/null"):
        assert "cannot be a store" in hpcdsge("run", "job.toml", "--out", out, "--force", status=2)
    for out in ("data.h5/in.h5", "x" * 253, "x" * 300):
        assert "cannot be written" in hpcdsge("run", "job.toml", "--out", out, status=2)
    Path("bad.toml").write_text(JOB + "period = 3")
    hpcdsge("run", "bad.toml", "--out", "data.h5", "--force", status=2)
    assert Path("data.h5").read_text() == "precious"
    hpcdsge("run", "job.toml", "--part", "1/2")
    assert "unfinished work of another job" in hpcdsge("run", "spread.toml", "--out", STORE, status=2)


def test_parts_join_into_one_store(hpcdsge, solves, undisturbed):
    for part in ("1/4", "3/4"):
        hpcdsge("run", "job.toml", "--part", part)
    assert not STORE.exists()
    assert "3 of 6 tasks done" in hpcdsge("status", "job.toml")
    assert "Reusing 3 finished tasks; 3 are left" in hpcdsge("run", "job.toml")
    assert len(solves) == 6
    assert_same_numbers(STORE, undisturbed["job"])


def test_failures_and_warnings_are_recorded_and_only_failures_tried_again(hpcdsge, solves):
    cases = (
        "[cases.fine]\n[cases.doubtful]\nrho = 0.07\n[cases.unlucky]\nrho = 0.13\n[cases.none]\nalpha = -1\n"
    )
    Path("job.toml").write_text(f'model = "growth"\n{cases}[methods.relaxation]\n[analyses.irf]')
    for expected in ([0.07, 0.13, 0.95], [0.07, 0.13, 0.13, 0.95]):
        output = hpcdsge("run", "job.toml", status=1)
        assert sorted(solves) == expected
        assert "warning: growth/doubtful/relaxation\n  a doubtful rho" in output
        assert "failed: growth/unlucky/relaxation\n  an unlucky rho" in output
        assert "4 tasks, 2 failed, 1 with warnings" in output
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        store = run_job("job.toml")
    assert "2 of the job's 4 tasks failed" in str(caught[0].message)
    assert [entry.diagnostics.get("warnings") for entry in store] == [None, "a doubtful rho", None, None]
    assert store.analysis("irf", case="fine")["c"].size > 0
    assert store.parameters("unlucky")["rho"] == 0.13
    with pytest.raises(hd.ComputationError, match="has no solution: an unlucky rho"):
        store.solution(case="unlucky")
    with pytest.raises(hd.ComputationError, match=r"/growth/none failed: .*steady state"):
        store.model(case="none")


def test_a_failed_analysis_keeps_its_solution(hpcdsge, solves, monkeypatch, undisturbed):
    with monkeypatch.context() as patch:
        patch.setattr("hpcdsge.analysis.simulate.run", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in hpcdsge("run", "job.toml", status=1)
    assert "Traceback" in hd.open_store(STORE).entries[0].analyses["simulate"].attrs["traceback"]
    hpcdsge("run", "job.toml")
    assert len(solves) == 6
    assert_same_numbers(STORE, undisturbed["job"])


@pytest.mark.parametrize("workers", [2, 16])
def test_threads_change_no_number(hpcdsge, undisturbed, workers):
    hpcdsge("run", "job.toml", "--workers", workers)
    assert_same_numbers(STORE, undisturbed["job"])


def test_a_claim_from_another_node_lapses(hpcdsge, monkeypatch):
    def leave_claim(age, **fields):
        path = Workspace.of(STORE).claims / "other.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(replace(claims.Holder.me(), host="n7", **fields))))
        os.utime(path, (time.time() - age,) * 2)
        return path

    monkeypatch.setattr(claims, "WATCH", 0.5)
    rest = time.sleep
    for behind in (0, 600, -600):  # Lustre stamps a file by its writer's clock
        beating = leave_claim(age=behind, slurm_job="12")
        with monkeypatch.context() as patch:
            patch.setattr(time, "sleep", lambda s, by=behind: rest(s) or leave_claim(age=by, slurm_job="12"))
            assert "on n7, SLURM job 12). Wait for it" in hpcdsge("run", "job.toml", status=2)
            assert "running: process" in hpcdsge("status", "job.toml")
    assert beating.exists()
    assert not claims.living(Workspace.of(STORE))  # it is stamped ahead, and has fallen silent
    leave_claim(age=claims.LAPSE - 1)  # as if killed a moment before this run started
    hpcdsge("run", "job.toml")
    leave_claim(age=claims.LAPSE + 5)
    assert "Waiting" not in hpcdsge("run", "job.toml", "--force")
    leave_claim(age=0, slurm_job="12")
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert "Waiting" not in hpcdsge("run", "job.toml", "--force")
    assert os.listdir("results") == ["job.h5"]


def test_tasks_that_differ_only_in_name_are_done_once(hpcdsge, solves):
    Path("job.toml").write_text(JOB + "[cases.a]\nrho = 0.1\n[cases.b]\nrho = 0.2")  # the sweep wins
    assert "12 tasks" in hpcdsge("run", "job.toml")
    assert len(solves) == 6
    store = hd.open_store(STORE)
    assert store.policy("whole", "b,rho=0.7").equals(store.policy("whole", "a,rho=0.7"))
    assert store.parameters("b,rho=0.7")["rho"] == 0.7


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once, during the first solve with rho = 0.6."""
    events, solve = [], relaxation.solve

    def disturbed(model, *rest):
        if model.parameters["rho"] == 0.6 and events:
            events.pop()()
        return solve(model, *rest)

    monkeypatch.setattr(relaxation, "solve", disturbed)
    return events.append


def test_a_file_that_comes_during_the_run_is_not_replaced(hpcdsge, meanwhile, undisturbed):
    meanwhile(lambda: STORE.write_text("precious"))
    assert "was written by something else" in hpcdsge("run", "job.toml", status=2)
    assert STORE.rename("kept").read_text() == "precious"
    assert "Reusing 6 finished tasks" in hpcdsge("run", "job.toml")
    assert_same_numbers(STORE, undisturbed["job"])


def test_a_folder_that_is_moved_during_the_run_goes_on_where_it_is(hpcdsge, meanwhile, undisturbed):
    meanwhile(lambda: Path("results").rename("moved"))
    assert "was moved or removed" in hpcdsge("run", "job.toml", status=1)
    for claim in Path("moved").glob("*.work/claims/*"):  # this process, which made them, is still alive
        claim.unlink()
    assert "Reusing 1 finished tasks" in hpcdsge("run", "job.toml", "--out", "moved/job.h5")
    assert_same_numbers("moved/job.h5", undisturbed["job"])


def test_a_pause_is_one_of_our_errors_in_python(hpcdsge, meanwhile):
    meanwhile(lambda: hpcdsge("pause"))
    with pytest.raises(hd.ComputationError, match="paused"):
        run_job("job.toml")
    assert "nothing is at work" in hpcdsge("status")
    run_job("job.toml")
    assert "6 of 6 tasks done" in hpcdsge("status")


def test_a_part_that_is_slow_to_show_on_this_node_is_waited_for(tmp_path):
    parts = Parts(tmp_path)
    threading.Timer(0.3, parts.save, ("late", {"result": Group({"count": 3})})).start()
    assert parts.read("late")["result"].attrs == {"count": 3}
