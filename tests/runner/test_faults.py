"""Whatever happens to a run, the next one ends with the numbers of a run that nothing disturbed."""

import os
import random
import re
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

from hpcdsge import progress
from hpcdsge.errors import InputError
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.runner.monitor import describe, running_in
from hpcdsge.runner.workspace import Workspace
from hpcdsge.store import open_store
from tests.support import relaxation
from tests.support.commands import HPCDSGE, is_running, mpiexec, wait_for
from tests.support.jobs import JOB, assert_same_numbers, numbers_in
from tests.support.relaxation import HALF_WAY

DASK = ("--backend", "dask", "--workers", 2, "--dashboard-address", 0)
OFTEN = ("--checkpoint-every", 0)


def held(shell, *arguments, rho=0.6, under=()):
    """A run that is waiting half-way through a solve."""
    shell.hold(rho)
    run = shell.start("run", *arguments, under=under)
    run.until(lambda: shell.marked("held"))
    return run


def diagnostics(shell, name="job", case="base,rho=0.6"):
    return open_store(shell.folder / f"results/{name}.h5").entry("split", case).diagnostics


def assert_is_finished(shell, undisturbed, name="job"):
    assert_same_numbers(shell.folder / f"results/{name}.h5", undisturbed[name])
    assert os.listdir(shell.folder / "results") == [f"{name}.h5"]


def test_a_dask_worker_is_killed_during_a_task(shell, undisturbed):
    run = held(shell, "spread.toml", *DASK)
    os.kill(shell.marked("held")[0], signal.SIGKILL)
    shell.hold()
    assert "Dashboard: http://127.0.0.1:" in run.finish()
    assert_is_finished(shell, undisturbed, "spread")


def test_a_dask_worker_is_killed_with_a_slab_of_a_split_solve(shell, undisturbed):
    run = held(shell, "slabs.toml", *DASK, *OFTEN)
    assert len(shell.marked("block")) == 2
    os.kill(shell.marked("block")[-1], signal.SIGKILL)
    shell.hold()
    assert "died" in run.finish()
    assert_is_finished(shell, undisturbed, "slabs")
    assert diagnostics(shell, "slabs")["resumed"] == 1
    assert diagnostics(shell, "slabs", case="base,rho=0.5")["workers"] == 2


def test_a_task_that_kills_its_workers_fails_alone(shell):
    shell.environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "0"  # one death is enough here
    shell.environment["DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT"] = "10ms"  # as if restarts were slow
    (shell.folder / "fatal.toml").write_text(
        'model = "growth"\nsweep.rho = [0.17, 0.5]\n[methods.relaxation]'
    )
    shell.run("run", "fatal.toml", "--backend", "dask", "--workers", 1, "--dashboard-address", 0, status=1)
    fatal, behind_it = open_store(shell.folder / "results/fatal.h5").entries
    assert "every worker that ran this task died" in fatal.failure
    assert behind_it.failure is None


def test_an_mpi_rank_is_killed_with_a_slab(shell, hpcdsge, undisturbed):
    run = held(shell, "slabs.toml", *OFTEN, under=mpiexec(3))
    family = run.family()
    (victim, *_) = set(shell.marked("block")) - set(shell.marked("held"))
    os.kill(victim, signal.SIGKILL)
    run.finish(status=None, seconds=30)
    wait_for(lambda: not any(map(is_running, family)))
    assert "Reusing 1 finished tasks" in hpcdsge("run", "slabs.toml")
    assert_is_finished(shell, undisturbed, "slabs")
    assert diagnostics(shell, "slabs")["resumed"] == 1


def test_an_mpi_rank_raises(shell, hpcdsge, undisturbed):
    run = held(shell, "job.toml", "--backend", "mpi", rho=0.7, under=mpiexec(2))
    (shell.gate / "raise").touch()
    shell.hold()
    assert "ArithmeticError: the last block was told to fail" in run.finish(status=1, seconds=30)
    assert "Reusing 2 finished tasks" in hpcdsge("run", "job.toml")
    assert_is_finished(shell, undisturbed)
    assert diagnostics(shell)["workers"] == 2


