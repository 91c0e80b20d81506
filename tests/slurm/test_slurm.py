"""Jobs on a real SLURM of two nodes end with the numbers of an undisturbed local run."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import hpcdsge as hd
from hpcdsge.runner import scheduling
from tests.support.commands import HPCDSGE, ROOT, is_running, mpiexec, wait_for
from tests.support.jobs import JOB, SLAB_JOB, assert_same_numbers

pytestmark = [pytest.mark.needs("sbatch", "slurmctld", "slurmd", "munged"), pytest.mark.xdist_group("slurm")]

TABLE = """
[slurm]
nodes = 2
partition = "debug"
memory = "2G"
time = "00:30:00"
interface = "lo"
setup = ["echo set up, time $((SLURM_RESTART_COUNT + 1))"]
"""
ODD = """it's a "job" #1 $(touch ran) `touch ran` %j é"""


# What a site's modules or a user's profile may hold. Each would change the job, or hide it.
SITE = {
    "SBATCH_PARTITION": "none",
    "SBATCH_MEM_PER_CPU": "1M",
    "SBATCH_NO_REQUEUE": "1",
    "SBATCH_SIGNAL": "KILL@3000",
    "SBATCH_OUTPUT": "/dev/null",
    "SBATCH_ERROR": "/dev/null",
    "SBATCH_ARRAY_INX": "1-2",
    "SQUEUE_PARTITION": "none",
    "SQUEUE_NAMES": "other",
    "SCANCEL_STATE": "SUSPENDED",
    "SCANCEL_INTERACTIVE": "1",
    "SRUN_EXPORT_ENV": "NONE",
    "SLURM_STDERRMODE": "none",
    "DASK_SCHEDULER_ADDRESS": "tcp://127.0.0.1:1",
    "DASK_TEMPORARY_DIRECTORY": "/dev/null/scratch",
    "DASK_DISTRIBUTED__SCHEDULER__IDLE_TIMEOUT": "10ms",
    "DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION": "10ms",
    "DASK_JOBQUEUE__SLURM__JOB_CPU": "64",
}


def at_the_site(slurm, variables=SITE):
    """The words that run a command with those variables, and with those of a step of another job."""
    step = "--ntasks-per-node=2", "--nodes=1", "--mem-per-cpu=10", "--mpi=pmi2", "--quiet"
    inherited = re.findall(r"(?m)^(?:SLURM|PMI)_\w+=.*", slurm("srun", *step, "--output=0", "env"))
    assert "SLURM_STEP_NUM_TASKS=2" in inherited
    return ["env", *inherited, *map("=".join, variables.items())]


def number_in(output):
    return re.search(r"SLURM job (\d+)", output)[1]


def warn_and_hurry(slurm, shell, number, log):
    """Give the warning of the time limit to a held job, and spare it SLURM's wait after a requeue."""
    slurm("scancel", "--signal=USR1", "--batch", number)
    wait_for(lambda: "asked to save and stop" in log.read_text(), "the pause")
    shell.hold()
    wait_for(
        lambda: slurm("squeue", "--noheader", "--format=%T", f"--jobs={number}") == "PENDING", "a requeue"
    )
    assert list(shell.folder.glob("**/*.checkpoint"))
    # Within the second of its requeue, SLURM would refuse the job's credential as revoked.
    slurm("scontrol", "update", f"job={number}", "StartTime=now+2")


def assert_completes(slurm, number):
    """`sbatch --wait` would ask only every half minute."""
    wait_for(
        lambda: not slurm("squeue", "--noheader", f"--jobs={number}") or time.sleep(0.3), "the job's end"
    )
    assert slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={number}") == "COMPLETED"


