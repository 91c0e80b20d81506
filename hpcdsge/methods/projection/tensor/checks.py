"""The limits of a tensor grid, in states and in memory, and the work that is worth splitting."""

import math
from collections.abc import Mapping

from hpcdsge import resources
from hpcdsge.errors import InputError, OptionError, listed
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.sharing import MinimumWork
from hpcdsge.methods.projection.solving import check_options
from hpcdsge.model.model import Model
from hpcdsge.options import MOST_POINTS
from hpcdsge.parallel.interface import Backend

MOST_STATES = 4
MINIMUM_WORK = MinimumWork(400_000, 3_000_000)  # in points times quadrature nodes
_KRYLOV_VECTORS, _SOLVER_BYTES = 80, 6e8


def check_model(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    """Raise InputError if the model has too many states, or the options do not fit it."""
    states = model.states
    if len(states) > MOST_STATES and set(grid) < set(states):
        raise InputError(
            f"{method} takes at most {MOST_STATES} states, and the model has {len(states)} "
            f"({listed(states, 8)}); use smolyak or \"global\", or give the nodes of every state in 'grid'"
        )
    check_options(method, model, options, grid)


def check_memory(model: Model, counts: tuple[int, ...], points: int, nodes: int, backend: Backend) -> None:
    """Refuse a grid too large for memory. It has `points` quadrature points, and the shocks `nodes`."""
    functions, size = max(len(model.structure.expectational), 1), math.prod(counts)
    if size > MOST_POINTS**2:
        raise OptionError(f"a grid can have at most {MOST_POINTS**2:.0e} nodes", key=("grid",))
    split = model.structure.endogenous_state_count
    # Derivatives and stencils are kept for all points, and a kernel's arrays only for one exogenous point.
    kept = points * (functions**2 * (nodes + 1) + 6 * split + 4 * functions)
    temporary = points / math.prod(counts[split:]) * nodes * (4 + functions) * (2 + functions + split)
    needed = 8 * (kept + temporary + _KRYLOV_VECTORS * functions * size) + _SOLVER_BYTES
    what = f"a grid of {size:,} nodes"
    resources.require_memory(needed, backend.memory(), what, "use fewer nodes, or smolyak", "grid")
