"""Parameterized expectations (den Haan and Marcet, 1990), over any number of replications."""

from __future__ import annotations

import os
import platform
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge import progress
from hpcdsge.analysis.accuracy import assess
from hpcdsge.errors import ConvergenceError, OptionError, warn
from hpcdsge.kernels.expectations import expectations_of
from hpcdsge.methods.pea import responses, terms
from hpcdsge.methods.pea.fixed_point import Fit, Fitter
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.solution import PeaSolution
from hpcdsge.methods.pea.start import Start, start_of
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

_BLOCK_OBSERVATIONS = 1_000_000
_SMALLEST_SPLIT = 200_000  # observations; less is done before other processes have loaded the model
_FIXED_COST = 5000  # of a replication, in observations


def check(model: Model, options: Options, backend: Backend) -> None:
    if options.degree is not None and options.terms is not None:
        raise OptionError("give 'degree' or 'terms', not both", key=("terms",))
    if options.expectations:
        expectations_of(model, options.expectations)
    terms.parsed(model, options.terms or ())
    responses.responding(model, options)
    responses.impulse(model, options)
    model.shocks.from_normals(np.zeros(len(model.shocks.names)))


def splits(model: Model, options: Options) -> bool:
    return options.replications > 1 and options.replications * options.periods >= _SMALLEST_SPLIT


def solve(model: Model, options: Options, backend: Backend) -> PeaSolution:
    start = start_of(model, options)
    fits, processes = _fit_all(model, options, start, backend)
    failures = Counter(fit.failure for fit in fits if fit.failure)
    reasons = "; ".join(f"{reason} ({count})" for reason, count in failures.most_common())
    if failures.total() == len(fits):
        raise ConvergenceError(
            f"parameterized expectations found no fixed point: {reasons}. Try more periods, another degree, "
            "or quadrature = true"
        )
    if failures:
        warn(f"{failures.total()} of {len(fits)} replications failed and cannot be selected: {reasons}")
    solution = PeaSolution(model, options, start.form, fits)
    solution.diagnostics.update(
        workers=processes,
        replications=len(fits),
        failed_replications=failures.total(),
        selected_replication=solution.selected,
        iterations=fits[solution.selected].iterations,
    )
    assess(solution)
    return solution


def restore(model: Model, options: Options, dataset: xr.Dataset) -> PeaSolution:
    from hpcdsge.methods.pea.record import solution_from

    return solution_from(model, options, dataset)


def _fit_all(model: Model, options: Options, start: Start, backend: Backend) -> tuple[list[Fit], int]:
    """Every replication, and how many processes fitted them."""
    total = options.replications
    if not start.coefficients.size:
        return [Fit(start.coefficients, 0, "")] * total, 1
    if not splits(model, options):
        return _fit_block(model, options, start, range(total))[0], 1
    rounds = -(-total * (options.periods + _FIXED_COST) // (_BLOCK_OBSERVATIONS * backend.slots))
    count = min(rounds * backend.slots, total)
    blocks = (range(total * block // count, total * (block + 1) // count) for block in range(count))
    fits: list[Fit] = []
    processes = set()
    for found, process in backend.map(_fit_block, ((model, options, start, block) for block in blocks)):
        fits += found
        processes.add(process)
        progress.report(f"replications of {total}", len(fits))
    return fits, len(processes)


def _fit_block(model: Model, options: Options, start: Start, block: range) -> tuple[list[Fit], str]:
    fitter = Fitter(model, options, start)
    return [fitter.fit(replication) for replication in block], f"{platform.node()} {os.getpid()}"