@pytest.mark.parametrize("backend", ["local", "dask", "mpi"])
def test_control_c(shell, hpcdsge, undisturbed, backend):
    options, under = DASK if backend == "dask" else (), mpiexec(2) if backend == "mpi" else ()
    run = held(shell, "spread.toml", *options, rho=0.7, under=under)
    run.until(lambda: " done in " in run.output)
    family = run.family()
    run.press_control_c()
    output = run.finish(status=None if backend == "mpi" else 130)
    assert "interrupted" in output
    wait_for(lambda: not any(map(is_running, family)))
    assert not re.search("Traceback|leaked", run.output)
    assert not (shell.folder / "results/spread.h5").exists()
    assert "Reusing" in hpcdsge("run", "spread.toml")
    assert_is_finished(shell, undisturbed, "spread")


def test_control_c_while_dask_workers_are_importing(shell):
    def is_importing(process):
        with suppress(psutil.Error):
            return "spawn_main" in " ".join(process.cmdline()) and process.cpu_times().user > 0.1

    run = shell.start("cluster", *DASK[2:], "--scheduler-file", "pool.json")
    run.until(lambda: any(map(is_importing, run.family())))
    family = run.family()
    run.press_control_c()
    run.finish(status=130)
    wait_for(lambda: not any(map(is_running, family)))
    assert run.output.startswith("hpcdsge: interrupted")
    assert len(run.output.splitlines()) == 1


@pytest.mark.parametrize(("steps", "status"), [([1, 2, 2, 3, 3, 4], 0), ([1, 2, 2, 2], 1)])
def test_a_solve_is_blamed_only_for_deaths_that_repeat_at_one_step(hpcdsge, monkeypatch, steps, status):
    left, solve = list(steps), relaxation.solve

    def losing_workers(*arguments):
        if left:
            progress.report("relaxing", left.pop(0))
            raise WorkerLostError("a worker died")
        return solve(*arguments)

    monkeypatch.setattr(relaxation, "solve", losing_workers)
    assert ("died 3 times at one step" in hpcdsge("run", "job.toml", status=status)) == bool(status)
    assert not left


def test_a_solve_that_no_longer_fits_waits_for_more_workers(hpcdsge, monkeypatch):
    solve, threads = relaxation.solve, []

    def losing_a_thread(model, options, backend):
        threads.append(backend.slots)
        if len(threads) == 1:
            backend.slots = 1
            raise WorkerLostError("a worker died")
        return solve(model, options, backend)

    def needing_two(model, options, backend):
        if threads and options.blocks > backend.slots == 1:
            backend.slots = 2  # the replacement comes after this refusal
            raise InputError("it needs more memory")

    monkeypatch.setattr(relaxation, "solve", losing_a_thread)
    monkeypatch.setattr(relaxation, "check", needing_two)
    assert "waits for more workers: it needs more memory" in hpcdsge("run", "job.toml", "--workers", 2)
    assert threads[:2] == [2, 2]


def test_kill_at_random_moments_never_harms_the_store_being_replaced(shell, hpcdsge):
    longer = JOB.replace("[0.5, 0.6, 0.7]", str([n / 100 for n in range(20, 50)]))
    (shell.folder / "long.toml").write_text(longer)
    hpcdsge("run", "long.toml", "--out", "expected.h5")
    hpcdsge("run", "job.toml", "--out", "results/long.h5")
    store, work = shell.folder / "results/long.h5", shell.folder / "results/long.h5.work"
    earlier, expected, chance = store.read_bytes(), numbers_in("expected.h5"), random.Random(8)
    for parts in (0, *sorted(chance.sample(range(1, 119), 2))):
        run = shell.start("run", "long.toml", "--update", *OFTEN)
        wait_for(lambda: len(list(work.glob("parts/*.part"))) > parts or run.popen.poll() is not None)  # noqa: B023
        time.sleep(chance.uniform(0, 0.02))
        run.kill()
        if store.read_bytes() != earlier:
            assert_same_numbers(store, expected)
    hpcdsge("run", "long.toml")
    assert_is_finished(shell, {"long": expected}, "long")


