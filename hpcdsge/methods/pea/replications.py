"""Fitting all replications, in blocks that any backend can run."""

import os
import platform
from functools import cache

from threadpoolctl import ThreadpoolController

from hpcdsge import progress
from hpcdsge.methods.pea.fixed_point import Fit, fit
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.start import Start
from hpcdsge.methods.pea.steps import Stepper
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend

_BLOCK_OBSERVATIONS = 1_000_000
_SMALLEST_SPLIT = 200_000  # observations; fewer are done sooner than another process loads the model
_FIXED_COST = 5000  # of a replication, in observations


def is_worth_splitting(options: Options) -> bool:
    is_large = options.replications * options.periods >= _SMALLEST_SPLIT
    return options.replications > 1 and (is_large if options.blocks is None else options.blocks > 1)


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def fit_all(model: Model, options: Options, start: Start, backend: Backend) -> tuple[list[Fit], int]:
    """Every replication, and how many processes fitted them."""
    total = options.replications
    if not start.coefficients.size:
        return [Fit(start.coefficients, 0, "")] * total, 1
    if not is_worth_splitting(options):
        return _fit_block(model, options, start, range(total))[0], 1
    rounds = -(-total * (options.periods + _FIXED_COST) // (_BLOCK_OBSERVATIONS * backend.slots))
    count = min(options.blocks or rounds * backend.slots, total)
    blocks = (range(total * block // count, total * (block + 1) // count) for block in range(count))
    fits: list[Fit] = []
    processes = set()
    for found, process in backend.map(_fit_block, ((model, options, start, block) for block in blocks)):
        fits += found
        processes.add(process)
        progress.report(f"{len(fits)} of {total} replications")
    return fits, len(processes)


def _fit_block(model: Model, options: Options, start: Start, block: range) -> tuple[list[Fit], str]:
    stepper = Stepper(model, options, start)
    return [fit(stepper, options, replication) for replication in block], f"{platform.node()} {os.getpid()}"
