"""Running the real command in other processes, and waiting for conditions in place of fixed times."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
HPCDSGE = [sys.executable, "-m", "hpcdsge"]
PATIENCE = 240  # seconds; only a fault should ever use them up


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not come about"
        time.sleep(0.03)
    return result


def mpiexec(ranks):
    if not (BIN / "mpiexec").exists():
        pytest.skip("the mpich extra is not installed")
    return [BIN / "mpiexec", "-n", str(ranks)]


class Process:
    """A command in a session of its own, with all that it prints kept in a file."""

    def __init__(self, command, folder, environment, log):
        self._log = log
        with log.open("wb") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
                # A shell that starts the tests in the background has them ignore Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def until(self, condition):
        """Wait for a condition, which must come about before the command ends."""

        def holds():
            has_ended = self.popen.poll() is not None
            result = condition()
            assert result or not has_ended, f"it ended with status {self.popen.returncode}:\n{self.output}"
            return result

        return wait_for(holds)

    def finish(self, status=0, seconds=PATIENCE):
        """Wait for the end and return the output. A status of None stands for any failure."""
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(seconds)
        ended = self.popen.returncode
        assert ended if status is None else ended == status, f"its status is {ended}:\n{self.output}"
        return self.output

    def family(self):
        if self.popen.poll() is not None:
            return []
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self.popen.pid)
            return [process, *process.children(recursive=True)]
        return []

    def press_control_c(self):
        os.killpg(self.popen.pid, signal.SIGINT)

    def kill(self):
        family = self.family()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()
        wait_for(lambda: not any(map(is_running, family)))


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Shell:
    """A user's shell in a folder. Its commands know the tests' own methods."""

    def __init__(self, folder):
        self.folder, self.gate = folder, folder / "gate"
        self.gate.mkdir()
        self._processes, self._numbers = [], count()
        outside = {
            name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))
        }
        self.environment = outside | {
            "PATH": os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin"]),
            "PYTHONPATH": os.pathsep.join([str(ROOT / "tests/support/site"), str(ROOT)]),
            "GATE": str(self.gate),
            # MPICH's transports stay on loopback.
            "FI_TCP_IFACE": "lo",
            "FI_SOCKETS_IFACE": "lo",
            "UCX_NET_DEVICES": "lo",
        }

    def spawn(self, *command):
        process = Process(command, self.folder, self.environment, self.gate / f"log-{next(self._numbers)}")
        self._processes.append(process)
        return process

    def start(self, *arguments, under=()):
        return self.spawn(*under, *HPCDSGE, *arguments)

    def run(self, *arguments, under=(), status=0):
        output = self.start(*arguments, under=under).finish(status)
        assert "Traceback" not in output, output
        return output

    def hold(self, *rhos):
        """Make the solves with these values of rho wait half-way, and let any others go on."""
        for mark in [*self.gate.glob("held-*"), *self.gate.glob("block-*")] if rhos else ():
            mark.unlink()
        (self.gate / "next").write_text(" ".join(map(str, rhos)))
        (self.gate / "next").replace(self.gate / "hold")

    def marked(self, kind):
        """The processes that have been held ("held"), or have had a block ("block")."""
        return sorted(int(mark.name.split("-")[1]) for mark in self.gate.glob(f"{kind}-*"))

    def nodes(self):
        """The SLURM nodes that have had a block."""
        return {mark.name.split("-", 2)[2] for mark in self.gate.glob("block-*")}

    def close(self):
        for process in self._processes:
            process.kill()
