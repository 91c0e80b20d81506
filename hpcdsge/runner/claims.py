"""Which runs are at work on a store. This needs no file locks, which cluster file systems often lack.

A run writes its own claim first and then looks for others, so of two that start together at least one
sees the other. A claim lapses when its process is gone or, seen from another node, stops touching it.
"""

import errno
import json
import logging
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from hpcdsge import files
from hpcdsge.errors import ComputationError, InputError
from hpcdsge.parallel.checkpoint import PausedError
from hpcdsge.runner.workspace import Workspace, read_json

log = logging.getLogger(__name__)

HEARTBEAT, LAPSE = 5.0, 60.0


@dataclass(frozen=True)
class Holder:
    host: str
    process_table: str  # containers may share a host's name and not its processes
    process: int
    born: float  # seconds after the host's start, which tells a process from a later one of its number
    slurm_job: str | None
    restarts: str | None
    share: list[int] | None  # which of how many shares of the tasks, or None for the whole job

    @classmethod
    def me(cls, share: tuple[int, int] | None = None) -> "Holder":
        slurm = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_RESTART_COUNT")
        identity = socket.gethostname(), _process_table(), os.getpid(), _born(psutil.Process())
        return cls(*identity, *slurm, list(share) if share else None)

    def __str__(self) -> str:
        job = f", SLURM job {self.slurm_job}" if self.slurm_job else ""
        return f"process {self.process} on {self.host}{job}"

    def is_beside(self, other: "Holder") -> bool:
        """Whether each can see the other's process."""
        return (self.host, self.process_table) == (other.host, other.process_table)

    def conflicts_with(self, other: "Holder") -> bool:
        return not (
            self.share and other.share and self.share != other.share and self.share[1] == other.share[1]
        )


@dataclass(frozen=True)
class Claim:
    """Tasks carry this to their workers, to learn whether the run still wants them."""

    path: Path

    @property
    def _permit(self) -> Path:
        return self.path.with_suffix(".permit")

    def must_pause(self) -> bool:
        try:
            os.close(os.open(self._permit, os.O_RDONLY))  # NFS may answer a mere stat from its cache
        except OSError:
            return True
        return False

    def touched(self) -> float:
        """The time of the last heartbeat, or 0 if the claim is gone."""
        with suppress(OSError), self.path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
        return 0.0

    def require_held(self, store: Path) -> None:
        if not self.path.exists():
            raise ComputationError(
                f"this run has lost its hold on {store}: its folder for work in progress was moved or "
                "removed, or another run took over while this one was silent"
            ) from None

    def pause(self) -> None:
        self._permit.unlink(missing_ok=True)

    def release(self) -> None:
        self.pause()
        self.path.unlink(missing_ok=True)

    def write(self, holder: Holder) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._permit.touch()
        files.write_text(self.path, json.dumps(asdict(holder)))


def living(workspace: Workspace, now: float | None = None) -> dict[Claim, Holder]:
    """The claims that have not lapsed. `now` should be the file system's time, if that is known."""
    found, me = {}, Holder.me()
    for path in workspace.claims.glob("*.json"):
        with suppress(OSError, TypeError):  # just released
            holder = Holder(**read_json(path))
            if _is_alive(holder, me, (now or time.time()) - path.stat().st_mtime):
                found[Claim(path)] = holder
    return found


@contextmanager
def claimed(workspace: Workspace, store: Path, share: tuple[int, int] | None = None) -> Iterator[Claim]:
    claim = Claim(workspace.claims / f"{secrets.token_hex(8)}.json")
    is_over = threading.Event()

    def beat() -> None:
        while not is_over.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(claim.path)

    try:
        _take(claim, Holder.me(share), workspace, store)
        threading.Thread(target=beat, daemon=True).start()
        try:
            yield claim
        except (PausedError, OSError):  # how the loss of a claim first shows
            claim.require_held(store)
            raise
    finally:
        is_over.set()
        with suppress(OSError):
            claim.release()
        workspace.remove_if_empty()


def _take(claim: Claim, me: Holder, workspace: Workspace, store: Path) -> None:
    cause = "another run keeps removing the folder for work in progress"
    for _ in range(5):
        try:
            claim.write(me)
        except FileNotFoundError:  # a run that was just ending took the folder away
            continue
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(f"cannot be written: {error.strerror} ({error.filename})", str(store)) from None
        now = claim.path.stat().st_mtime
        others = living(workspace, now).items()
        rivals = {other: holder for other, holder in others if other != claim and me.conflicts_with(holder)}
        if not rivals:
            if me.share is None:  # a run that was only frozen must find, when it wakes, that it has lost
                for path in set(workspace.claims.glob("*.json")) - {claim.path}:
                    Claim(path).release()
            return
        claim.release()
        first = next(iter(rivals.values()))
        cause = f"another run is writing this store ({first}). Wait for it, or stop it"
        if not any(map(me.is_beside, rivals.values())):
            log.info("Waiting up to %.0f s to see whether another run (%s) is still alive", LAPSE, first)
            if _any_beats(list(rivals), now):
                break
        time.sleep(random.uniform(0, 0.2))  # the rival may be giving way to this run too
    raise InputError(cause, str(store))


def _any_beats(claims: list[Claim], now: float) -> bool:
    """Whether any claim is touched before all have lapsed. A job may start just after one was killed."""
    before = {claim: claim.touched() for claim in claims}
    deadline = time.monotonic() + LAPSE - max(now - max(before.values()), 0)
    while time.monotonic() < deadline:
        time.sleep(0.2)
        latest = {claim: claim.touched() for claim in claims}
        if any(latest[claim] > before[claim] for claim in claims):
            return True
        if not any(latest.values()):
            break
    return False


def _is_alive(holder: Holder, me: Holder, age: float) -> bool:
    if holder.slurm_job and holder.slurm_job == me.slurm_job and holder.restarts != me.restarts:
        return False  # this very job, before it was requeued
    if not me.is_beside(holder):
        return age < LAPSE
    try:
        process = psutil.Process(holder.process)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - holder.born) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return age < LAPSE


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _process_table() -> str:
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""