@pytest.mark.parametrize("backend", ["dask", "mpi"])
def test_a_submitted_job_spans_two_nodes_and_is_requeued(slurm, shell, hpcdsge, undisturbed, backend):
    job, out = Path(ODD, f"{ODD}.toml"), Path(ODD, f"{ODD}.h5")
    job.parent.mkdir()
    job.write_text(SLAB_JOB + TABLE)
    shell.hold(0.6)
    waiting = shell.start(
        "submit", job, "--out", out, "--backend", backend, "--wait", under=at_the_site(slurm)
    )
    waiting.until(lambda: shell.marked("held"))
    assert shell.nodes() == {"n1", "n2"}
    wait_for(lambda: "1 of 4 tasks done" in hpcdsge("status", out))
    assert "RUNNING" in hpcdsge("status", job, "--out", out)

    warn_and_hurry(slurm, shell, number_in(waiting.output), Path(f"{out}.slurm/log"))
    output = waiting.finish()
    assert "set up, time 2" in output
    assert "Reusing 1 finished tasks" in output
    assert "Traceback" not in output
    assert_same_numbers(out, undisturbed["slabs"])
    diagnostics = hd.open_store(out).entry("split", "base,rho=0.6").diagnostics
    assert (diagnostics["workers"], diagnostics["resumed"]) == (2, 1)
    assert not [*Path().glob("**/ran"), *Path().glob("**/*.pem")]
    assert "already holds" in hpcdsge("submit", job, "--out", out)


def test_a_cancelled_job_keeps_its_work(slurm, shell, hpcdsge, undisturbed):
    Path("job.toml").write_text(JOB + TABLE)
    shell.hold(0.6)
    number = number_in(hpcdsge("submit", "job.toml", "--backend", "mpi"))
    wait_for(lambda: shell.marked("held"))
    assert "another run is writing this store" in hpcdsge("submit", "job.toml", "--force", status=2)
    assert f"Cancelled SLURM job {number}" in hpcdsge("cancel", number)
    wait_for(lambda: "CANCELLED" in hpcdsge("status"))
    assert "has already ended" in hpcdsge("cancel")
    shell.hold()
    assert "Reusing 1 finished tasks" in hpcdsge("run", "job.toml")
    assert_same_numbers("results/job.h5", undisturbed["job"])


