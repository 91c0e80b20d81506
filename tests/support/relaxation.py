"""A small method that splits, exchanges and saves checkpoints like the real ones, and that tests can hold.

It smooths a vector round a ring, and its policy is the first-order one. Files in the folder that GATE names
steer it: while `hold` lists its rho, a solve waits half-way, and while `raise` exists its last block fails.
A rho of 0.07 warns, 0.13 fails, and 0.17 kills the process.
"""

import os
import signal
import time
from itertools import pairwise

import numpy as np

from hpcdsge import options as base
from hpcdsge import progress
from hpcdsge.errors import ConvergenceError, warn
from hpcdsge.model.linearisation import first_order
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Transfer
from hpcdsge.solution import Solution
from tests.support import gate

ITERATIONS, HALF_WAY = 12, 6


class Options(base.Options):
    points: int = 101
    blocks: int = 1


class Arc:
    def __init__(self, start, stop, points, rho, saved):
        self.start, self.rho, self.is_last = start, rho, stop == points
        self.values = np.zeros(stop - start + 2)
        self.values[1:-1] = np.sin(np.arange(start, stop)) if saved is None else saved.rows(start, stop)
        gate.mark("block")

    def give(self, side):
        return self.values[[-2 if side == 0 else 1]]

    def take(self, side, value):
        self.values[side] = value[0]

    def relax(self):
        if self.is_last and gate.read("raise") is not None:
            raise ArithmeticError("the last block was told to fail")
        self.values[1:-1] = self.rho * (self.values[:-2] + self.values[2:]) / 2 + 1
        return float(np.ptp(self.values[1:-1]))

    def fill(self, start, stop, out):
        out[:] = self.values[1 + start - self.start : 1 + stop - self.start]


class Relaxed(Solution):
    def __init__(self, model, values):
        super().__init__(model)
        self.values, self.linear = values, first_order(model)
        self.rest = np.array(list(model.steady_values.values()))

    def evaluate(self, states):
        return self.rest[:, None] + self.linear.policy @ (states - self.model.steady_state_point[:, None])

    def paths(self, innovations, start, pruning=True):
        states = np.empty((*innovations.shape[:2], start.shape[1]))
        expected = start - self.model.steady_state_point
        for period in range(innovations.shape[1]):
            states[:, period] = expected + innovations[:, period] @ self.linear.impact.T
            expected = states[:, period] @ self.linear.transition.T
        return self.rest + states @ self.linear.policy.T, states + self.model.steady_state_point

    def to_dataset(self):
        import xarray as xr

        return xr.Dataset({"values": ("node", self.values)})


def check(model, options, backend):
    pass


def splits(model, options):
    return options.blocks > 1


def solve(model, options, backend):
    rho, count, saved = model.parameters["rho"], options.blocks, checkpoint.load()
    if rho == 0.13:
        raise ConvergenceError("an unlucky rho")
    if rho == 0.17:
        os.kill(os.getpid(), signal.SIGKILL)
    if rho == 0.07:
        warn("a doubtful rho")
    edges = [options.points * block // count for block in range(count + 1)]
    arcs = [(*ends, options.points, rho, saved and saved.arrays["values"]) for ends in pairwise(edges)]
    ring = [Transfer((b + step) % count, b, side) for b in range(count) for step, side in ((-1, 0), (1, -1))]
    iteration, residual = saved.notes["iteration"] if saved else 0, None
    with backend.blocks(Arc, arcs) as blocks:
        while iteration < ITERATIONS:
            progress.report("relaxing", iteration, residual)
            if checkpoint.is_due():
                checkpoint.save({"iteration": iteration}, values=blocks.collect("fill", edges, ()))
            blocks.exchange(ring)
            if iteration == HALF_WAY and gate.holds(model):
                time.sleep(0.05)
            else:
                iteration, residual = iteration + 1, max(blocks.call("relax"))
        solution = Relaxed(model, blocks.collect("fill", edges, ()))
    solution.diagnostics.update(
        workers=blocks.workers, first_iteration=saved.notes["iteration"] if saved else 0
    )
    return solution


def restore(model, options, dataset):
    return Relaxed(model, dataset["values"].values)
