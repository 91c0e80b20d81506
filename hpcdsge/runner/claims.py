"""Which runs are at work on a store. This needs no file locks, which cluster file systems often lack.

A run writes its own claim first and then looks for others, so of two that start together at least one
sees the other. A claim lapses when its process is gone or, seen from another node, stops touching it.
Nodes' clocks may differ, and some file systems stamp a file by its writer's. So an old stamp alone never
lapses a claim: it must also be seen not to change.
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
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from hpcdsge import files
from hpcdsge.errors import ComputationError, InputError
from hpcdsge.parallel.checkpoint import PausedError
from hpcdsge.runner.workspace import Workspace, read_json

log = logging.getLogger(__name__)

HEARTBEAT, LAPSE = 2.0, 60.0
WATCH = 4 * HEARTBEAT  # how long a claim that looks old is watched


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

    def sees(self, other: "Holder") -> bool:
        """Whether this process can tell that the other's is running."""
        return self._is_running(other) is True

    def knows_ended(self, other: "Holder") -> bool:
        is_same_job = other.slurm_job is not None and other.slurm_job == self.slurm_job
        was_requeued = is_same_job and other.restarts != self.restarts
        return was_requeued or self._is_running(other) is False

    def _is_running(self, other: "Holder") -> bool | None:
        if (self.host, self.process_table) != (other.host, other.process_table):
            return None
        try:
            process = psutil.Process(other.process)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - other.born) < 2
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None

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


def living(workspace: Workspace) -> dict[Claim, Holder]:
    """The claims that have not lapsed."""
    me, holders = Holder.me(), _holders(workspace)
    doubtful = [
        claim
        for claim, holder in holders.items()
        if not me.sees(holder) and abs(time.time() - claim.touched()) >= LAPSE
    ]
    silent = set(doubtful) - _beating(doubtful, WATCH, all)
    return {claim: holder for claim, holder in holders.items() if claim not in silent}


def _holders(workspace: Workspace) -> dict[Claim, Holder]:
    """The claims, less those whose holders are known to have ended."""
    found, me = {}, Holder.me()
    for path in workspace.claims.glob("*.json"):
        with suppress(TypeError):  # just released
            if not me.knows_ended(holder := Holder(**read_json(path))):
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
    silent: dict[Claim, float] = {}  # the lapsed claims, with their last heartbeats
    for _ in range(6):
        try:
            claim.write(me)
        except FileNotFoundError:  # a run that was just ending took the folder away
            continue
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(f"cannot be written: {error.strerror} ({error.filename})", str(store)) from None
        now = claim.touched()
        rivals = {
            other: holder
            for other, holder in _holders(workspace).items()
            if other != claim and me.conflicts_with(holder) and silent.get(other) != other.touched()
        }
        if not rivals:
            if me.share is None:  # a run that was only frozen must find, when it wakes, that it has lost
                for path in set(workspace.claims.glob("*.json")) - {claim.path}:
                    Claim(path).release()
            return
        claim.release()
        first = next(iter(rivals.values()))
        cause = f"another run is writing this store ({first}). Wait for it, or stop it"
        if not any(map(me.sees, rivals.values())):  # a job may start just after one was killed
            silent |= (stamps := {other: other.touched() for other in rivals})
            seconds = max(WATCH, *(LAPSE - abs(now - stamp) for stamp in stamps.values()))
            if seconds > WATCH:
                log.info(
                    "Waiting up to %.0f s to see whether another run (%s) is still alive", seconds, first
                )
            if _beating(list(rivals), seconds, any):
                break
        time.sleep(random.uniform(0, 0.2))  # the rival may be giving way to this run too
    raise InputError(cause, str(store))


def _beating(claims: list[Claim], seconds: float, enough: Callable[[Iterable[bool]], bool]) -> set[Claim]:
    """Those claims that are touched within `seconds`. The watch ends when `any` or `all` of them are."""
    before, beating = {claim: claim.touched() for claim in claims}, set()
    deadline = time.monotonic() + seconds
    while before and time.monotonic() < deadline and not enough(claim in beating for claim in before):
        time.sleep(0.2)
        latest = {claim: stamp for claim in before if (stamp := claim.touched())}
        before = {claim: before[claim] for claim in latest}
        beating = {claim for claim in before if latest[claim] != before[claim]}
    return beating


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _process_table() -> str:
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""
