"""Handing a job to SLURM, and finding out what became of it without an accounting database."""

import json
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from hpcdsge import files
from hpcdsge.errors import ComputationError, InputError
from hpcdsge.runner.workspace import read_json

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


def slurm(program: str, *arguments: str, script: str = "") -> str:
    try:
        done = subprocess.run(
            [program, *arguments], input=script, capture_output=True, text=True, errors="replace"
        )
    except FileNotFoundError:
        raise InputError(f"{program} is not on PATH; this needs a SLURM cluster's login node") from None
    if done.returncode != 0:
        raise ComputationError(f"{program} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def require_acceptable(script: str) -> None:
    """Raise InputError if SLURM would refuse the script: for an unknown partition, say."""
    try:
        slurm("sbatch", "--test-only", script=script)
    except ComputationError as error:
        raise InputError(str(error)) from None


def folder_of(out: Path) -> Path:
    """Where the latest submission for a store keeps its script, log and exit status."""
    return out.absolute().with_name(f"{out.name}.slurm")


@dataclass(frozen=True)
class QueueState:
    name: str  # SLURM's word, such as PENDING
    reason: str

    @property
    def has_ended(self) -> bool:
        return self.name in _ENDED


@dataclass(frozen=True)
class Submission:
    out: Path
    fingerprint: str  # of the job as it was then
    number: str
    cluster: str | None = None  # in a federation

    @classmethod
    def latest(cls, out: Path) -> "Submission | None":
        record = read_json(folder_of(out) / "submission.json")
        # In a copy of the folder, the record is of a job that works for the original.
        if not isinstance(record, dict) or record.pop("store", None) != os.path.realpath(out):
            return None
        return cls(out, **record)

    @classmethod
    def send(cls, out: Path, fingerprint: str, script: str) -> "Submission":
        folder = folder_of(out)
        folder.mkdir(parents=True, exist_ok=True)
        files.write_text(folder / "job.sbatch", script)
        (folder / "submission.json").unlink(missing_ok=True)
        for name in ("exit-status", "log"):  # NFS could be slow to show them here if the job made them
            files.write_text(folder / name, "")
        answer = slurm("sbatch", "--parsable", str(folder / "job.sbatch"))
        # A site's wrapper may print more than the number.
        if not (found := re.findall(r"(?m)^(\d+)(?:;(\S+))?\s*$", answer)):
            raise ComputationError(f"sbatch gave no job number: {answer.strip()}")
        number, cluster = found[-1]
        record = {"fingerprint": fingerprint, "number": number, "cluster": cluster or None}
        files.write_text(folder / "submission.json", json.dumps({"store": os.path.realpath(out), **record}))
        return cls(out, **record)

    @property
    def log(self) -> Path:
        return folder_of(self.out) / "log"

    @property
    def exit_status(self) -> int | None:
        """What the script last exited with, unless it never ran or was killed outright."""
        status = read_json(folder_of(self.out) / "exit-status")
        return status if isinstance(status, int) else None

    def state(self) -> QueueState:
        """The state from squeue, or from the exit status once SLURM has forgotten the job."""
        try:
            answer = self._ask(
                "squeue", "--noheader", "--states=all", "--format=%T|%R", f"--jobs={self.number}"
            )
        except ComputationError as error:
            if "Invalid job id" not in str(error):
                raise
            answer = ""
        if found := re.search(r"(?m)^([A-Z_]+)\|(.*)$", answer):
            return QueueState(found[1], found[2].strip("()"))
        names: dict[int | None, str] = {0: "COMPLETED", 143: "CANCELLED"}
        return QueueState(names.get(self.exit_status, "FAILED"), "no longer in the queue")

    def cancel(self) -> None:
        self._ask("scancel", self.number)

    def _ask(self, program: str, *arguments: str) -> str:
        return slurm(program, *([f"--clusters={self.cluster}"] if self.cluster else []), *arguments)
