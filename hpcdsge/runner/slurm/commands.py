"""Calling SLURM's commands so that the environment neither changes a request nor hides a job."""

import os
import re
import subprocess
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from hpcdsge.errors import ComputationError, InputError
from hpcdsge.runner.slurm.directives import MARK, words_of

# SQUEUE_ and its like filter even a query by number. The others describe an enclosing job or step: a new
# job would inherit them, and its srun would take them for options.
_HIDDEN = re.compile(
    r"(SQUEUE|SCANCEL|SCONTROL|SACCT|SLURM|SLURMD|SRUN|PMI|PMIX|OMPI_COMM_WORLD)_|MPI_LOCAL"
    r"|SBATCH_(ARRAY_INX|WAIT|ERROR|INPUT)$"  # no flag undoes these, and none can be a default for our jobs
)
# How to reach SLURM, where it is installed, and the site's choices for MPI.
_KEPT = re.compile(
    r"SLURM_(CONF|CONF_SERVER|JWT|CLUSTERS|ROOT|HOME|DIR|PATH|HINT|MPI_TYPE|NETWORK|SPANK_.*)$|PMIX_MCA_"
)
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}


class SlurmError(ComputationError):
    """One of SLURM's commands failed."""


def _call(program: str, *arguments: str, script: str = "") -> str:
    environment = {
        name: it for name, it in os.environ.items() if _KEPT.match(name) or not _HIDDEN.match(name)
    }
    if program != "sbatch":  # a job is sought on the cluster that took it
        environment.pop("SLURM_CLUSTERS", None)
    try:
        done = subprocess.run(
            [program, *arguments],
            input=script,
            env=environment,
            capture_output=True,
            text=True,
            errors="surrogateescape",
        )
    except FileNotFoundError:
        raise InputError(f"{program} is not on PATH; this needs a SLURM cluster's login node") from None
    if done.returncode != 0:
        raise SlurmError(f"{program} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def _flags_of(script: str) -> list[str]:
    """A script's directives as flags. SBATCH_ variables win over directives, but only fill in for flags."""
    header = takewhile(lambda line: line[:1] in ("", "#"), script.split("\n"))
    return [word for line in header if line.startswith(MARK) for word in words_of(line)]


def require_acceptable(script: str) -> None:
    """Raise InputError if SLURM would refuse the script: for an unknown partition, say."""
    try:
        _call("sbatch", "--test-only", *_flags_of(script), script=script)
    except SlurmError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True)
class QueueState:
    name: str  # SLURM's word, such as PENDING
    reason: str

    @property
    def has_ended(self) -> bool:
        return self.name in _ENDED


@dataclass(frozen=True)
class BatchJob:
    """Numbers repeat, as after a controller's cold start. So a job is known by its number and its script."""

    number: str
    cluster: str | None  # in a federation
    script: str  # its path, as SLURM shows it

    @classmethod
    def send(cls, script: Path) -> "BatchJob":
        text = script.read_text(errors="surrogateescape")
        answer = _call("sbatch", "--parsable", *_flags_of(text), str(script))
        # A site's wrapper may print more than the number, and may submit a copy of the script.
        if not (found := re.findall(r"(?m)^(\d+)(?:;(\S+))?\s*$", answer)):
            raise SlurmError(f"sbatch gave no job number: {answer.strip()}")
        job = cls(found[-1][0], found[-1][1] or None, str(script))
        try:
            return replace(job, script=_listed([job])[job.number][1])
        except (SlurmError, KeyError):
            return job

    def logs(self) -> list[str]:
        """The files of its output and its errors, with SLURM's patterns filled in."""
        answer = _call("scontrol", *_on(self.cluster), "show", "job", self.number)
        return [*dict.fromkeys(re.findall(r"(?m)^\s*Std(?:Err|Out)=(.+)$", answer))]


def states_of(jobs: Collection[BatchJob]) -> dict[BatchJob, QueueState]:
    """The states of those jobs that SLURM still remembers."""
    states = {}
    for cluster in {job.cluster for job in jobs}:
        listed = _listed(together := [job for job in jobs if job.cluster == cluster])
        for job in together:
            state, script = listed.get(job.number, (None, ""))
            if state and os.path.realpath(script) == os.path.realpath(job.script):
                states[job] = state
    return states


def cancel(jobs: Collection[BatchJob]) -> None:
    active = [job for job, state in states_of(jobs).items() if not state.has_ended]
    for cluster in {job.cluster for job in active}:
        _call("scancel", *_on(cluster), *(job.number for job in active if job.cluster == cluster))


def _listed(jobs: list[BatchJob]) -> dict[str, tuple[QueueState, str]]:
    """The state and script of whichever jobs have these numbers now, on one cluster."""
    flags = "--noheader", "--all", "--states=all", "--format=%i|%T|%R|%o", *_on(jobs[0].cluster)
    try:
        answer = _call("squeue", *flags, "--jobs=" + ",".join(job.number for job in jobs))
    except SlurmError as error:
        if "Invalid job id" not in str(error):
            raise
        return {}
    rows = re.findall(r"(?m)^(\d+)\S*?\|([A-Z_]+)\|(.*?)\|(.*)$", answer)
    return {number: (QueueState(name, why.strip("()")), script) for number, name, why, script in rows}


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
