"""Runs that are killed at a random moment of a chosen phase, and then resumed.

A thread of the run watches its stack, and sends SIGKILL once the phase has lasted long enough. Runs on
threads are forked from a process that has loaded everything, so that each costs only its work.
"""

import json
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

import hpcdsge as hd
from hpcdsge.runner.reading import read_job
from hpcdsge.runner.running import Request, run
from tests.support.jobs import numbers_in

EARLIER = 'model = "growth"\n[methods.perturbation]\n'
# Each of its arrays is just large enough to be written by workers.
JOB = EARLIER + "[methods.vfi]\ngrid = { k_lag = 60001, z = 9 }\nbounds = { z = [-0.12, 0.12] }\nblocks = 2\n"
PHASES = ("solving", "checkpointing", "saving the result", "writing the store")


def phase_of(frame):
    calls = {(Path(at.f_code.co_filename).stem, at.f_code.co_name) for at, _ in traceback.walk_stack(frame)}
    if ("iteration", "converge") in calls and calls & {("iteration", "plan"), ("checkpoint", "save")}:
        return "checkpointing"
    if ("solve", "run") in calls:
        return "solving"
    if ("parts", "save") in calls:
        return "saving the result"
    return "writing the store" if calls & {("writing", "writing_store"), ("writing", "add")} else None


def run_watched(folder, backend, phase=None, limit=0.0, kills_other=False):
    """Run the job, and note how long each phase took. Die when `phase` has taken `limit` seconds."""
    folder, seconds, main = Path(folder), Counter(), threading.get_ident()

    def watch():
        while True:
            started = time.perf_counter()
            time.sleep(0.0005)
            current = phase_of(sys._current_frames()[main])
            seconds[current] += time.perf_counter() - started
            if phase and current == phase and seconds[phase] >= limit:
                (folder / "killed").touch()
                ranks = psutil.Process().parent().children() if kills_other else []
                os.kill(
                    next((rank.pid for rank in ranks if rank.pid != os.getpid()), os.getpid()), signal.SIGKILL
                )
                return

    threading.Thread(target=watch, daemon=True).start()
    request = Request(backend, workers=2, update=True, checkpoint_interval=0)
    run(lambda: read_job(folder / "job.toml"), folder / "results/job.h5", request)
    (folder / "seconds.json").write_text(json.dumps({name: seconds[name] for name in PHASES}))


class Trials:
    def __init__(self, folder):
        self.folder, self.store, self.seconds = folder, folder / "results/job.h5", {}
        for name, text in (("earlier", EARLIER), ("job", JOB)):
            (folder / f"{name}.toml").write_text(text)
            hd.run_job(folder / f"{name}.toml", folder / f"{name}.h5", workers=1).close()
        self.earlier, self.expected = (folder / "earlier.h5").read_bytes(), numbers_in(folder / "job.h5")

    def _run(self, backend, *kill):
        arguments = str(self.folder), backend, *kill
        if backend == "mpi":
            launcher = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]
            program = f"from tests.support.kills import run_watched; run_watched(*{arguments!r})"
            command, root = [*launcher, sys.executable, "-c", program], Path(__file__).parents[2]
            return subprocess.run(command, cwd=root, capture_output=True, timeout=600).returncode
        process = multiprocessing.get_context("fork").Process(target=run_watched, args=arguments)
        process.start()
        process.join()
        return process.exitcode

    def _start(self, backend, *kill):
        """Run the job to replace an earlier store. Returns whether it was killed."""
        shutil.rmtree(self.store.parent, ignore_errors=True)
        self.store.parent.mkdir()
        self.store.write_bytes(self.earlier)
        (self.folder / "killed").unlink(missing_ok=True)
        status = self._run(backend, *kill)
        assert status == 0 or (self.folder / "killed").exists(), "a run failed by itself"
        return status != 0

    def _has_expected_numbers(self):
        found = numbers_in(self.store)
        with hd.open_store(self.store) as store:  # this checks the checksums
            store.solution("vfi"), store.policy("vfi")
        return found.keys() == self.expected.keys() and all(
            np.array_equal(found[path], values) for path, values in self.expected.items()
        )

    def kill_and_resume(self, backend, phase, chance):
        """Whether the kill left a whole store, and the next run the right numbers and nothing else."""
        if backend not in self.seconds:
            self._start(backend)
            self.seconds[backend] = json.loads((self.folder / "seconds.json").read_text())
        limit, kills_other = chance.random() * self.seconds[backend][phase], chance.random() < 0.5
        while not self._start(backend, phase, limit, kills_other and backend == "mpi"):
            limit /= 2  # this run was quicker
        is_whole = self.store.read_bytes() == self.earlier or self._has_expected_numbers()
        is_resumed = self._run("local") == 0 and self._has_expected_numbers()
        return is_whole and is_resumed and os.listdir(self.store.parent) == [self.store.name]


if __name__ == "__main__":
    trials, chance = Trials(Path.cwd()), random.Random(1)
    print(*(trials.kill_and_resume("local", phase, chance) for phase in PHASES[1:]))