def test_a_second_run_is_refused_and_a_damaged_part_is_done_again(shell, hpcdsge, undisturbed):
    run = held(shell, "job.toml", rho=0.7)
    for flags in ((), ("--force",), ("--part", "1/2")):
        refusal = hpcdsge("run", "job.toml", *flags, status=2)
        assert f"another run is writing this store (process {run.popen.pid}" in refusal
    wait_for(
        lambda: "relaxing, iteration 6" in (status := hpcdsge("status")) and "2 of 6 tasks done" in status
    )
    run.kill()
    cut, changed, *whole = sorted(shell.folder.glob("results/*.work/parts/*.part"))
    assert len(whole) == 2
    cut.write_bytes(cut.read_bytes()[:-200])
    changed.write_bytes(b"\xff" * 8 + changed.read_bytes()[8:])
    hpcdsge("run", "job.toml")
    assert_is_finished(shell, undisturbed)


def test_a_paused_solve_goes_on_with_another_backend(shell, hpcdsge, undisturbed):
    run = held(shell, "job.toml")
    assert "asked to save and stop" in hpcdsge("pause", "job.toml")
    assert "paused" in run.finish(status=75)
    shell.hold()
    shell.run("run", "job.toml", under=mpiexec(2))
    assert_is_finished(shell, undisturbed)
    assert (diagnostics(shell)["first_iteration"], diagnostics(shell)["workers"]) == (HALF_WAY, 2)


def test_the_warning_signal_saves_every_running_task(shell):
    run = held(shell, "spread.toml", "--workers", 2, rho=0.5)
    work = Workspace.of(shell.folder / "results/spread.h5")
    run.until(lambda: ["iteration 6" in describe(step) for step in running_in(work)] == [True, True])
    run.popen.send_signal(signal.SIGUSR1)
    run.finish(status=75)
    assert len(list(shell.folder.glob("results/*.work/parts/*.checkpoint"))) == 2


@pytest.mark.needs("unshare", "mount")
def test_a_full_disk(shell, hpcdsge):
    """The job's parts take 3 MB and so does its store. The disk fills among the first, then in the second."""
    private = ["unshare", "--map-root-user", "--mount"] if os.geteuid() else ["unshare", "--mount"]
    if subprocess.run([*private, "true"]).returncode:
        pytest.skip("this system lets no user mount a small disk")
    (shell.folder / "large.toml").write_text(JOB.replace("replications = 4", "replications = 500"))
    hpcdsge("run", "large.toml", "--out", "expected.h5")
    hpcdsge("run", "job.toml", "--out", "earlier.h5")
    script = """
        mkdir disk && mount -t tmpfs -o size=2m small disk && cp earlier.h5 disk/job.h5 || exit
        "$@" --update --part 1/1; echo "status $?"
        mount -o remount,size=5m disk; "$@" --part 1/1 && "$@"; echo "status $?"
        cmp earlier.h5 disk/job.h5 || exit
        mount -o remount,size=20m disk; "$@" && cp disk/job.h5 . && ls disk
    """
    command = [*HPCDSGE, "run", "large.toml", "--out", "disk/job.h5"]
    output = shell.spawn(*private, "bash", "-c", script, "bash", *command).finish()
    assert output.count("the disk is full") == output.count("status 1") == 2, output
    assert "Part 1 of 1 is saved" in output
    assert "Traceback" not in output
    assert output.splitlines()[-1] == "job.h5"
    assert_same_numbers(shell.folder / "job.h5", numbers_in("expected.h5"))


def test_dask_workers_are_spawned_where_they_cannot_be_forked(shell, undisturbed):
    (temporary := shell.folder / ("too_long_for_a_socket" * 6)).mkdir()
    run = held(shell, "spread.toml", *DASK, under=("env", f"TMPDIR={temporary}"))
    family = run.family()
    shell.hold()
    run.finish()
    assert_is_finished(shell, undisturbed, "spread")
    wait_for(lambda: not any(map(is_running, family)))
