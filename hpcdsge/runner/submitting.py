"""Checking a job, submitting it, and following it."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from hpcdsge.errors import ComputationError, InputError
from hpcdsge.runner import claims
from hpcdsge.runner.admission import admit
from hpcdsge.runner.checking import Elsewhere, check_job
from hpcdsge.runner.job import Job
from hpcdsge.runner.slurm.commands import require_acceptable
from hpcdsge.runner.slurm.script import batch_script
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.runner.slurm.submission import Submission, folder_of
from hpcdsge.runner.workspace import Workspace

log = logging.getLogger(__name__)

_CONTROLLER_TIMEOUT = 600  # seconds for which SLURM's controller may fail to answer


def checked_script(job: Job, path: Path, out: Path, settings: SlurmSettings, flags: Sequence[str]) -> str:
    check_job(job, Elsewhere(settings.memory_bytes and settings.memory_bytes * settings.nodes))
    return batch_script(path.absolute(), out.absolute(), folder_of(out), settings, flags)


def submit(job: Job, out: Path, script: str, update: bool, force: bool) -> Submission | None:
    """Submit the script, unless the job is finished.

    What --update or --force allows is recorded now. The script has neither, so a requeue loses nothing.
    """
    if admit(job, out, update, force) is None:
        return None
    workspace = Workspace.of(out)
    with claims.claimed(workspace, out):
        earlier = Submission.latest(out)
        if earlier and not (state := earlier.state()).has_ended:
            cause = f"SLURM job {earlier.number} for this store is {state.name.lower()}"
            raise InputError(f"{cause}; wait for it, or stop it with 'hpcdsge cancel'", str(out))
        if (record := admit(job, out, update, force)) is None:
            return None
        require_acceptable(script)  # before --force discards anything
        workspace.prepare(record, force)
    return Submission.send(out, job.fingerprint, script)


def follow(submission: Submission, show: Callable[[str], None]) -> int:
    """Pass on the job's log until it ends, and return its exit status."""
    shown, last, answered = dict.fromkeys(submission.logs, 0), "", time.monotonic()
    started = answered
    while True:
        try:
            state, answered = submission.state(), time.monotonic()
        except ComputationError:
            if time.monotonic() > answered + _CONTROLLER_TIMEOUT:
                raise
            time.sleep(5)
            continue
        if state.name != last and not state.has_ended:
            log.info("SLURM job %s is %s", submission.number, state.name.lower())
        last = state.name
        for path in filter(Path.is_file, shown):
            with path.open("rb") as file:
                file.seek(shown[path])
                lines = file.read()
            lines = lines if state.has_ended else lines[: lines.rfind(b"\n") + 1]
            shown[path] += len(lines)
            show(lines.decode(errors="replace"))
        if state.has_ended:
            log.info("SLURM job %s has ended: %s", submission.number, state.name.lower())
            return 0 if state.name == "COMPLETED" else 2 if submission.exit_status == 2 else 1
        time.sleep(min(0.5 + (time.monotonic() - started) / 30, 20))  # spare the shared controller