def test_a_failure_is_the_status_also_when_slurm_has_forgotten_the_job(slurm, hpcdsge):
    pasted = "#SBATCH -o %x-%j.out\n#SBATCH --error=errors\n"  # these logs are followed in place of ours
    Path("job.toml").write_text(JOB.replace("0.6, 0.7", "0.13") + TABLE + pasted)
    output = hpcdsge("submit", "job.toml", "--backend", "mpi", "--nodes", 1, "--wait", status=1)
    assert "an unlucky rho" in output
    assert "set up, time 1" in Path(f"job-{number_in(output)}.out").read_text()
    assert all(name in output for name in ("set up, time 1", "/errors", f"/job-{number_in(output)}.out"))
    record = Path("results/job.h5.slurm/submission.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"number": "99999"}))
    status = hpcdsge("status", "job.toml")
    assert "FAILED (no longer in the queue), exit status 1" in status
    assert "4 of 4 tasks done, of which 2 failed" in status


def test_nothing_wrong_is_submitted_and_nothing_twice(slurm, hpcdsge):
    Path("bad.toml").write_text(JOB + "period = 3")
    assert "bad.toml, line 14" in hpcdsge("submit", "bad.toml", status=2)
    assert "nvalid partition" in hpcdsge("submit", "job.toml", "--partition", "none", status=2)
    Path("large.toml").write_text(SLAB_JOB.replace("101", "100_000_000") + TABLE)
    assert "4.3 GB is available" in hpcdsge("submit", "large.toml", status=2)
    script = hpcdsge("submit", "job.toml", "--dry-run", "--account", "economics", "--threads", 2)
    assert "#SBATCH --account=economics\n" in script
    assert "#SBATCH --cpus-per-task=2\n" in script
    assert not slurm("squeue", "--noheader")
    Path("job.toml").write_text(JOB + '[slurm]\ndirectives = ["--hold"]')
    hpcdsge("submit", "job.toml")
    assert "for this store is pending" in hpcdsge("submit", "job.toml", status=2)


def test_a_waiting_job_is_not_mixed_up_with_an_edit_or_a_copy(slurm, hpcdsge):
    Path("job.toml").write_text(text := JOB + '[slurm]\nbackend = "mpi"\ndirectives = ["--hold"]')
    number = number_in(hpcdsge("submit", "job.toml"))
    shutil.copytree("results", "copy")
    assert "no job was submitted" in hpcdsge("cancel", "copy/job.h5", status=2)
    Path("job.toml").write_text(text.replace("0.7", "0.8"))
    slurm("scontrol", "release", number)
    wait_for(lambda: "exit status 2" in hpcdsge("status", "job.toml") or time.sleep(0.3), "the refusal")
    assert "changed after it was submitted" in Path("results/job.h5.slurm/log").read_text()
    assert not Path("results/job.h5").exists()


def asked(slurm, number, fields):
    return slurm("squeue", "--noheader", "--states=all", f"--format={fields}", f"--jobs={number}")


def test_the_environment_only_fills_in_what_was_not_asked_for(slurm, hpcdsge, monkeypatch):
    for name, value in (
        SITE | {"SBATCH_ACCOUNT": "site", "SBATCH_TIMELIMIT": "5", "SBATCH_WAIT": "1"}
    ).items():
        monkeypatch.setenv(name, value)
    Path("job.toml").write_text(JOB + '[slurm]\npartition = "debug"\ndirectives = ["--hold"]')
    for flags, expected in (
        ((), "debug site 5:00 1M"),
        (("--account", "mine", "--time", "4:00:00", "--memory", "1G"), "debug mine 4:00:00 1G"),
    ):
        number = number_in(hpcdsge("submit", "job.toml", *flags))
        assert asked(slurm, number, "%P %a %l %m") == expected
        with monkeypatch.context() as later:
            later.setenv("SLURM_CLUSTERS", "another")
            assert "PENDING" in hpcdsge("status")
            hpcdsge("cancel")
        assert asked(slurm, number, "%T") == "CANCELLED"


def test_pasted_directives_are_obeyed_wherever_they_stand(slurm, hpcdsge, monkeypatch):
    monkeypatch.setenv("SBATCH_JOB_NAME", "site")
    table = """
        #SBATCH -N 2 --ntasks-per-node=2  # a comment to TOML
        [slurm]
        setup = ["module purge", "#SBATCH --account economics"]
        directives = '''
        #SBATCH --hold
        #SBATCH -t 2 -J "my job" --partition=none
        ##SBATCH --qos=none
        #SBATCH --comment="#1"'''
    """
    Path("job.toml").write_text(JOB + table)
    number = number_in(hpcdsge("submit", "job.toml", "--partition", "debug"))
    assert asked(slurm, number, "%D %C %a %l %j %k %P %r").startswith(
        "2 4 economics 2:00 my job #1 debug JobHeld"
    )
    assert "--signal=B:USR1@30\n" in Path("results/job.h5.slurm/job.sbatch").read_text()
    Path("job.toml").write_text(JOB + '[slurm]\ndirectives = ["SBATCH --hold"]')
    assert "line 15: slurm option 'directives.0'" in hpcdsge("submit", "job.toml", status=2)


def test_a_number_that_another_job_now_has_is_left_alone(slurm, hpcdsge):
    Path("job.toml").write_text(JOB + '[slurm]\ndirectives = ["--hold"]')
    ours = number_in(hpcdsge("submit", "job.toml"))
    other = slurm("sbatch", "--parsable", "--hold", "--job-name=job", "--wrap=true")
    record = Path("results/job.h5.slurm/submission.json")
    earlier = {name: it for name, it in json.loads(record.read_text()).items() if name != "script"}
    record.write_text(json.dumps(earlier | {"number": other}))
    assert "no longer in the queue" in hpcdsge("status")
    assert "has already ended" in hpcdsge("cancel")
    assert asked(slurm, other, "%T") == "PENDING"
    record.write_text(json.dumps(earlier))  # as the first release wrote it
    assert f"Cancelled SLURM job {ours}" in hpcdsge("cancel")


def test_a_command_in_an_interactive_shell_is_alone(slurm, hpcdsge):
    copies = f"{sys.executable} -c 'from hpcdsge.parallel import allocation as a; print(a.launched_copies())'"
    Path("typed").write_text(
        f"((SLURM_PROCID)) && exit; {copies} >>seen; srun --overlap -n 2 {copies} >>seen\n"
        f"{shlex.join(map(str, mpiexec(3)))} -launcher fork -hosts 127.0.0.1 {copies} >>seen"
    )
    terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    slurm(
        sys.executable, "-c", terminal, "srun", "-N", "1", "-n", "2", "--mpi=pmi2", "--pty", "bash", "typed"
    )
    assert "".join(Path("seen").read_text().split()) == "122333"


def test_the_ranks_of_a_node_may_use_all_its_cpus(slurm, hpcdsge):
    """Where SLURM binds steps to their CPUs, fewer would put every rank on one core."""
    script = hpcdsge("submit", "job.toml", "--backend", "mpi", "--nodes", 2, "--tasks", 4, "--dry-run")
    probe = """hpcdsge=(sh -c 'echo "cpus $SLURM_CPUS_ON_NODE"')"""
    Path("probe.sbatch").write_text(re.sub(r"(?m)^hpcdsge=.*", probe, script))
    Path("results/job.h5.slurm").mkdir(parents=True)
    assert_completes(slurm, slurm("sbatch", "--parsable", "probe.sbatch"))
    assert Path("results/job.h5.slurm/log").read_text().splitlines() == 4 * ["cpus 2"]


@pytest.mark.parametrize("script", ["dask", "mpi"])
def test_the_plain_scripts(slurm, shell, undisturbed, script):
    job = ROOT / f"slurm/{script}.sbatch", "job.toml", "my store.h5"
    assert_completes(slurm, slurm(*at_the_site(slurm, {}), "sbatch", "--parsable", "--output=log", *job))
    assert_same_numbers(shell.folder / "my store.h5", undisturbed["job"])
    assert shell.nodes() == {"n1", "n2"}
    assert not re.search("Traceback|error", (shell.folder / "log").read_text())


def test_an_array_joins_into_one_store_though_an_element_is_requeued(slurm, shell, undisturbed):
    job = ROOT / "slurm/array.sbatch", "job.toml"
    shell.hold(0.6)  # each element has one of that case's tasks
    parts = slurm(*at_the_site(slurm, {}), "sbatch", "--parsable", "--array=1-2", "--output=log-%a", *job)
    joining = slurm("sbatch", "--parsable", "--output=log", f"--dependency=afterany:{parts}", *job)
    wait_for(lambda: len(shell.marked("held")) == 2)
    warn_and_hurry(slurm, shell, f"{parts}_1", shell.folder / "log-1")
    assert_completes(slurm, joining)
    assert "paused" not in (shell.folder / "log-2").read_text()
    assert "Reusing 6 finished tasks; 0 are left" in (shell.folder / "log").read_text()
    assert_same_numbers(shell.folder / "results/job.h5", undisturbed["job"])


def test_lone_copies_of_plain_srun_are_explained(slurm, shell):
    output = shell.spawn("srun", "--nodes=2", *HPCDSGE, "run", "job.toml").finish(status=2)
    assert "the launcher started 2 lone copies" in output
    assert not (shell.folder / "results").exists()


def test_threads_follow_the_allocation(slurm):
    script = "from hpcdsge.parallel.local import LocalBackend; print(LocalBackend().slots)"
    assert slurm("srun", "--quiet", "--cpus-per-task=1", sys.executable, "-c", script) == "1"


def test_a_pool_of_slurm_jobs_outlives_its_workers(slurm, shell, hpcdsge, undisturbed, monkeypatch):
    """One job ends before it joins, one in a shared solve and one in a task. One death would be too many."""
    monkeypatch.setattr(scheduling, "_ATTEMPTS", 1)
    shell.environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "0"
    failing_once = "mkdir first 2>/dev/null && echo no such module && exit 1"
    Path("pool.toml").write_text(f'[slurm]\npartition = "debug"\nsetup = ["{failing_once}"]')
    file = "--scheduler-file", "my pool.json"
    flags = "--workers", 2, "--threads", 2, "--job", "pool.toml", "--dashboard-address", 0
    pool = shell.start("cluster", "--slurm", *file, *flags, under=at_the_site(slurm))

    def end_a_worker(kind):
        """scancel sends the signals of the time limit."""
        try:
            pool.until(lambda: shell.marked("held"))
            nodes, process = shell.nodes(), psutil.Process(shell.marked(kind)[0])
            slurm("scancel", process.environ()["SLURM_JOB_ID"])
            wait_for(lambda: not is_running(process))
            return nodes
        finally:
            shell.hold()

    with ThreadPoolExecutor() as meanwhile:
        shell.hold(0.6)
        ending = meanwhile.submit(end_a_worker, "block")
        assert "a worker has ended, as at its time limit" in hpcdsge("run", "job.toml", *file, "--workers", 2)
        assert ending.result() == {"n1", "n2"}
        shell.hold(0.6)
        ending = meanwhile.submit(end_a_worker, "held")
        hpcdsge("run", "spread.toml", *file, "--workers", 2)
        ending.result()
    assert_same_numbers("results/job.h5", undisturbed["job"])
    assert_same_numbers("results/spread.h5", undisturbed["spread"])
    os.kill(pool.popen.pid, signal.SIGTERM)
    assert re.search(r"before its worker joined. .* ends: no such module", pool.finish())
    assert "Traceback" not in pool.output + Path("my pool.json.log").read_text()
    wait_for(lambda: not slurm("squeue", "--noheader"), "the end of the workers")
    assert [path.name for path in Path().glob("my pool*")] == ["my pool.json.log"]


def test_a_pool_that_no_worker_can_join_says_why(slurm, hpcdsge, monkeypatch):
    monkeypatch.setattr("hpcdsge.runner.slurm.pool._HOPELESS_ROUNDS", 1)
    Path("pool.toml").write_text('[slurm]\nsetup = ["echo no such module; exit 1"]')
    flags = "--job", "pool.toml", "--scheduler-file", "pool.json", "--dashboard-address", 0
    assert re.search("no worker has joined.* no such module", hpcdsge("cluster", "--slurm", *flags, status=1))
    assert [path.name for path in Path().glob("pool.json*")] == ["pool.json.log"]


def test_a_model_file_is_submitted_with_its_companions_and_flags(slurm, shell, hpcdsge):
    Path("models").mkdir()
    Path("models/roots.txt").write_text("0 0.6")
    Path("models/loop.mod").write_text(
        """var y; varexo e; parameters rho sigma; sigma = 1;
        model; y = rho*y(-1) + sigma*e; end; shocks; var e = 1; end;
        for value = load('roots.txt')
          set_param_value('rho', value)
          stoch_simul(irf=0);
        end"""
    )
    flags = "--set", "sigma=2", "--backend", "mpi", "--nodes", 2, "--interface", "lo", "--memory", "2G"
    assert "THEORETICAL MOMENTS" in hpcdsge("submit", "models/loop.mod", *flags, "--wait")
    store = hd.open_store("results/loop.h5")
    assert [store.command("stoch_simul", n)["std"].item() for n in (1, 2)] == pytest.approx([2, 2.5])
