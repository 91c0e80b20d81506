"""What a tensor grid can be asked to do, and when its work is worth sharing."""

import math
from collections.abc import Mapping

from hpcdsge import resources
from hpcdsge.errors import InputError, listed
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.sharing import LeastWork
from hpcdsge.methods.projection.solving import check_options
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend

MOST_STATES = 4
LEAST_WORK = LeastWork(400_000, 3_000_000)  # in evaluations of tomorrow
_KRYLOV_VECTORS, _SOLVER_BYTES = 80, 6e8


def check_model(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    states = model.states
    if len(states) > MOST_STATES and set(grid) < set(states):
        raise InputError(
            f"{method} takes at most {MOST_STATES} states, and the model has {len(states)} "
            f"({listed(states, 8)}); use smolyak, or give the nodes of every state in 'grid'"
        )
    check_options(method, model, options, grid)


def check_memory(model: Model, counts: tuple[int, ...], points: int, nodes: int, backend: Backend) -> None:
    """For a grid with `counts`, whose residuals are taken at `points` with `nodes` for the shocks."""
    functions, size = max(len(model.structure.expectational), 1), math.prod(counts)
    split = model.structure.endogenous_state_count
    # Derivatives and stencils are kept for every point; a kernel's rows, for one exogenous point's.
    kept = points * (functions**2 * (nodes + 1) + 6 * split + 4 * functions)
    passing = points / math.prod(counts[split:]) * nodes * (4 + functions) * (2 + functions + split)
    needed = 8 * (kept + passing + _KRYLOV_VECTORS * functions * size) + _SOLVER_BYTES
    what = f"a grid of {size:,} nodes"
    resources.require_memory(needed, backend.memory(), what, "use fewer nodes, or smolyak", "grid")
