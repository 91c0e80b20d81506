"""What running a job may do to whatever is already at its store's place."""

import os
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.runner.file_jobs import is_quick_rerun
from hpcdsge.runner.job import Job
from hpcdsge.runner.slurm.submission import Submission
from hpcdsge.runner.workspace import Record, Workspace, stamp_of
from hpcdsge.store import open_store
from hpcdsge.store.group import Attributes

_CHOICE = "--update keeps the tasks that did not change, --force starts afresh, and --out names another store"


def admit(job: Job, out: Path, update: bool, force: bool) -> Record | None:
    """The terms on which the job may go ahead, or None if it is finished. This changes nothing."""
    if update and force:
        raise InputError("give --update or --force, not both")
    _require_as_submitted(job, out)
    workspace = Workspace.of(out)
    earlier = workspace.record()
    present = stamp_of(out)
    record = Record(job.fingerprint, len(job), present, reuses=present is not None and not force)
    if force:
        return record
    if earlier and (earlier.fingerprint, earlier.replaces) == (job.fingerprint, present):
        return earlier
    if present:
        attrs = _attributes_of(out)
        if (attrs.get("fingerprint"), attrs["failures"], attrs.get("exhibits")) == (
            job.fingerprint,
            0,
            job.exhibits,
        ):
            return None
        if attrs.get("fingerprint") != job.fingerprint and not (update or is_quick_rerun(job, out)):
            raise InputError(
                f"holds the results of another job, or the model has changed. {_CHOICE}", str(out)
            )
    if earlier and earlier.fingerprint != job.fingerprint and workspace.holds_work() and not update:
        raise InputError(
            f"has the unfinished work of another job, or the model has changed. {_CHOICE}", str(out)
        )
    return record


def _attributes_of(out: Path) -> Attributes:
    try:
        with open_store(out) as store:
            return store.attrs
    except InputError as error:
        advice = "" if "--force" in error.cause else ". --force replaces it, and --out names another store"
        raise InputError(error.cause + advice, error.file) from None


def _require_as_submitted(job: Job, out: Path) -> None:
    """A batch job reads its files when it starts, and by then they may have been edited for another."""
    submission = Submission.latest(out)
    if submission is None or submission.number != os.environ.get("SLURM_JOB_ID"):
        return
    if submission.fingerprint != job.fingerprint:
        raise InputError(
            "the job, its model or its data changed after it was submitted, so nothing was computed. Submit "
            "it again; jobs that wait at the same time need files of their own",
            job.document.file,
        )
