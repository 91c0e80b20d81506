"""Perturbation of any order around the deterministic steady state, in levels or in logarithms."""

from __future__ import annotations

from math import comb
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from hpcdsge import options as checked
from hpcdsge import resources
from hpcdsge.methods.local import logged, warn_of_kinks
from hpcdsge.methods.perturbation.rules import Coordinates, Rules
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.expression import walk
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.parallel.interface import Backend

if TYPE_CHECKING:
    import xarray as xr

# Asking the system how much memory is free takes longer than a small solve.
ALWAYS_FITS = 2e7


class Options(checked.Options):
    order: Annotated[int, Field(ge=1, le=60, strict=True)] = 1
    logs: bool | list[str] = False


def check(model: Model, options: Options, backend: Backend) -> None:
    logged(model, options.logs)
    if options.order == 1:
        return
    needed = _bytes_needed(model, options.order)
    if needed > ALWAYS_FITS:
        what = f"perturbation of order {options.order} in {len(model.states)} states"
        resources.require_memory(needed, resources.memory(), what, "choose a lower order", "order")
    model.shocks.standard_moments(options.order)


def splits(model: Model, options: Options) -> bool:
    return False


def solve(model: Model, options: Options, backend: Backend) -> PerturbationSolution:
    rules = _linear_rules(model, logged(model, options.logs))
    if options.order > 1:
        from hpcdsge.methods.perturbation.higher_orders import extend

        rules = extend(rules, options.order)
    warn_of_kinks(model.structure, "perturbation")
    return PerturbationSolution(rules)


def restore(model: Model, options: Options, dataset: xr.Dataset) -> PerturbationSolution:
    names = model.structure.all_variables
    logs = tuple(names[i] for i in np.flatnonzero(dataset["in_logs"].values))
    laws = dataset["laws"].values if "laws" in dataset else np.zeros((1 + len(model.shocks.names), 0))
    return PerturbationSolution(Rules(model, options.order, logs, dataset["policy"].values, laws))


def _linear_rules(model: Model, logs: tuple[str, ...]) -> Rules:
    linear, timing = first_order(model), timing_of(model.structure)
    states, variables = (Coordinates.of(model, own, logs).slopes for own in (timing.states, timing.variables))
    policy = np.zeros((len(states) + 2, len(variables)))
    policy[1:-1] = linear.policy.T * states[:, None] / variables
    exogenous = slice(timing.stocks, None)
    own = states[exogenous]
    laws = np.vstack([0 * own, (linear.transition[exogenous, exogenous] * own).T, linear.impact[exogenous].T])
    return Rules(model, 1, logs, policy, laws / own)


def _bytes_needed(model: Model, order: int) -> float:
    """The peak: rows of the full degree for inputs and results, lower degrees for every node, and tables."""
    structure, timing = model.structure, timing_of(model.structure)
    nodes = structure.derived(_bytes_needed, lambda: len(walk(timing.conditions)))
    arguments = len(timing.states) + 1 + int(np.count_nonzero(model.shocks.std))
    rows = 4 * (len(timing.states) + len(timing.current)) + 2 * int(timing.is_forward.sum())
    lower = (5 * nodes + arguments) * comb(arguments + order - 1, order - 1)
    products = comb(2 * arguments + order, order)
    return 8.0 * (rows * comb(arguments + order, order) + lower + 2 * products)
