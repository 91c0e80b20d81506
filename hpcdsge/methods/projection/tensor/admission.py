"""What a tensor grid can be asked to do, and when its work is worth sharing."""

import math
from collections.abc import Mapping

from hpcdsge import resources
from hpcdsge.errors import InputError
from hpcdsge.methods.bounds.box import check_grid_and_bounds
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import forms_of
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

MOST_STATES = 4
# The fewest evaluations of tomorrow that repay a thread, and a process, whose messages take far longer.
_WORK_PER_THREAD, WORK_PER_PROCESS = 400_000, 3_000_000
_KRYLOV_VECTORS, _SOLVER_BYTES = 80, 6e8


def check_model(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    states = model.states
    if not states:
        raise InputError(f"the model has no states, so {method} has nothing to approximate; use perturbation")
    if len(states) > MOST_STATES and set(grid) < set(states):
        listed = ", ".join(states[:8]) + ", ..." * (len(states) > 8)
        raise InputError(
            f"{method} takes at most {MOST_STATES} states, and the model has {len(states)} ({listed}); "
            "use smolyak, or give the nodes of every state in 'grid'"
        )
    check_grid_and_bounds(model, grid, options.bounds)
    forms_of(model, options.controls, options.approximate)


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


def strip_count(work: int, backend: Backend) -> int:
    least = _WORK_PER_THREAD if isinstance(backend, LocalBackend) else WORK_PER_PROCESS
    return max(min(backend.slots, work // least), 1)
