"""The batch script for a job."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.runner.slurm.directives import log_pattern, options_for
from hpcdsge.runner.slurm.settings import SlurmSettings

_MAX_NOTICE = 120  # how many seconds before the time limit SLURM warns, at most
_HPCDSGE = '"${hpcdsge[@]}"'
_RUN = f'{_HPCDSGE} run "${{job[@]}}" --out "$out"'


def command() -> str:
    """The command for this installation, whatever PATH holds. -P keeps the working folder off sys.path."""
    return shlex.join([sys.executable, "-P", "-m", "hpcdsge"])


def batch_script(job: Path, out: Path, folder: Path, settings: SlurmSettings, flags: Sequence[str]) -> str:
    """The text of a script that runs `hpcdsge run job --out out`, with `flags`, under SLURM.

    The log, the exit status and Dask's scheduler file go into `folder`. All paths must be absolute.
    """
    for path in (job, out):
        if "\n" in str(path) or "\r" in str(path):
            raise InputError(f"SLURM cannot take a path with a line break: {str(path)!r}")
    tasks = settings.total_tasks
    if tasks < settings.nodes:
        raise InputError(f"{tasks} tasks cannot fill {settings.nodes} nodes; raise 'tasks' or leave it out")
    requests = {
        "job-name": job.stem,
        "partition": settings.partition,
        "account": settings.account,
        "time": settings.time,
        "mem": settings.memory,
        "nodes": settings.nodes,
        "ntasks": tasks,
        "cpus-per-task": settings.threads,
        "output": log_pattern(folder / "log"),
        "open-mode": "append",
        "signal": f"B:USR1@{max(min(_MAX_NOTICE, settings.seconds // 4), 1)}",
    }
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {line}" for line in (*options_for(requests), "--requeue", *settings.directives)),
        "",
        *([*settings.setup, ""] if settings.setup else []),
        f"hpcdsge=({command()})",
        f"job=({shlex.join([str(job), *flags])})",
        f"out={shlex.quote(str(out))}",
        f"folder={shlex.quote(str(folder))}",
        "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1",
        "export SLURM_EXPORT_ENV=ALL # under --export=NONE, srun would keep the setup from the workers",
        "",
        "# SLURM warns before the time limit: save, and go back into the queue.",
        "save_and_requeue() {",
        f'    {_HPCDSGE} pause --out "$out" --wait {_MAX_NOTICE // 2}',
        "    timeout 10 tail --pid=$! --sleep-interval=0.2 -f /dev/null # let the run end by itself",
        f'    ((${{SLURM_RESTART_COUNT:-0}} < {settings.requeues})) && scontrol requeue "$SLURM_JOB_ID"',
        "    exit 75",
        "}",
        "trap save_and_requeue USR1",
        "# Not every site's SLURM finds the processes that a script leaves behind.",
        """trap 'echo $? >"$folder/exit-status"; kill $(jobs -p) 2>/dev/null' EXIT""",
        "trap 'exit 143' TERM",
        "",
        *(_mpi_lines(settings) if settings.backend == "mpi" else _dask_lines(settings)),
    ]
    return "\n".join(lines) + "\n"


def _mpi_lines(settings: SlurmSettings) -> list[str]:
    launcher = settings.launcher or shlex.join(_launcher(settings.interface))
    if any(Path(word).name == "srun" for word in shlex.split(launcher)):
        cpus = [f"export SRUN_CPUS_PER_TASK={settings.threads}"]
    else:
        cpus = [
            "# The launcher has srun start one helper on each node, whose CPUs all the ranks there share.",
            "unset SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK",
        ]
    return [*cpus, f"{launcher} {_RUN} --backend mpi --threads {settings.threads} &", "wait $!"]


def _launcher(interface: str | None) -> list[str]:
    """The mpich extra brings its own mpiexec, which must be used with it. Both take their size from SLURM."""
    own = Path(sys.executable).with_name("mpiexec")
    if not own.exists():
        return ["srun", "--kill-on-bad-exit=1"]
    if interface and re.search("[,/]", interface):
        raise InputError(f"mpiexec takes the name of one network interface, not '{interface}'")
    return [str(own), *(["-iface", interface] if interface else [])]


def _dask_lines(settings: SlurmSettings) -> list[str]:
    pool = '--scheduler-file "$pool"'
    network = f" --interface {shlex.quote(settings.interface)}" if settings.interface else ""
    return [
        f"export SRUN_CPUS_PER_TASK={settings.threads}",
        "pool=$folder/pool-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}.json",
        f"{_HPCDSGE} cluster --workers 0 {pool}{network} &",
        "cluster=$!",
        f"srun {_HPCDSGE} worker --threads {settings.threads} {pool}{network} &",
        f'{_RUN} {pool} --workers "$SLURM_NTASKS" &',
        "wait $!",
        "status=$?",
        'kill "$cluster" && wait "$cluster"',
        "((status > 1)) || wait # the workers leave with their pool",
        'exit "$status"',
    ]
