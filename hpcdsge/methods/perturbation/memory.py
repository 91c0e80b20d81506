"""Whether a solution or a closed form fits in memory."""

from math import comb

import numpy as np

from hpcdsge import resources
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.symbolic.expression import walk

# Asking the system how much memory is free takes longer than work of this size.
ALWAYS_FITS = 2e7


def fits(needed: float) -> bool:
    return needed < ALWAYS_FITS or needed <= resources.memory()


def require_memory(model: Model, order: int) -> None:
    if not fits(needed := _bytes_needed(model, order)):
        what = f"perturbation of order {order} in {len(model.states)} states"
        resources.require_memory(needed, resources.memory(), what, "choose a lower order", "order")


def _bytes_needed(model: Model, order: int) -> float:
    """Peak memory: the top degree of inputs and results, lower degrees of every node, and product tables."""
    structure, timing = model.structure, timing_of(model.structure)
    nodes = structure.derived(_bytes_needed, lambda: len(walk(timing.conditions)))
    arguments = len(timing.states) + 1 + int(np.count_nonzero(model.shocks.std))
    rows = 4 * (len(timing.states) + len(timing.current)) + 2 * int(timing.is_forward.sum())
    lower = (5 * nodes + arguments) * comb(arguments + order - 1, order - 1)
    products = comb(2 * arguments + order, order)
    return 8.0 * (rows * comb(arguments + order, order) + lower + 2 * products)
