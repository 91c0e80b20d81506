"""Handing a job to SLURM, and finding out what became of it without an accounting database."""

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from hpcdsge import files
from hpcdsge.runner.slurm import commands
from hpcdsge.runner.slurm.commands import BatchJob, QueueState
from hpcdsge.runner.workspace import read_json


def folder_of(out: Path) -> Path:
    """Where the latest submission for a store keeps its script, log and exit status."""
    return out.absolute().with_name(f"{out.name}.slurm")


@dataclass(frozen=True)
class Submission:
    out: Path
    fingerprint: str  # of the job as it was then
    job: BatchJob
    logs: list[Path]

    @classmethod
    def latest(cls, out: Path) -> "Submission | None":
        record = read_json(folder_of(out) / "submission.json")
        # In a copy of the folder, the record is of a job that works for the original.
        if not isinstance(record, dict) or record.pop("store", None) != os.path.realpath(out):
            return None
        script = record.get("script", str(folder_of(out) / "job.sbatch"))
        job = BatchJob(record["number"], record.get("cluster"), script)
        return cls(
            out, record["fingerprint"], job, [*map(Path, record.get("logs", [folder_of(out) / "log"]))]
        )

    @classmethod
    def send(cls, out: Path, fingerprint: str, script: str) -> "Submission":
        folder = folder_of(out)
        folder.mkdir(parents=True, exist_ok=True)
        files.write_text(folder / "job.sbatch", script)
        (folder / "submission.json").unlink(missing_ok=True)
        for name in ("exit-status", "log"):  # NFS could be slow to show them here if the job made them
            files.write_text(folder / name, "")
        job, logs = BatchJob.send(folder / "job.sbatch"), [str(folder / "log")]
        if len(re.findall(r"(?m)^#SBATCH (-[oe]|--output|--error)", script)) > 1:  # ours, and a pasted one
            with suppress(commands.SlurmError):
                logs = job.logs() or logs
        record = {"store": os.path.realpath(out), "fingerprint": fingerprint, "logs": logs, **asdict(job)}
        files.write_text(folder / "submission.json", json.dumps(record))
        return cls(out, fingerprint, job, [*map(Path, logs)])

    @property
    def number(self) -> str:
        return self.job.number

    @property
    def log(self) -> str:
        return " and ".join(map(str, self.logs))

    @property
    def exit_status(self) -> int | None:
        """What the script last exited with, unless it never ran or was killed outright."""
        status = read_json(folder_of(self.out) / "exit-status")
        return status if isinstance(status, int) else None

    def state(self) -> QueueState:
        """The state from squeue, or from the exit status once SLURM has forgotten the job."""
        if state := commands.states_of([self.job]).get(self.job):
            return state
        names: dict[int | None, str] = {0: "COMPLETED", 143: "CANCELLED"}
        return QueueState(names.get(self.exit_status, "FAILED"), "no longer in the queue")

    def cancel(self) -> None:
        commands.cancel([self.job])
        if self.exit_status is None:  # a job that never ran leaves none, and would pass for failed
            files.write_text(folder_of(self.out) / "exit-status", "143\n")
