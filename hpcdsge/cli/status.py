"""hpcdsge status"""

import argparse
from pathlib import Path

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.targets import stores_named
from hpcdsge.errors import HpcdsgeError, InputError
from hpcdsge.runner.slurm.submission import Submission


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_target(parser)


def run(arguments: argparse.Namespace) -> None:
    for out in stores_named(arguments):
        if not (lines := lines_about(out)):
            raise InputError("no job has been run or submitted for this store", str(out))
        print(out, *lines, sep="\n  ")


def lines_about(out: Path) -> list[str]:
    """How far the job of a store has come; nothing if none has been run or submitted."""
    return [*_queue_lines(out), *_work_lines(out)]


def _queue_lines(out: Path) -> list[str]:
    if (submission := Submission.latest(out)) is None:
        return []
    try:
        state = submission.state()
        words = state.name + ("" if state.reason == "None" else f" ({state.reason})")
        if state.has_ended and submission.exit_status is not None:
            words += f", exit status {submission.exit_status}"
    except HpcdsgeError as error:
        words = f"unknown, as {error}"
    return [f"SLURM job {submission.number}: {words}", f"log: {submission.log}"]


def _work_lines(out: Path) -> list[str]:
    from hpcdsge.runner import claims
    from hpcdsge.runner.monitor import counts_in, describe, running_in
    from hpcdsge.runner.workspace import Workspace
    from hpcdsge.store import open_store

    workspace = Workspace.of(out)
    holders = claims.living(workspace).values()
    lines = [f"running: {holder}" for holder in holders]
    if (record := workspace.record()) is not None:
        done, failed = counts_in(workspace)
        lines.append(_count(min(done, record.tasks), record.tasks, failed))
        lines += map(describe, running_in(workspace)) if holders else ["nothing is at work on it now"]
    elif out.exists() and not holders:
        with open_store(out) as store:
            lines.append(_count(store.attrs["tasks"], store.attrs["tasks"], store.attrs["failures"]))
    return lines


def _count(done: int, total: int, failed: int) -> str:
    return f"{done} of {total} tasks done" + (f", of which {failed} failed" if failed else "")
