"""What running a job may do to whatever is already at its store's place."""

from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.runner.job import Job
from hpcdsge.runner.workspace import Record, Workspace
from hpcdsge.store import open_store

_CHOICE = "--update keeps the tasks that did not change, --force starts afresh, and --out names another store"


def admit(job: Job, out: Path, update: bool, force: bool) -> Record | None:
    """The terms on which the job may go ahead, or None if it is finished. This changes nothing."""
    if update and force:
        raise InputError("give --update or --force, not both")
    workspace = Workspace.of(out)
    earlier = workspace.record()
    present = [out.stat().st_size, out.stat().st_mtime_ns] if out.exists() else None
    record = Record(job.fingerprint, len(job), present, reuses=present is not None and not force)
    if force:
        return record
    if earlier and (earlier.fingerprint, earlier.replaces) == (job.fingerprint, present):
        return earlier
    if present:
        try:
            with open_store(out) as store:
                attrs = store.attrs
        except InputError as error:
            advice = (
                "" if "--force" in error.cause else ". --force replaces it, and --out names another store"
            )
            raise InputError(error.cause + advice, error.file) from None
        if attrs.get("fingerprint") == job.fingerprint and attrs["failures"] == 0:
            return None
        if attrs.get("fingerprint") != job.fingerprint and not update:
            raise InputError(
                f"holds the results of another job, or the model has changed. {_CHOICE}", str(out)
            )
    if earlier and earlier.fingerprint != job.fingerprint and workspace.holds_work() and not update:
        raise InputError(
            f"has the unfinished work of another job, or the model has changed. {_CHOICE}", str(out)
        )
    return record
